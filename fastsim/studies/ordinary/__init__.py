"""Random studies of ordinary data, and how the default fit does on them beside LassoCV."""

from .draw import TRAITS, OrdinaryStudy, draw_study
from .regret import measure, ordinary_data

__all__ = ["TRAITS", "OrdinaryStudy", "draw_study", "measure", "ordinary_data"]
