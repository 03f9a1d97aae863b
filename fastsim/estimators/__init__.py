"""The scikit-learn estimators. They check their input, and run a fit."""

from .classifiers import LowRankSIMClassifier, SparseSIMClassifier
from .counts import LowRankSIMPoisson, SparseSIMPoisson
from .low_rank import LowRankSIM
from .many import fit_many
from .sparse import SparseSIM
from .study import summarize
from .survival import SparseSIMSurvival

__all__ = [
    "LowRankSIM",
    "LowRankSIMClassifier",
    "LowRankSIMPoisson",
    "SparseSIM",
    "SparseSIMClassifier",
    "SparseSIMPoisson",
    "SparseSIMSurvival",
    "fit_many",
    "summarize",
]
