"""Matrix sensing: the least-squares flow on β = L Rᵀ, from a small start.

Each step is one pass over X for all folds. Steps are explicit in the directions that are still
near zero, and implicit in those that have grown, so their length is set by the gradient alone.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.gram import BLOCK_ENTRIES
from .._data.scales import side_scales
from .._support.checks import is_auto
from .._support.parallel import run
from .._support.types import Auto, Floats, Ints, Reals
from ..descent import as_stops, decompose
from .problem import FoldedProblem, Tuning
from .records import Directions, Start, Trace
from .stopping import TIE, earliest_best, has_turned

_INIT_SCALE = 1e-5  # The factors' initial size. Components then leave zero one at a time.
_GROWTH = 0.4  # The largest relative growth of a near-zero factor in a step.
_MAX_STEPS = 400  # Most fits take 50 to 100.
_LATE_GAIN, _LATE_SHARE = 0.01, 0.9  # Such a gain after this share of the steps is worth a warning.
_N_VALUES = 20  # Singular values whose paths are kept. A low rank is well under that.
_CAUTION = 1.5  # A safety factor: the largest curvature seen may understate the true one.
_LONGEST_SLEEP, _STILL = 60, 1e-5  # Flat steps (a factor grows 1.4⁶⁰), and the loss's change.
_LONGEST_STEP = 1e6  # The gradient is then under a millionth of y's deviation.
_LEAST_LOSS, _LEAST_MOVE = 1e-14, 1e-12  # Of y's variance. Below these, rounding decides.
_LEAST_ROWS = 8  # In a block. With fewer, adding up its gradient costs more than taking it.
_NOISE_SHARE, _TOP_SHARE = 1 / 3, 1 / 20  # Threshold: shares of the noise edge and top value.


def _gradients(
    coefs: Floats, offsets: Floats, block: Floats, y: Floats, train: Floats, test: Floats
) -> Floats:
    """For each fold: Xᵀr, then the sum of r, the training loss and the held-out loss."""
    residuals = y - offsets[:, None] - coefs @ block.T
    weighted, squared = train * residuals, residuals**2
    totals = weighted, train * squared, test * squared
    return np.column_stack([weighted @ block, *(terms.sum(axis=1) for terms in totals)])


class _Loss:
    """The squared loss of every fold, in terms of scaled matrices."""

    def __init__(self, problem: FoldedProblem, symmetric: bool) -> None:
        self.problem, self.symmetric = problem, symmetric
        scale = problem.standardized.scale.reshape(problem.data.sample_shape)
        self.scales = np.outer(*side_scales(scale, symmetric))
        train, table = problem.folds.train, problem.standardized
        self.test = np.vstack([problem.folds.test, np.zeros(train.shape[1])])
        spread = np.divide(1, table.scale, out=np.zeros_like(table.scale), where=table.scale > 0)
        self.means = table.sums(train) * spread + table.mean

    def __call__(self, betas: Floats) -> tuple[Floats, float, float]:
        """The negative gradients, the mean training loss and the held-out loss."""
        y, train = self.problem.y, self.problem.folds.train
        coefs = (betas * self.scales).reshape(len(betas), -1)
        offsets = train @ y - np.sum(coefs * self.means, axis=1)
        function = partial(_gradients, coefs, offsets)
        entries = max(BLOCK_ENTRIES, _LEAST_ROWS * coefs.shape[1])
        sums = self.problem.data.sum_rows(function, (y, train, self.test), entries=entries)
        pull = (sums[:, :-3] - sums[:, -3:-2] * self.means).reshape(betas.shape) * self.scales
        if self.symmetric:
            pull = (pull + pull.transpose(0, 2, 1)) / 2
        return pull, max(sums[:, -2].mean(), _LEAST_LOSS), max(sums[:, -1].sum(), _LEAST_LOSS)


def _damped(factor: Floats, damping: float) -> Reals:
    """F (I + damping FᵀF)⁻¹, solved on the short side of F."""
    return np.linalg.solve(np.eye(len(factor)) + damping * factor @ factor.T, factor)


def _step(
    factors: list[tuple[Floats, Floats]], pulls: Floats, dt: float, damping: float, fold: int
) -> Floats:
    left, right = factors[fold]
    factors[fold] = left, right = (
        left + dt * pulls[fold] @ _damped(right, damping),
        right + dt * pulls[fold].T @ _damped(left, damping),
    )
    return left @ right.T


def _descend(loss: _Loss, init_scale: float) -> Iterator[tuple[Floats, float, float, float]]:
    """After each step: every fold's β, the step's length, and the training and held-out losses."""
    rows, columns = loss.problem.data.sample_shape
    count = len(loss.problem.folds.train)
    work = count * (rows + columns) ** 3
    identity = init_scale * np.eye(rows + columns)
    factors = [(identity[:rows], identity[rows:])] * count
    betas: Floats = np.zeros((count, rows, columns))
    pulls, curvature = loss(betas)[0], 1.0
    while True:
        norms = run(partial(np.linalg.norm, ord=2), list(pulls), work)
        dt = _GROWTH / np.max(norms, initial=_LEAST_MOVE)
        step = partial(_step, factors, pulls, dt, _CAUTION * dt * curvature)
        moved = np.array(run(step, range(count), work))
        new_pulls, training, held_out = loss(moved)
        change = moved - betas
        bends = np.sum((pulls - new_pulls) * change, axis=(1, 2))
        if (sizes := np.sum(change**2, axis=(1, 2))).min() > _LEAST_MOVE:
            curvature = max(curvature, float(np.max(bends / sizes)))
        betas, pulls = moved, new_pulls
        yield betas, dt, training, held_out


class _Path(NamedTuple):
    best: Floats  # Every fold's β at the stop.
    stop: int
    times: Floats
    trainings: Floats
    losses: Floats
    spectra: Floats  # The refit's singular values at each step.
    unconverged: tuple[str, ...]


def _follow(loss: _Loss, init_scale: float, allowed: Ints | None) -> _Path:
    """Descend until the held-out loss turns, or to the last stop that a user has ``allowed``."""
    n_rows = loss.problem.folds.n_effective
    last = _MAX_STEPS if allowed is None else allowed.max()
    least, history, spectra = np.inf, [], []
    late: tuple[str, ...] = ()
    descent = _descend(loss, init_scale)
    for step in range(1, 1 + last):
        betas, dt, training, held_out = next(descent)
        history.append((dt, training, held_out))
        spectra.append(np.linalg.svd(betas[-1], compute_uv=False)[:_N_VALUES])
        if held_out < least * (1 - TIE) and (allowed is None or step in allowed):
            best, least, stop = betas, held_out, step - 1
        steps, trainings, losses = np.array(history).T
        if allowed is None and (
            has_turned(losses, trainings, n_rows) or _has_settled(trainings, dt)
        ):
            break
    else:
        if allowed is None and earliest_best(losses, _LATE_GAIN) > _LATE_SHARE * _MAX_STEPS:
            late = (f"Matrix sensing was still improving after {_MAX_STEPS} steps. Raise n_steps.",)
    return _Path(best, stop, np.cumsum(steps), trainings, losses, np.array(spectra), late)


def sensing_start(problem: FoldedProblem, tuning: Tuning, symmetric: bool) -> Start:
    init_scale = _INIT_SCALE if is_auto(tuning.init_scale) else tuning.init_scale
    allowed = None if is_auto(tuning.n_steps) else as_stops(tuning.n_steps).clip(1)
    loss = _Loss(problem, symmetric)
    path = _follow(loss, init_scale, allowed)
    rows, columns = problem.data.sample_shape
    error = np.sqrt(path.trainings[path.stop] / problem.folds.n_effective)
    noise = error * (np.sqrt(rows) + np.sqrt(columns))
    coefs = np.array([_threshold(beta, tuning.threshold, noise, symmetric) for beta in path.best])
    trace = Trace(
        "sensing",
        path.times,
        path.losses,
        path.stop,
        {"init_scale": float(init_scale)},
        symmetric,
        coefs=path.spectra,
        columns=np.arange(path.spectra.shape[1]),
    )
    directions = Directions((coefs * loss.scales).reshape(len(coefs), -1), symmetric=symmetric)
    return Start(directions, trace, path.unconverged)


def _has_settled(trainings: Floats, dt: float) -> bool:
    """Whether the gradient has vanished, or the loss has been flat for `_LONGEST_SLEEP` steps."""
    still = len(trainings) > _LONGEST_SLEEP and trainings[-_LONGEST_SLEEP] < trainings[-1] * (
        1 + _STILL
    )
    return still or dt > _LONGEST_STEP


def _threshold(beta: Floats, threshold: Auto | float, noise: float, symmetric: bool) -> Floats:
    left, values, right = decompose(beta, symmetric)
    if is_auto(threshold):
        threshold = min(_NOISE_SHARE * noise, _TOP_SHARE * abs(values[0]))
    return left * np.where(np.abs(values) > threshold, values, 0) @ right.T
