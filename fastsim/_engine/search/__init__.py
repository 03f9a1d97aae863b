"""Which runs a fit makes, and how their iterates become one fit."""
