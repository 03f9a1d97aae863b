"""Handling of rows: leverage and duplicates before a run, outliers and weights after it."""
