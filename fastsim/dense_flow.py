"""The flow at larger scales, where every column takes part."""

from functools import partial

import numpy as np

from ._types import Array
from .flow import Flow
from .problem import Directions, Problem, Start, Tuning
from .systems import column_systems, krylov_systems, row_system

_MAX_COLUMNS = 1024  # For a p × p Gram matrix.
_MAX_ROWS = 2500  # For an n × n one.
_ALL_LISTED = 10**6  # Up to this size of X, every column follows the sinh.


def automatic_scales(p: int) -> list[float]:
    """From a fit like the lasso's to one like ridge's. The sleeping columns' sum is about c p."""
    return [0.003 / p, 0.3 / p, 1.0]


def dense_start(
    problem: Problem, tuning: Tuning, scales: list[float], rivals: list[Array]
) -> Start:
    """The best of the flows at some scales. ``rivals`` lists each fold's likeliest columns."""
    table, (n, p), count = problem.standardized, problem.data.shape, len(problem.folds.test)
    by_columns = p <= min(max(n, 32), _MAX_COLUMNS)
    if by_columns:
        make = column_systems(problem, np.arange(p)).__getitem__
    elif n <= _MAX_ROWS:
        listed = [np.arange(p)] * (count + 1) if n * p <= _ALL_LISTED and len(rivals[0]) else rivals
        make = partial(_row_system, problem, table.row_gram(), listed)
    else:
        make, scales = krylov_systems(problem).__getitem__, scales[-1:]
    systems = [make(fold) for fold in range(count)]
    flows = [Flow(problem, systems, c, tuning) for c in scales]
    records = [flow.record() for flow in flows]
    best = int(np.argmin([record["losses"][record["stop"]] for record in records]))
    flow = flows[best]
    flow.add_refit(make(count))
    states = [track[flow.stop] for track in flow.tracks]
    if by_columns:
        coefs, columns = np.array([flow.coefs(state) for state in states]), np.arange(p)
    else:
        weights = [system.row_weights(state.a) for system, state in zip(flow.systems, states)]
        coefs, columns = table.sums(flow.c * np.array(weights)), flow.systems[-1].listed
        for row, system, state in zip(coefs, flow.systems, states):
            row[np.abs(row) <= flow.cutoff(state)] = 0
            row[system.listed] = flow.coefs(state)
    coefs *= table.scale
    return flow.start(Directions(coefs), columns, tuple(records[:best] + records[best + 1 :]))


def _row_system(problem: Problem, gram: Array, listed: list[Array], fold: int) -> object:
    return row_system(problem, fold, gram, listed[fold])
