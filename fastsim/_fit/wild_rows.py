"""Rows of X so far from the rest that they would decide a fit by themselves."""

from dataclasses import replace

import numpy as np

from .._data.subset import RowSubset
from .._start.problem import Problem
from .._start.response import bulk
from .._support.types import Array

_FENCE = 3.0  # Beyond the bulk, in units of its width: 14 standard deviations of a normal.
_FAR_IN_Y = 14.0  # In standard deviations of y.
_N_VIEWS = 16


def wild_in_index(indexes: Array) -> Array:
    """Which rows a Stein start puts far out. A wild entry draws the moment towards itself.

    A rare feature with a true effect also stands out, but not by more than y does.
    """
    wild = np.zeros(indexes.shape[1], bool)
    for index, ordered in zip(indexes, np.sort(indexes)):
        low, high = bulk(ordered)
        wild |= np.maximum(low - index, index - high) > max(_FENCE * (high - low), _FAR_IN_Y)
    return wild


def wild_in_x(problem: Problem) -> Array:
    """Which rows are far larger than the rest. Least squares would bend to them, and hide them.

    Columns may each have their own units, so a few are judged one by one. A matrix's entries
    share theirs, so random projections can judge them all.
    """
    data, varying = problem.data, np.flatnonzero(problem.standardized.scale)
    if len(data.sample_shape) == 2:
        views = data.product(np.random.default_rng(0).standard_normal((_N_VIEWS, data.shape[1])))
    else:
        views = data.gather(varying[:: len(varying) // _N_VIEWS or 1]).T
    sizes = np.zeros(data.shape[0])
    for view, ordered in zip(views, np.sort(views)):
        low, high = bulk(ordered)
        sizes += np.abs(view - (low + high) / 2) / (high - low or 1)
    return sizes > (1 + _FENCE) * bulk(np.sort(sizes))[1]


def without_rows(problem: Problem, dropped: Array) -> Problem:
    """The same problem on the other rows, if any split is left to validate it."""
    kept, response = ~dropped, problem.response
    if kept.all() or not problem.folds.usable_on(kept).any():
        return problem
    problem.unconverged.clear()
    return replace(
        problem,
        data=RowSubset(problem.data, kept),
        response=replace(response, values=response.values[kept], tamed=response.tamed[kept]),
        folds=problem.folds.on_rows(kept),
        shared_systems=None,
    )
