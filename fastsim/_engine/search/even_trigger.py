"""Whether a first-order fit may have missed a link that turns."""

import math

import numpy as np

from ..problem import Problem
from .result import SearchResult

# In R² of a line. Above the first, no other start gets a pass. Below the second, one always is.
_CLEAR_TREND = 0.15
_FAINT_TREND = 0.05
_SKEWED_TREND = 0.6  # Two exponential columns give an even link 0.4, and more columns less.
_SIZE_TREND = 3.0  # Standard errors, of the errors' size against the square of the index.


def may_be_even(problem: Problem, first: SearchResult, trend: float) -> str | None:
    """The reason for a search from the second moment, if there is one."""
    if trend < _FAINT_TREND:
        return "a line explains next to nothing"
    if trend < _CLEAR_TREND and _errors_grow(problem, first, trend):
        return "a line explains little, and its errors grow with the index"
    return None


def may_have_false_trend(problem: Problem, first: SearchResult, trend: float) -> str | None:
    """The reason for a restart on the fit's own columns, if there is one."""
    if trend < _SKEWED_TREND and _errors_grow(problem, first, trend):
        return "the errors grow with the index"
    return None


def linear_trend(problem: Problem, first: SearchResult) -> float:
    """The R² of a first-order fit's line, or one if no link that turns is allowed."""
    if not problem.likelihood.allows_nonmonotone or problem.has_signs:
        return 1.0
    return float(first.has_signal * (1 - problem.weights @ first.leader.errors.line**2))


def _errors_grow(problem: Problem, first: SearchResult, trend: float) -> bool:
    weights = problem.weights
    index = first.leader.best.held_out_index
    sizes = np.abs(first.leader.errors.line)
    squares = (index - weights @ index) ** 2
    terms = weights * (sizes - weights @ sizes) * (squares - weights @ squares)
    bends = first.leader.best.loss < (1 - _FAINT_TREND) * (1 - trend)
    return bends or bool(abs(terms.sum()) > _SIZE_TREND * math.sqrt(terms @ terms))
