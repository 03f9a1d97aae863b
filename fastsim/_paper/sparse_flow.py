"""The flow at a tiny scale, where nearly every coefficient stays near zero.

Each fold runs it on a working set of columns. One pass then shows which others would have left
zero, and they join the set. A fold chooses its set from its own training rows, so no held-out row
leaks into it at any round.
"""

from dataclasses import dataclass

import numpy as np

from .._support.chance import chance_score
from .._support.ranking import largest
from .._support.types import Ints
from .flow import Flow
from .problem import FoldedProblem, Tuning
from .records import Directions, Start
from .stopping import leaves_diffuse_signal
from .systems import ColumnSystem, column_system, shared_column_systems

FEW_COLUMNS = 256  # So few that all are in the set from the start.
_FIRST_SIZE, _LARGEST_SIZE = 96, 2048  # Sizes of a working set. A step's cost is cubic in them.
_MAX_ROUNDS = 10  # Most fits take one, and up to three with correlated columns.
_RIVALS = 384  # So many follow the sinh in a dense flow, at about the cost of its Gram matrix.
_LEAST_ERROR = 1e-5  # Of an effect, in an exact fit: the root of the least loss.


@dataclass(frozen=True)
class SparseResult:
    start: Start
    rivals: list[Ints]  # For each fold, the columns that left zero or came nearest to it.
    diffuse: bool  # Whether the residual holds signal that is spread over many columns.
    systems: list[ColumnSystem] | None = None  # Each fold's, if they are on all columns.


def sparse_start(problem: FoldedProblem, tuning: Tuning, c: float) -> SparseResult:
    table, p = problem.standardized, problem.data.shape[1]
    if p <= FEW_COLUMNS:
        sets = [np.arange(p)] * len(problem.folds.train)
        flow = Flow(problem, shared_column_systems(problem), c, tuning)
        return SparseResult(_start(flow, sets), sets, False, flow.systems)
    sets, before = [largest(np.abs(row), _FIRST_SIZE) for row in problem.covariances], np.inf
    for rounds_left in range(_MAX_ROUNDS)[::-1]:
        table.prefetch(sets)
        systems = [column_system(problem, fold, columns) for fold, columns in enumerate(sets)]
        flow = Flow(problem, systems, c, tuning)
        check, loss = _Check(flow, sets), flow.losses[flow.stop]
        if not (rounds_left and check.misses_columns() and loss < before * (1 - 4 / flow.n_rows)):
            break
        sets, before = check.leaders(_FIRST_SIZE, 3), loss
    return SparseResult(_start(flow, sets), check.leaders(_RIVALS, 0), check.is_diffuse())


def _start(flow: Flow[ColumnSystem], sets: list[Ints]) -> Start:
    table = flow.problem.standardized
    fits = Directions.gathered(sets, [flow.coefs(track[flow.stop]) for track in flow.tracks])
    coefs, columns = fits.coefs, fits.columns
    own = coefs * table.scale[columns]
    indexes = table.product(coefs, columns) + (own @ table.mean[columns])[:, None]
    return flow.start(Directions(own, columns, indexes=indexes), sets[-1])


class _Check:
    """One pass, for where every column would stand if it were in its fold's set."""

    def __init__(self, flow: Flow[ColumnSystem], sets: list[Ints]) -> None:
        self.flow, self.sets = flow, sets
        problem, table = flow.problem, flow.problem.standardized
        # A weak signal that leaves zero late on the plateau would be missed by a check at the stop.
        level = flow.losses <= flow.losses[flow.stop] * (1 + 4 / flow.n_rows)
        self.checkpoint = int(np.flatnonzero(level)[-1])
        steps = flow.steps[: self.checkpoint + 1]
        time = steps.sum()
        # u is the time multiplied by each column's covariance with the residual of the mean β.
        means = [steps @ np.sinh(track.u[: len(steps)]) * flow.c / time for track in flow.tracks]
        fits = Directions.gathered(
            [*sets, sets[-1]], [*means, flow.coefs(flow.tracks[-1][flow.stop])]
        )
        weights = np.vstack([problem.folds.train, problem.folds.weights])
        residuals = problem.y - table.product(fits.coefs, fits.columns)
        residuals -= np.sum(weights * residuals, axis=1, keepdims=True)
        sums = table.sums(weights * residuals)
        self.variance = float(weights[-1] @ residuals[-1] ** 2)
        # The t statistic of each column against the refit's residual.
        self.statistics = sums[-1] / (np.linalg.norm(weights[-1] * residuals[-1]) + 1e-300)
        # |u|, in units of the value at which a coefficient leaves zero.
        self.pressures = np.abs(sums[:-1], out=sums[:-1])
        self.pressures *= time / np.arcsinh(
            max(np.sqrt(self.variance / flow.n_rows), _LEAST_ERROR) / flow.c
        )
        self.n_awake = 0
        for pressure, own, track in zip(self.pressures, sets, flow.tracks):
            awake = own[flow.coefs(track[: len(steps)]).any(axis=0)]
            pressure[awake], self.n_awake = np.inf, max(self.n_awake, len(awake))

    def misses_columns(self) -> bool:
        """Whether an excluded column would leave zero by the stop, or later and is significant."""
        flow, p = self.flow, len(self.statistics)
        by_the_stop = flow.times[self.checkpoint] / flow.times[flow.stop]
        significant = np.abs(self.statistics) > chance_score(p)
        for pressure, own in zip(self.pressures, self.sets):
            woken = np.setdiff1d(np.flatnonzero(pressure >= 1), own, assume_unique=True)
            if np.any(significant[woken] | (pressure[woken] >= by_the_stop)):
                return True
        return False

    def leaders(self, count: int, per_awake: int) -> list[Ints]:
        """Each fold's nonzero columns, and those nearest to leaving zero."""
        size = min(count + per_awake * self.n_awake, _LARGEST_SIZE)
        return [largest(pressure, size) for pressure in self.pressures]

    def is_diffuse(self) -> bool:
        """Whether ‖Zᵀr‖² exceeds its null value by enough for a dense fit to help."""
        p = int(np.count_nonzero(self.flow.problem.standardized.scale)) or 1
        excess = self.statistics @ self.statistics / p - 1
        return leaves_diffuse_signal(excess, self.variance, p, self.flow.n_rows)
