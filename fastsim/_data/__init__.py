"""X behind one interface, whatever holds it."""

from .base import Data
from .entry_score import EntryScore
from .intake import as_data

__all__ = ["Data", "EntryScore", "as_data"]
