"""The link of each likelihood, and the working response under it."""
