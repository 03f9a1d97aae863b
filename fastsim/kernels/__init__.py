"""All Numba code: serial functions of one tile that release the GIL and hold no policy.

Numba's cache misses an edit to a callee in another file, so each kernel sits with its callees.
"""
