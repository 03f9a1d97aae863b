"""Inference: the test of signal, and the p-values, probabilities and intervals of a fit.

In identifiers, "claims" means these p-values, inclusion probabilities and intervals.
"""
