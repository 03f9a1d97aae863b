"""The loops behind a fit's claims."""
