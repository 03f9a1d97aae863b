"""What a finished run becomes: a direction, a link, claims and warnings."""
