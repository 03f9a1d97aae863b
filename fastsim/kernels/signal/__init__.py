"""Kernels of the test of signal."""
