"""How sure a fit is: the test of signal, the columns' tests and probabilities, and intervals."""
