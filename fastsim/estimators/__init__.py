"""The scikit-learn estimators. They check their input, and run a fit."""

from .classifiers import LowRankSIMClassifier, SparseSIMClassifier
from .low_rank import LowRankSIM
from .many import fit_many
from .sparse import SparseSIM
from .study import summarize

__all__ = [
    "LowRankSIM",
    "LowRankSIMClassifier",
    "SparseSIM",
    "SparseSIMClassifier",
    "fit_many",
    "summarize",
]
