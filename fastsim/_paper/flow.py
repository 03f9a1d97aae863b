"""Follows the least-squares flow on each fold, until the held-out loss rises.

From w = v = α the product w v is conserved, so β = w² - v² = c sinh(u) with c = 2α², and u moves
along the negative gradient of the loss. `kernels.flow` takes the steps.
"""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from .._support.checks import is_auto
from .._support.interrupts import checkpoint
from .._support.parallel import run
from .._support.types import Floats, Ints
from ..descent import as_stops
from ..kernels.flow import take_implicit_steps
from .problem import FoldedProblem, Tuning
from .records import Directions, Start, Trace, strongest
from .stopping import earliest_best, has_turned

SPARSE_SCALE = 1e-10  # A million near-zero coefficients then have a negligible sum.
LEAST_DENSE_SCALE = 1e-9  # From here on, the near-zero coefficients together affect the fit.
_LEAST_LOSS = 1e-10  # Of a response with variance one. Rounding sets in soon after.
_SLACK = 0.1  # A share of a standard error per sparse step, and of a parameter's gain at the end.
_DENSE_RTOL = 0.01  # A dense flow's steps are long, and err by more than this anyway.
_BURST_WORK = 2e7  # Operations between two looks at the loss: about a millisecond.
# The grid begins when the first column has this share of its covariance, or all have that of y,
_FIRST_SHARE, _FIRST_CREEP = 0.03, 0.05
_LEAST_COVARIANCE = 1e-3  # as if noise gave at least this much, which it does on a million rows.
_LAST_TIME, _STIFFEST = 1e9, 1e7  # It ends where t, or c t, leaves a step too few digits.
_MOST_RISE, _MOST_RATIO = 2.5, 1.7  # The most that one step adds to a u, and multiplies time by.
_AWAKE = 0.1  # A typical effect, on a y of variance one.
_NOT_CONVERGED = "A step of the least-squares flow did not converge. Check X for extreme outliers."


class System(Protocol):
    """One fold's least-squares problem, with loss ‖y - Zβ‖², in the kernel's terms."""

    columns: Floats
    y: Floats
    gram: Floats
    products: Floats
    floor: float  # The loss that no β can remove, if known.

    def held_out_losses(self, track: "Track", c: float, coefs: Floats) -> Floats | float:
        """This fold's share of the held-out loss at the track's latest checkpoints."""


@dataclass
class Track:
    """One fold's state at each checkpoint."""

    a: Floats
    u: Floats
    losses: Floats

    def __getitem__(self, checkpoints: int | slice) -> "Track":
        return Track(self.a[checkpoints], self.u[checkpoints], self.losses[checkpoints])


Kind = TypeVar("Kind", bound=System)


class Flow(Generic[Kind]):
    """The flow at one scale c, followed on the given systems as it is created."""

    def __init__(
        self, problem: FoldedProblem, systems: list[Kind], c: float, tuning: Tuning
    ) -> None:
        self.problem, self.systems, self.c = problem, systems, c
        self.n_rows, self.threshold = problem.folds.n_effective, tuning.threshold
        self.times = _time_grid(c, problem.covariances[-1])
        self.allowed = None  # The checkpoints that a user will accept.
        if not is_auto(tuning.n_steps):
            self.allowed = as_stops(tuning.n_steps).clip(1, len(self.times)) - 1
            self.times = self.times[: self.allowed.max() + 1]
        self.steps = np.diff(self.times, prepend=0)
        self.losses, self.converged = np.zeros(0), True
        self.tracks = [_empty_track(system) for system in systems]
        while len(self.losses) < len(self.times) and not self._is_over():
            checkpoint()
            self._extend()

    @property
    def is_sparse(self) -> bool:
        return self.c < LEAST_DENSE_SCALE

    @property
    def stop(self) -> int:
        if self.allowed is not None:
            return int(self.allowed[earliest_best(self.losses[self.allowed])])
        # On a plateau, stop where the rest of it is worth under half a parameter.
        return earliest_best(self.losses, 0.5 / self.n_rows)

    def cutoff(self, track: Track) -> Floats:
        """The threshold at each checkpoint: for a sparse flow, half a standard error."""
        if not is_auto(self.threshold):
            return np.full_like(track.losses, self.threshold)
        return 0.5 * np.sqrt(track.losses / self.n_rows) * self.is_sparse

    def coefs(self, track: Track) -> Floats:
        coefs = self.c * np.sinh(track.u)
        return np.where(np.abs(coefs) > self.cutoff(track)[..., None], coefs, 0)

    def _advance(self, system: System, track: Track, steps: Floats) -> Track:
        start = track.a[-1] if len(track.a) else np.zeros(len(system.y))
        rtol = _SLACK / np.sqrt(self.n_rows) if self.is_sparse else _DENSE_RTOL
        arrays = system.columns, system.y, system.gram, system.products
        a, u = (np.empty((len(steps), size)) for size in (len(start), len(system.columns)))
        losses = np.empty(len(steps))
        try:
            converged = take_implicit_steps(arrays, self.c, start, steps, rtol, (a, u, losses))
        except np.linalg.LinAlgError:  # Rounding has swamped so long a step. The fold stays put.
            last = track[-1] if len(track.a) else _origin(system)
            a, u, losses = (np.array([value] * len(steps)) for value in vars(last).values())
            converged = False
        if not converged:
            self.converged = False
        return Track(
            np.concatenate((track.a, a)),
            np.concatenate((track.u, u)),
            np.concatenate((track.losses, losses)),
        )

    def _step_cost(self) -> float:
        m, rows = self.systems[0].columns.shape
        return (m + rows) * rows * (4 if self.is_sparse else rows / 8)

    def _extend(self) -> None:
        """Take a few more steps on every fold: few enough to stop soon, and to heed Ctrl-C."""
        done, cost = len(self.losses), self._step_cost()
        steps = self.steps[
            done : done + int(np.clip(_BURST_WORK / cost, 1, 8 if self.is_sparse else 3))
        ]

        def extend(fold: int) -> Floats:
            system = self.systems[fold]
            self.tracks[fold] = self._advance(system, self.tracks[fold], steps)
            new = self.tracks[fold][done:]
            return np.zeros(len(steps)) + system.held_out_losses(new, self.c, self.coefs(new))

        shares = run(extend, range(len(self.systems)), cost * len(steps) * len(self.systems))
        self.losses = np.r_[self.losses, np.maximum(np.sum(shares, axis=0), _LEAST_LOSS)]

    def start(self, directions: Directions, columns: Ints) -> Start:
        """The result, given which columns of X the last system, the refit, has."""
        path = self.coefs(self.tracks[-1])
        shown = strongest(path)
        coefs = path[:, shown] * self.problem.standardized.scale[columns[shown]]
        times = self.times[: len(self.losses)]
        settings: dict[str, object] = {"init_scale": float(np.sqrt(self.c / 2))}
        trace = Trace("flow", times, self.losses, self.stop, settings, False, coefs, columns[shown])
        return Start(directions, trace, () if self.converged else (_NOT_CONVERGED,))

    def _is_over(self) -> bool:
        if self.allowed is not None or not len(self.losses):
            return False
        training = np.mean([track.losses for track in self.tracks], axis=0)
        left = training[-1] - np.mean([system.floor for system in self.systems])
        settled = left < max(_SLACK * training[-1] / self.n_rows, _LEAST_LOSS)
        return settled or has_turned(self.losses, training, self.n_rows)


def _origin(system: System) -> Track:
    """The state before the first step."""
    return Track(np.zeros(len(system.y)), np.zeros(len(system.columns)), system.y @ system.y)


def _empty_track(system: System) -> Track:
    return Track(np.zeros((0, len(system.y))), np.zeros((0, len(system.columns))), np.zeros(0))


def _time_grid(c: float, covariance: Floats) -> Floats:
    """Geometric times, from before the fit has begun until the steps lose their precision."""
    top = max(float(np.abs(covariance).max()), _LEAST_COVARIANCE)
    one_wakes = np.arcsinh(_FIRST_SHARE * top / c) / top
    all_creep = _FIRST_CREEP / (c * max(float(covariance @ covariance), _LEAST_COVARIANCE**2))
    first, last = min(one_wakes, all_creep), min(_LAST_TIME, _STIFFEST / c)
    ratio = min(1 + _MOST_RISE / np.arcsinh(_AWAKE / c), _MOST_RATIO)
    return first * ratio ** np.arange(max(np.log(last / first) / np.log(ratio), 1))
