"""One fit from end to end: plan it, run it, report it."""

from .plan import Given, Plan
from .report import Model
from .run import N_STAGES, fit_model
from .structures import LowRank, Sparse

__all__ = ["N_STAGES", "Given", "LowRank", "Model", "Plan", "Sparse", "fit_model"]
