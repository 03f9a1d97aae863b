"""The scikit-learn estimators. They check their input and call the pipeline."""

from .low_rank import LowRankSIM
from .many import fit_many
from .sparse import SparseSIM

__all__ = ["LowRankSIM", "SparseSIM", "fit_many"]
