"""Kernels for inference: p-values, probabilities and intervals."""
