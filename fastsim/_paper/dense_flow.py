"""The flow at larger scales, where every column takes part."""

import numpy as np

from .._support.types import Ints
from .flow import Flow
from .problem import FoldedProblem, Tuning
from .records import Directions, Start
from .systems import (
    ColumnSystem,
    RowSystem,
    check_room,
    krylov_systems,
    row_system,
    shared_column_systems,
)

LINEAR_SCALE = 1.0  # At this c the sinh is nearly straight, and the fit is like ridge's.

_MAX_COLUMNS = 1024  # For a p × p Gram matrix.
_TINY_GRAM = 32  # One of this side costs nothing, however few the rows.
_MAX_ROWS = 2500  # For an n × n one.
_MANY_ROWS = 1200  # From here on, its factors cost more than passes over X do.
_SLEEPING_SUMS = 0.003, 0.3  # Sums of near-zero coefficients, in y's SDs: slight and large.
_ALL_LISTED = 400_000  # Up to this size of X, every column follows the sinh.


def automatic_scales(p: int) -> list[float]:
    """Scales from a lasso-like fit to a ridge-like one. Near-zero coefficients sum to about c p."""
    return [*(total / p for total in _SLEEPING_SUMS), LINEAR_SCALE]


def dense_starts(
    problem: FoldedProblem,
    tuning: Tuning,
    scales: list[float],
    rivals: list[Ints],
    sparse_loss: float = 0.0,
    systems: list[ColumnSystem] | None = None,
) -> list[Start]:
    """The flow at each scale. ``rivals`` lists each fold's likeliest columns.

    ``systems`` are those on all columns, if they have been made.
    """
    n, p = problem.data.shape
    if p <= min(max(n, _TINY_GRAM), _MAX_COLUMNS):
        systems = systems or shared_column_systems(problem)
        return [_by_columns(Flow(problem, systems, c, tuning)) for c in scales]
    linear = []
    if n > _MAX_ROWS or (n > _MANY_ROWS and scales[-1] == LINEAR_SCALE):
        *scales, largest = scales
        linear = [_by_rows(Flow(problem, krylov_systems(problem), largest, tuning))]
        # The scales between are of use only where sparsity explains a fair share.
        if n > _MAX_ROWS or not scales or 1 - sparse_loss < (1 - linear[0].loss) / 2:
            return linear
    row_systems = _row_systems(problem, rivals)
    return [_by_rows(Flow(problem, row_systems, c, tuning)) for c in scales] + linear


def _row_systems(problem: FoldedProblem, rivals: list[Ints]) -> list[RowSystem]:
    """Each fold's `RowSystem`. The full Gram matrix is freed before any flow runs."""
    n, p = problem.data.shape
    if n * p <= _ALL_LISTED and len(rivals[0]):
        rivals = [np.arange(p)] * len(rivals)
    check_room(problem, n)
    gram = problem.standardized.row_gram().astype(np.float64, copy=False)
    return [row_system(problem, fold, gram, listed) for fold, listed in enumerate(rivals)]


def _by_columns(flow: Flow[ColumnSystem]) -> Start:
    scale = flow.problem.standardized.scale
    coefs = np.array([flow.coefs(track[flow.stop]) * scale for track in flow.tracks])
    return flow.start(Directions(coefs), np.arange(len(scale)))


def _by_rows(flow: Flow[RowSystem]) -> Start:
    table = flow.problem.standardized
    states = [(system, track[flow.stop]) for system, track in zip(flow.systems, flow.tracks)]
    coefs = table.sums(flow.c * np.array([system.row_weights(state.a) for system, state in states]))
    for row, (system, state) in zip(coefs, states):
        row[np.abs(row) <= flow.cutoff(state)] = 0
        row[system.listed] = flow.coefs(state)
    coefs *= table.scale
    return flow.start(Directions(coefs), flow.systems[-1].listed)
