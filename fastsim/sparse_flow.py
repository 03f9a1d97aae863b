"""The flow at a tiny scale, where nearly every column stays asleep.

It runs on a working set alone. One pass then shows which other columns would have woken, and they
join the set. Once none would, each fold's flow is the one on all columns: the set, though chosen
with every row, has flattered no held-out loss.
"""

from dataclasses import dataclass

import numpy as np

from ._types import Array
from .flow import Flow
from .problem import Directions, Problem, Start, Tuning, largest
from .systems import column_systems

FEW_COLUMNS = 256  # So few that all are in the set from the start.
_BATCH = 128
_RIVALS = 384


@dataclass(frozen=True)
class SparseResult:
    start: Start
    rivals: list[Array]  # For each fold, the columns that were awake or nearest to waking.
    diffuse: bool  # Whether the residual holds signal that is spread over many columns.


def sparse_start(problem: Problem, tuning: Tuning, c: float) -> SparseResult:
    table, (n, p) = problem.standardized, problem.data.shape
    columns = largest(np.abs(table.covariance), p if p <= FEW_COLUMNS else _BATCH)
    most = int(np.clip(n // 2, 640, 2048))
    while True:
        flow = Flow(problem, column_systems(problem, columns), c, tuning)
        if p <= FEW_COLUMNS:
            return SparseResult(_start(flow, columns), [columns] * len(flow.tracks), False)
        # A weak signal that wakes late on the plateau would be missed by a check at the stop.
        level = flow.losses <= flow.losses[flow.stop] * (1 + 4 / flow.n_rows)
        checkpoint = int(np.flatnonzero(level)[-1])
        pull, diffuse = _check_pass(flow, columns, checkpoint)
        waking = np.arcsinh(max(flow.cutoff(flow.tracks[-1])[checkpoint], 1e-5) / c)
        pressure = pull.max(axis=0) / waking
        pressure[columns] = 0
        if pressure.max() < 1 or len(columns) >= most:
            break
        joining = largest(pressure, min(max(_BATCH, len(columns) // 2), most - len(columns)))
        columns = np.union1d(columns, joining[pressure[joining] > 0.6])
    if pressure.max() >= 1 and flow.allowed is None:
        # The set is full. Keep the checkpoints from before any other column would have woken.
        valid = np.searchsorted(flow.times, flow.times[checkpoint] / pressure.max())
        flow.losses = flow.losses[: max(valid, 1)]
    rivals = [largest(row, _RIVALS) for row in pull]
    return SparseResult(_start(flow, columns), rivals, diffuse or pressure.max() >= 1)


def _start(flow: Flow, columns: Array) -> Start:
    coefs = np.array([flow.coefs(track[flow.stop]) for track in flow.tracks])
    coefs *= flow.problem.standardized.scale[columns]
    used = coefs.any(axis=0)
    return flow.start(Directions(coefs[:, used], columns[used]), columns)


def _check_pass(flow: Flow, columns: Array, checkpoint: int) -> tuple[Array, bool]:
    """|u| for every fold and column, and whether diffuse signal is left."""
    problem, steps = flow.problem, flow.steps[: checkpoint + 1]
    table, weights = problem.standardized, problem.folds.train
    # u is the time multiplied by each column's covariance with the residual of the mean β.
    means = [steps @ np.sinh(track.u[: len(steps)]) * flow.c / steps.sum() for track in flow.tracks]
    coefs = np.array([*means, flow.coefs(flow.tracks[-1][flow.stop])])
    weights = np.vstack([weights, weights[-1]])
    residuals = problem.response.tamed - table.product(coefs, columns)
    residuals -= np.sum(weights * residuals, axis=1, keepdims=True)
    sums = table.sums(weights * residuals)
    diffuse = _is_diffuse(sums[-1], residuals[-1], problem)
    pull = np.abs(sums[:-1], out=sums[:-1])
    pull *= steps.sum()
    return pull, diffuse


def _is_diffuse(covariance: Array, residual: Array, problem: Problem) -> bool:
    """Whether ‖Zᵀr‖² beats its value under noise by enough for a dense fit to gain on."""
    weights, p = problem.folds.weights, max(np.count_nonzero(problem.standardized.scale), 1)
    excess = covariance @ covariance / p / max(np.sum((weights * residual) ** 2), 1e-300) - 1
    # What ridge regression on independent columns would add to R².
    gain = weights @ residual**2 * p / problem.folds.n_effective * excess**2 / (1 + abs(excess))
    return bool(excess > 2.5 * np.sqrt(2 / p) and gain > 0.005)
