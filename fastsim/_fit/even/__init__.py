"""The search for a link with no linear trend."""
