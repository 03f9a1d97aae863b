"""X behind one interface, whatever holds it."""

from .base import Data
from .intake import as_data
from .score import EntryScore

__all__ = ["Data", "EntryScore", "as_data"]
