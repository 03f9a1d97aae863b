"""One fit from end to end: plan it, run it, report it."""

from .._refine.hints import Hints
from .._refine.likelihood import Binomial, SquaredError
from .plan import Given, Plan
from .report import Model
from .run import N_STAGES, fit_model
from .structures import LowRank, Sparse
from .without_folds import describes_a_start

__all__ = [
    "N_STAGES",
    "Binomial",
    "Given",
    "Hints",
    "LowRank",
    "Model",
    "Plan",
    "Sparse",
    "SquaredError",
    "describes_a_start",
    "fit_model",
]
