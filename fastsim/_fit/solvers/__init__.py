"""Solvers for propagation's fixed point: by columns, on a working set, by rows or by blocks."""
