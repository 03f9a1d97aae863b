"""How y depends on the link. Each likelihood is one file."""
