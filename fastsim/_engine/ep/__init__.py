"""Expectation propagation: the loop, its steps, and where it starts."""
