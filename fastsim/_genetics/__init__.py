"""A scan of the genome under a mixed model."""

from .scan import associate
from .table import Association

__all__ = ["Association", "associate"]
