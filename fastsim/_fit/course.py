"""One run of the default fit: alternate propagation on a working regression with link fits."""

import math
from typing import NamedTuple

import numpy as np

from .._support.ranking import largest
from .._support.trace import N_SHOWN
from .._support.types import Floats, Ints
from ..kernels.rounding import MIN_LOSS
from ..kernels.settings import MIN_GAIN, MIN_SIGNAL_GAIN, PENALTY_SHARE
from .problem import Problem
from .solvers.base import Route, Solver
from .solvers.choice import dense_solver
from .step import Iterate, judge, next_working, student_weights
from .working import Working

MAX_STEPS = 40  # Most runs take under five, and an exact fit under a sharp link about twenty.
_SAME_DISPERSION = 1.25  # A step that changes only the dispersion, by a smaller factor, is skipped.


class Checkpoint(NamedTuple):
    """What ``path_`` shows of an iterate: its largest effects, or a matrix's spectrum."""

    loss: float
    features: Ints
    coefs: Floats


class Run(NamedTuple):
    route: Route
    best: Iterate
    stop: int  # The position of the best iterate among the checkpoints.
    checkpoints: list[Checkpoint]
    converged: bool
    symmetric: bool = False  # Whether a matrix was fitted as symmetric.
    link_turns: bool = False  # Whether it started from the second moment.

    def gains_clearly(self, problem: Problem, other: "Run | None" = None) -> bool:
        """Whether it clearly beats another run, or the mean.

        The measure is the held-out deviance plus the extended-BIC penalty.
        """
        best = self.best
        loss, penalty = best.loss, best.posterior.selection_penalty
        if other is not None:
            loss /= other.best.loss
            penalty -= other.best.posterior.selection_penalty
        return problem.rows_worth(best.link.errors) * math.log(loss) + penalty < -MIN_SIGNAL_GAIN


def run(problem: Problem, solver: Solver, working: Working | None) -> Run:
    """Step while the held-out loss falls. docs/method.md has the equations."""
    progress = _Progress(problem)
    while working is not None and len(progress.checkpoints) < MAX_STEPS:
        while (posterior := solver.propagate(working)) is None:
            solver = dense_solver(problem)
        link = progress.best and progress.best.link
        working = progress.after(judge(problem, posterior, solver.fitted_under, link))
    assert progress.best is not None
    return Run(
        route=solver.route,
        best=progress.best,
        stop=progress.stop,
        checkpoints=progress.checkpoints,
        converged=working is None,
        link_turns=problem.link_turns,
    )


class _Progress:
    """The best iterate of a run so far, and which step follows."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.checkpoints: list[Checkpoint] = []
        self.best: Iterate | None = None
        self.stop = 0
        self._least_gain = max(MIN_GAIN * problem.n_effective, 1)
        self._may_be_robust = True
        self._is_robust = False  # Whether the last step had Student's weights.

    def after(self, latest: Iterate) -> Working | None:
        """The next regression, or None if the run has converged."""
        self.checkpoints.append(_checkpoint(self.problem, latest))
        gain = math.inf if self.best is None else _gain(self.problem, self.best, latest)
        # A tie goes to the later step, which is nearer to the likelihood's own answer.
        if self.best is None or gain > (0 if self._is_robust else -self._least_gain):
            self.best, self.stop = latest, len(self.checkpoints) - 1
            goes_on = gain >= self._least_gain and latest.loss > MIN_LOSS
            return self._step_from(latest) if goes_on else None
        if self._is_robust and not self.stop:  # The robust weights hid an effect in y's tail.
            self._may_be_robust = False
            return self._step_from(self.best)
        n_setbacks = len(self.checkpoints) - 1 - self.stop
        return (
            self._step_from(latest) if n_setbacks <= self.problem.likelihood.max_setbacks else None
        )

    def _step_from(self, iterate: Iterate) -> Working | None:
        problem, link = self.problem, iterate.link
        robust_weights = student_weights(problem, link.errors) if self._may_be_robust else None
        self._is_robust = robust_weights is not None
        working = next_working(problem, iterate.held_out, link, robust_weights)
        return None if _is_same(iterate.posterior.working, working) else working


def _gain(problem: Problem, before: Iterate, after: Iterate) -> float:
    """The fall in held-out deviance, corrected for the optimism of selecting more columns."""
    saved = before.posterior.selection_penalty - after.posterior.selection_penalty
    return problem.deviance(before.loss / after.loss) + PENALTY_SHARE * saved


def _is_same(before: Working, after: Working) -> bool:
    """Whether a step would solve the same regression again."""
    change = abs(math.log(after.dispersion / before.dispersion))
    if change > math.log(_SAME_DISPERSION) or after.precision.ratio != before.precision.ratio:
        return False
    gaps = after.response - before.response, after.weights - before.weights
    return all(gap @ gap < MIN_LOSS * len(gap) for gap in gaps)


def _checkpoint(problem: Problem, iterate: Iterate) -> Checkpoint:
    posterior = iterate.posterior
    shown = largest(np.abs(posterior.coefs), N_SHOWN)
    features = posterior.features[shown]
    coefs = posterior.working.scale * posterior.coefs[shown] * problem.Z.scale[features]
    return Checkpoint(iterate.loss, features, coefs)
