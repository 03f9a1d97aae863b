"""Propagation to its fixed point: in the columns, on a working set, in the rows or by blocks."""
