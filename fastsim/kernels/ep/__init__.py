"""The steps of expectation propagation, and the loop over them."""
