"""Links: how they are fitted, and the plain functions that a model keeps."""
