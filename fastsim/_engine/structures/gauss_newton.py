"""Gauss-Newton steps at one rank: a ridge solve in the tangent space, cut back to the rank.

This is Riemannian Gauss-Newton (Luo and Zhang, 2023). We add a ridge prior, whose leverages hold
the rows out, and take the working response of the likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._data.standardized import Standardized
from ..._start.scales import MOST_MISFIT, side_scales
from ..._support.types import Floats
from ...descent import decompose
from ...kernels.ep.progress import START, track_progress
from ...kernels.records import MIN_LOSS, Posterior, Sites, WorkingResponse
from ..ep.monitor import stopping_rule
from ..ep.steps import hold_out, solve
from ..problem import Problem
from ..records import EPState, Iterate, WorkingSet, best_loss
from ..solvers.columns import CachedColumns
from ..solvers.gradients import GradientSolver
from ..solvers.primal import PrimalSolver
from ..solvers.tuning import tune_ridge
from .tangent import Tangent

_MAX_STEPS = 40  # At one rank. Most take under eight.
_MAX_GRAM_SIDE = 3000  # Beyond that conjugate gradients are faster.
_SETTLED = 1.0  # The deviance that cutting a step back to its rank may cost, at the end.
_MIN_EFFECT_VAR = 1e-9  # Of the noise. With no signal, the effects' variance would fall for ever.
_PENALTY_PER_DF = 0.25  # In nats, for each degree of freedom that choosing the factors took. Tuned.


class MatrixUnits(NamedTuple):
    """X with each row and column of a sample scaled, which keeps the rank of the effects."""

    down: Floats
    across: Floats
    Z: Standardized
    entry_sds: Floats  # Cut off, so that an outlier cannot draw a gradient to itself.

    @classmethod
    def of(cls, problem: Problem, symmetric: bool) -> "MatrixUnits":
        scale = problem.Z.scale.reshape(problem.Z.data.sample_shape)
        down, across = side_scales(scale, symmetric)
        if problem.column_sds is not None:  # The entries keep their relative scales.
            down, across = (np.full(size, math.sqrt(scale.max())) for size in scale.shape)
        Z = problem.Z.rescaled(np.outer(down, across).ravel())
        sds = Z.scale.reshape(scale.shape) / np.where(scale > 0, scale, np.inf)
        return cls(down, across, Z, np.minimum(sds, MOST_MISFIT))


class Point(NamedTuple):
    """Where the steps stand."""

    tangent: Tangent
    working: WorkingResponse  # For the next one.
    effect_var: float  # Of each coordinate. Zero until it has been tuned.


class Step(NamedTuple):
    end: Point
    iterate: Iterate
    spectrum: Floats
    weighted_residual: Floats  # Scaled so that its sum over an idle column has variance one.
    cut_deviance: float  # What cutting back to the rank has cost.


class Stage(NamedTuple):
    """The steps at one rank and symmetry."""

    steps: list[Step]
    converged: bool

    @property
    def last(self) -> Step:
        return self.steps[-1]


def converge(problem: Problem, units: MatrixUnits, point: Point) -> Stage:
    """Take steps until one gains nothing, keeps its rank, and loses little by the cut."""
    rule = stopping_rule(problem, "rank")
    progress = START
    steps: list[Step] = []
    while len(steps) < _MAX_STEPS:
        step = _step(problem, units, point)
        steps.append(step)
        progress = track_progress(progress, rule, step.iterate.loss, 0.0, True)
        has_stalled = progress.n_stalls > 0 or step.iterate.loss <= MIN_LOSS
        is_at_rank = step.cut_deviance < _SETTLED + rule.min_gain * rule.n_rows
        if has_stalled and is_at_rank and step.end.tangent.size == point.tangent.size:
            return Stage(steps, True)
        point = step.end
    return Stage(steps, False)


def _state_at(problem: Problem, units: MatrixUnits, point: Point) -> EPState:
    """Each coordinate of the tangent space is a column, and all have one site."""
    tangent, working, effect_var = point
    block = tangent.features(problem.Z.data, units.down, units.across)
    block -= tangent.coordinates(units.down, units.across, problem.Z.mean[None])
    columns = CachedColumns(units.Z, np.arange(tangent.size), block.T)
    solver = PrimalSolver(columns) if tangent.size <= _MAX_GRAM_SIDE else GradientSolver(columns)
    if not effect_var:
        ridge = tune_ridge(solver.ridge_path(working), problem.n_rows, tangent.size)
        working = working._replace(noise_var=ridge.noise_var)
        effect_var = ridge.effect_var
    sites = Sites(np.full(tangent.size, effect_var), 0.0)
    return EPState.first(problem, solver, WorkingSet(columns.features, sites, np.zeros(0)), working)


def _step(problem: Problem, units: MatrixUnits, point: Point) -> Step:
    tangent = point.tangent
    state, posterior = solve(problem, _state_at(problem, units, point))
    edf = float(posterior.gamma.sum())
    left, values, right = decompose(tangent.matrix(posterior.mean), tangent.symmetric)
    shares = values**2 / (values @ values or 1)
    deviances = _explained_deviance(problem, state.working, posterior) * shares[: tangent.rank]
    strengths = _strengths(deviances, edf / tangent.rank)
    search_df = edf * float(np.mean(1 / strengths))
    held_out = hold_out(problem, state, posterior, search_df)
    link = problem.likelihood.fit_link(held_out)

    rank = max(int(np.count_nonzero(strengths > 1)), 1)
    left, values, right = left[:, :rank], values[:rank], right[:, :rank]
    iterate = Iterate.of(state, posterior, held_out, best_loss(link), _PENALTY_PER_DF * search_df)
    matrix = left * values @ right.T
    iterate = iterate._replace(features=np.arange(matrix.size), coefs=matrix.ravel())
    working = problem.likelihood.working_response(
        held_out.values, link, posterior.one_minus_leverage, state.working
    )
    effect_var = float(posterior.mean @ posterior.mean) / (edf or 1)  # MacKay's (1992) step.
    effect_var = max(effect_var, _MIN_EFFECT_VAR * working.noise_var)
    weighted = state.working.weights * posterior.residual
    copies = problem.likelihood.observations.copies
    signal_deviance = problem.n_effective * max(1 / iterate.loss - 1, 0)
    return Step(
        end=Point(Tangent(left, right, tangent.symmetric), working, effect_var),
        iterate=iterate,
        spectrum=values,
        weighted_residual=weighted / (math.sqrt(weighted @ (weighted / copies)) or 1),
        cut_deviance=float(shares[tangent.rank :].sum()) * signal_deviance,
    )


def _explained_deviance(problem: Problem, working: WorkingResponse, posterior: Posterior) -> float:
    weights = working.weights
    weighted = weights * posterior.residual
    squares = weighted @ (weighted / problem.likelihood.observations.copies)
    noise_var = squares / (weights @ posterior.one_minus_leverage) + MIN_LOSS
    return float(weights @ (working.response - posterior.residual) ** 2 / noise_var)


def _strengths(deviances: Floats, df: float) -> Floats:
    """Each component's squared size, over the least that stands out from noise; or one.

    A spike of strength s shows the deviance df (s + 2 + 1 / s) / 2 (Benaych-Georges and
    Nadakuditi, 2012). Its factors were chosen on all rows, which takes df / s more.
    """
    half = np.maximum(deviances / (df or 1) - 1, 1)
    return half + np.sqrt(half * half - 1)
