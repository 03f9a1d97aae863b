"""All Numba code: serial functions of one tile that release the GIL and hold no policy."""
