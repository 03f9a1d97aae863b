"""Gauss-Newton steps at one rank: a ridge solve in the tangent space, cut back to the rank.

This is Riemannian Gauss-Newton (Luo and Zhang, 2023). We add a ridge prior, whose leverages hold
the rows out, and take the working response of the likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._data.columns import CachedColumns, Columns
from ..._data.scales import MOST_MISFIT, side_scales
from ..._data.standardized import Standardized
from ..._support.types import Floats
from ...descent import decompose
from ...kernels.rounding import MIN_LOSS
from ..likelihoods.base import LinkFit
from ..problem import Problem
from ..solvers.base import Posterior
from ..solvers.gradients import GradientSystem
from ..solvers.systems import KEPT_VAR, Ridge, System, tune_ridge
from ..step import Iterate, judge, next_working, student_weights
from ..working import Working
from .background import Axes
from .tangent import Tangent, TangentColumns

_MAX_STEPS = 40  # At one rank. Most take under eight.
_MAX_GRAM_SIDE = 3000  # Beyond that conjugate gradients are faster.
_MAX_FORMED = 2**24  # Coordinates of all samples: 128 MB. More are formed only if X stores more.
# The deviance that a last step may gain, or cutting it back to its rank may cost: for each row,
# and at least one.
_SETTLED = 0.003
_EXACT = 1e-6  # A loss. Beside less, a cut that is only rounding would seem to cost much.
_MIN_RATIO = 1e-9  # With no signal, the effects' variance would fall for ever.
_PENALTY_PER_DF = 0.25  # In nats, for each degree of freedom that choosing the factors took. Tuned.


class MatrixUnits(NamedTuple):
    """X with each row and column of a sample scaled, which keeps the rank of the effects."""

    down: Floats
    across: Floats
    Z: Standardized
    entry_sds: Floats  # Capped, so that an outlier cannot dominate a gradient.
    axes: Axes | None = None  # Of the background, if there is one.
    rank: int | None = None  # If a user has given it.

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
    """The current state of the Gauss-Newton iteration."""

    tangent: Tangent
    working: Working  # The regression for the next step.
    ratio: float = 0.0  # Each coordinate's variance over the noise's. Zero until it has been tuned.
    link: LinkFit | None = None
    background_ratio: float = 0.0  # The same as ``ratio``, for the background.


class Step(NamedTuple):
    end: Point
    iterate: Iterate
    spectrum: Floats
    weighted_residual: Floats  # Scaled so that its sum over a null column has variance one.
    cut_deviance: float  # The deviance lost by truncating to the rank.


class Stage(NamedTuple):
    """The steps at one rank and symmetry."""

    steps: list[Step]
    converged: bool

    @property
    def last(self) -> Step:
        return self.steps[-1]


def converge(problem: Problem, units: MatrixUnits, point: Point) -> Stage:
    """Take steps until one gains nothing, keeps its rank, and loses little by the cut."""
    negligible = max(_SETTLED * problem.n_effective, 1)
    least = math.inf
    steps: list[Step] = []
    while len(steps) < _MAX_STEPS:
        steps.append(step := _step(problem, units, point))
        loss = step.iterate.loss
        has_stalled = problem.deviance(least / loss) < negligible or loss <= MIN_LOSS
        if (
            has_stalled
            and step.cut_deviance < negligible
            and step.end.tangent.size == point.tangent.size
        ):
            return Stage(steps, True)
        point, least = step.end, min(least, loss)
    return Stage(steps, False)


def _step(problem: Problem, units: MatrixUnits, point: Point) -> Step:
    """Each coordinate of the tangent space is a column, and all have one variance."""
    tangent, working, rows = point.tangent, point.working, problem.rows
    columns, kind = _columns(problem, units, tangent)
    system = kind(columns, working, rows.n_rows)
    ridge = _solve(system, point)
    mean, fitted = ridge.mean[: tangent.size], system.fitted(ridge.mean)
    weighted = working.precision.times(working.response - fitted)
    free = system.one_minus_leverage(ridge)
    squares = float(weighted @ (weighted / rows.copies))
    noise_var = squares / float(working.weights @ (1 - (1 - free) / rows.copies)) + MIN_LOSS
    noise_var = max(noise_var, working.dispersion * working.least_noise)

    left, values, right = decompose(tangent.matrix(mean), tangent.symmetric)
    shares = values**2 / (values @ values or 1)
    ratio, edf = _next_ratio(ridge, slice(tangent.size), noise_var)
    shared, shared_df = _next_ratio(ridge, slice(tangent.size, -1), noise_var)
    own_part = fitted
    if units.axes is not None:
        own_part = columns.product(np.append(mean, np.zeros(len(ridge.mean) - tangent.size)))
    deviances = float(working.weights @ own_part**2) / noise_var * shares[: tangent.rank]
    strengths = _strengths(deviances, edf / tangent.rank)
    search_df = edf * float(np.mean(1 / strengths))
    rank = units.rank or max(int(np.count_nonzero(strengths > 1)), 1)
    left, values, right = left[:, :rank], values[:rank], right[:, :rank]
    coefs = components = (left * values @ right.T).ravel() * units.Z.scale
    if units.axes is not None:
        coefs = components + ridge.mean[tangent.size : -1] @ units.axes.directions
    posterior = Posterior(
        working=working,
        features=np.arange(len(coefs)),
        coefs=coefs,
        intercept=ridge.mean.item(-1),
        fitted=fitted,
        one_minus_leverage=free,
        z=np.zeros(len(coefs)),
        is_probable=np.zeros(len(coefs), bool),
        noise_var=noise_var,
        search_df=search_df,
        selection_penalty=_PENALTY_PER_DF * search_df,
        components=None if units.axes is None else components,
    )

    def fitted_under(other: Working) -> Floats:
        fold = kind(columns, other, rows.n_rows)
        return fold.fitted(fold.solve(ridge.scale).mean)

    iterate = judge(problem, posterior, fitted_under, point.link)
    robust_weights = student_weights(problem, iterate.link.errors)
    link = iterate.link
    if shared_df > edf:  # Repeated steps through a nonlinear link would let a background overfit.
        link = link._replace(curve=link.curve._replace(log_odds=0.0))
    working = next_working(problem, iterate.held_out, link, robust_weights)
    signal_deviance = problem.n_effective * max(1 / max(iterate.loss, _EXACT) - 1, 0)
    if units.axes is not None:  # The cut takes nothing from the background's part.
        signal_deviance *= float(working.weights @ own_part**2) / rows.n_rows
    return Step(
        end=Point(Tangent(left, right, tangent.symmetric), working, ratio, iterate.link, shared),
        iterate=iterate,
        spectrum=posterior.working.scale * values,
        weighted_residual=weighted / (math.sqrt(squares) or 1),
        cut_deviance=float(shares[tangent.rank :].sum()) * signal_deviance,
    )


def _columns(
    problem: Problem, units: MatrixUnits, tangent: Tangent
) -> tuple[Columns, type[System]]:
    """The tangent's coordinates and the background's axes, and the system that solves on them."""
    data = problem.Z.data
    n = data.shape[0]
    others = np.zeros((0, n)) if units.axes is None else units.axes.indexes
    if n * tangent.size > max(_MAX_FORMED, data.n_stored):
        return TangentColumns(units.Z, tangent, others), GradientSystem
    block = tangent.features(data, units.down, units.across)
    block -= tangent.coordinates(units.down, units.across, problem.Z.mean[None])
    block = np.vstack([block.T, others]) if len(others) else block.T
    kind = System if len(block) <= _MAX_GRAM_SIDE else GradientSystem
    return CachedColumns(units.Z, np.arange(len(block)), block), kind


def _solve(system: System, point: Point) -> Ridge:
    """The components and the background start with one variance."""
    size, count = point.tangent.size, len(system.columns.features)
    ratios = np.full(count + 1, point.ratio)
    if not point.ratio:
        effect_var, noise_var = tune_ridge(system, np.arange(count + 1) == count)
        ratios[:] = effect_var / noise_var
    ratios[size:] = point.background_ratio or ratios[0]
    ratios[-1] = max(KEPT_VAR, ratios[0])
    return system.solve(np.sqrt(ratios))


def _next_ratio(ridge: Ridge, own: slice, noise_var: float) -> tuple[float, float]:
    """MacKay's (1992) step for the variance of some effects, and their degrees of freedom."""
    df = max(float(np.sum(1 - ridge.factor.diagonal[own])), MIN_LOSS)
    return max(float(ridge.mean[own] @ ridge.mean[own]) / df / noise_var, _MIN_RATIO), df


def _strengths(deviances: Floats, df: float) -> Floats:
    """Each component's squared size, over the least that stands out from noise; or one.

    A spike of strength s shows the deviance df (s + 2 + 1 / s) / 2 (Benaych-Georges and
    Nadakuditi, 2012). Its factors were chosen on all rows, which takes df / s more.
    """
    half = np.maximum(deviances / (df or 1) - 1, 1)
    return half + np.sqrt(half * half - 1)
