"""The results of a finished run: a direction, a link, inference and warnings."""
