"""Random studies of ordinary data, and how the default fit does on them beside LassoCV."""

from .claims import CLAIMS, other_outcomes, pooled
from .draw import TRAITS, OrdinaryStudy, draw_study
from .outcomes import OUTCOMES
from .regret import measure, ordinary_data

__all__ = [
    "CLAIMS",
    "OUTCOMES",
    "TRAITS",
    "OrdinaryStudy",
    "draw_study",
    "measure",
    "ordinary_data",
    "other_outcomes",
    "pooled",
]
