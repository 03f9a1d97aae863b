"""One run of the default fit: propagate on the moments, fit the link, and step."""

import math
from typing import NamedTuple

import numpy as np

from .._start.records import N_SHOWN
from .._support.ranking import largest
from .._support.types import Floats, Ints
from ..kernels.rounding import MIN_LOSS
from ..kernels.settings import MIN_GAIN, MIN_SIGNAL_GAIN, PENALTY_SHARE
from .problem import Problem
from .solvers.base import Route, Solver
from .solvers.choice import dense_solver
from .step import Iterate, judge, next_working, student_weights
from .working import Working

MAX_STEPS = 40  # Most runs take under five, and an exact fit under a sharp link about twenty.
_SAME_DISPERSION = 1.25  # A step that changed only that, and by less, would move no fit much.


class Checkpoint(NamedTuple):
    """What ``path_`` shows of an iterate: its largest effects, or a matrix's spectrum."""

    loss: float
    features: Ints
    coefs: Floats


class Run(NamedTuple):
    route: Route
    best: Iterate
    stop: int  # Its number.
    checkpoints: list[Checkpoint]
    converged: bool
    symmetric: bool = False  # Of a matrix.
    link_turns: bool = False  # Whether it started from the second moment.

    def gains_clearly(self, problem: Problem, other: "Run | None" = None) -> bool:
        """On another run, or on the mean: in held-out deviance, less the cost of naming columns."""
        best = self.best
        loss, penalty = best.loss, best.posterior.selection_penalty
        if other is not None:
            loss /= other.best.loss
            penalty -= other.best.posterior.selection_penalty
        return problem.rows_worth(best.link.errors) * math.log(loss) + penalty < -MIN_SIGNAL_GAIN


def run(problem: Problem, solver: Solver, working: Working) -> Run:
    """Step while the held-out loss falls. docs/method.md has the equations."""
    checkpoints: list[Checkpoint] = []
    best, stop = None, 0
    robust_weights = None
    may_be_robust = True
    converged = False
    least_gain = max(MIN_GAIN * problem.n_effective, 1)
    patience = problem.likelihood.max_setbacks
    while not converged and len(checkpoints) < MAX_STEPS:
        while (posterior := solver.propagate(working)) is None:
            solver = dense_solver(problem)
        latest = judge(problem, posterior, solver.fitted_under, best and best.link)
        checkpoints.append(_checkpoint(problem, latest))
        gain = math.inf if best is None else _gain(problem, best, latest)
        is_setback = gain < -least_gain and len(checkpoints) - 1 - stop <= patience
        # A tie goes to the later step, which is nearer to the likelihood's own answer.
        if best is None or gain > (-least_gain if robust_weights is None else 0):
            best, stop = latest, len(checkpoints) - 1
        elif robust_weights is not None and not stop:  # They have hidden an effect in y's tail.
            may_be_robust, gain, latest = False, math.inf, best
        converged = gain < least_gain and not is_setback
        converged = converged or best.loss <= MIN_LOSS
        if not converged:
            robust_weights = student_weights(problem, latest.link.errors) if may_be_robust else None
            working = next_working(problem, latest.index, latest.link, robust_weights)
            converged = _is_same(latest.posterior.working, working)
    assert best is not None
    return Run(solver.route, best, stop, checkpoints, converged, link_turns=problem.link_turns)


def _gain(problem: Problem, before: Iterate, after: Iterate) -> float:
    """In held-out deviance. A fit that has named more columns has flattered its own more."""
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
