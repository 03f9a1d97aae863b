"""The fit without folds for a matrix: Gauss-Newton steps in the tangent space of a rank.

Each step is a ridge solve there, and its result is cut back to the rank. The solve's leverages
hold the rows out, and that loss picks the rank, the symmetry and the link.
"""

import math
from typing import NamedTuple

import numpy as np

from .._data.standardized import Standardized
from .._start.scales import MOST_MISFIT, side_scales
from .._support.types import Array
from ..descent import decompose
from ..kernels.iteration import weigh_progress
from ..kernels.records import LEAST_LOSS, Regression
from .columns import Held
from .effects import Listing
from .even import tilt
from .gradients import ByGradients
from .known_link import Chart, is_affordable
from .routes import InColumns, Variances
from .sample import Sample
from .starts import tune_ridge
from .states import Run, State, Step
from .tangent import Tangent

_MAX_STEPS = 40  # At one rank. Most take under eight.
_LARGEST_GRAM = 3000  # Its side. Beyond that conjugate gradients are faster.
_EDGE_GAP = 1.0  # Noise's largest singular value seldom passes its edge by more.
_SETTLED = 1.0  # The deviance that cutting a step back to its rank may cost, at the end.
_LEAST_VARIANCE = 1e-9  # Of the noise. With no signal, the effects' variance would fall for ever.
_N_EVEN_STARTS, _EVEN_PASSES = 16, 12  # Compared by the share of directions recovered.
_PRICE = 0.25  # In nats, for each degree of freedom that the choice of factors took.
_EVIDENCE = 4.0  # The deviance that a larger model must gain on held-out rows.


class Units(NamedTuple):
    """X with each row and column of a sample scaled, which keeps the rank of the effects."""

    down: Array
    across: Array
    table: Standardized
    spreads: Array  # Of its entries, cut off so that a stray one cannot draw a gradient to it.

    @classmethod
    def of(cls, sample: Sample, symmetric: bool) -> "Units":
        scale = sample.table.scale.reshape(sample.table.data.sample_shape)
        down, across = side_scales(scale, symmetric)
        if np.ndim(sample.spreads):  # The entries keep their relative scales.
            down, across = (np.full(size, math.sqrt(scale.max())) for size in scale.shape)
        table = sample.table.rescaled(np.outer(down, across).ravel())
        spreads = table.scale.reshape(scale.shape) / np.where(scale > 0, scale, np.inf)
        return cls(down, across, table, np.minimum(spreads, MOST_MISFIT))


class _Point(NamedTuple):
    """Where the steps stand."""

    tangent: Tangent
    regression: Regression  # For the next one.
    variance: float  # Of each coordinate. Zero until it has been tuned.
    pull: Array = None  # Each row's weighted residual, of length one.


class _Stage(NamedTuple):
    """The steps at one rank and symmetry."""

    end: _Point
    states: list[State]
    spectra: list[Array]
    converged: bool


def rank_run(
    sample: Sample, start: Array, symmetries: tuple[bool, ...], regression: Regression, plain: bool
) -> Run:
    """From the leading components of a moment, in units of its noise.

    Unless the entries are ``plain`` (uncorrelated, and on like scales), the size of a component
    says little. Components are then tried one at a time, for as long as they predict better.
    """
    symmetric = symmetries[0]
    if len(symmetries) > 1:
        symmetric = not _is_skew(start, decompose(start, False)[0][:, :1])
    units = Units.of(sample, symmetric)
    left, values, right = decompose(start * units.spreads, symmetric)
    rank = max(_count_above_noise(values, start.shape, symmetric), 1) if plain else 1
    point = _Point(Tangent(left[:, :rank], right[:, :rank], symmetric), regression, 0.0)
    stages = [best := _settle(sample, units, point)]
    while larger := _propose(sample, units, best, len(symmetries) > 1, plain):
        stages.append(stage := _settle(sample, units, larger))
        gain = best.states[-1].deviance(sample) - stage.states[-1].deviance(sample)
        if gain < _EVIDENCE or stage.end.tangent.size <= best.end.tangent.size:
            best = stage if gain > _EVIDENCE else best
            break
        best = stage
    return _as_run(sample, stages, best)


def _as_run(sample: Sample, stages: list[_Stage], best: _Stage) -> Run:
    """It stops at a stage's last state. An earlier one is not yet what its matrix was cut to."""
    states, last = [state for stage in stages for state in stage.states], best.states[-1]
    spectra = [np.abs(spectrum) for stage in stages for spectrum in stage.spectra]
    table = np.zeros((len(spectra), max(map(len, spectra))))
    for row, spectrum in zip(table, spectra):
        row[: len(spectrum)] = spectrum
    stop = next(place for place, state in enumerate(states) if state is last)
    errors = sample.review(last.index, sample.weights * last.rest, last.blur).rows[:2]
    run = Run("rank", states, stop, best.converged, errors)
    return run._replace(spectra=table, symmetric=best.end.tangent.symmetric)


def even_rank_run(sample: Sample, symmetries: tuple[bool, ...], plain: bool) -> Run | None:
    """For a link with no trend, from the best of several rank-one starts that share their passes.

    Each is a power iteration on the second moment, cut back to rank one after every pass.
    """
    shape, pull = sample.table.data.sample_shape, tilt(sample)
    units = Units.of(sample, False)
    betas = np.random.default_rng(0).standard_normal((_N_EVEN_STARTS, units.table.shape[1]))
    for _ in range(_EVEN_PASSES + 1):
        pairs = [decompose(beta.reshape(shape), symmetries == (True,)) for beta in betas]
        betas = np.array([np.outer(left[:, 0], right[:, 0]).ravel() for left, _, right in pairs])
        indexes = units.table.product(betas)
        indexes /= np.sqrt(indexes**2 @ sample.weights)[:, None].clip(LEAST_LOSS)
        starts, betas = betas, sample.table.sums(pull * np.tanh(indexes)) * units.spreads.ravel()
    reviews = [sample.review(index, sample.weights, 0.0) for index in indexes]
    if not reviews[best := int(np.argmax([seen.evidence for seen in reviews]))].evidence:
        return None
    before = sample.least_squares()._replace(linked=True)
    regression = sample.linearize(reviews[best], np.ones(len(pull)), before, 0.0)
    return rank_run(sample, starts[best].reshape(shape), symmetries, regression, plain)


def _count_above_noise(values: Array, shape: tuple[int, ...], symmetric: bool) -> int:
    edge = math.sqrt(2 * shape[0]) if symmetric else math.sqrt(shape[0]) + math.sqrt(shape[1])
    return int(np.count_nonzero(np.abs(values) > edge + _EDGE_GAP))


def _is_skew(scores: Array, left: Array) -> bool:
    """Whether freeing the right factors from the left ones would gain more than it costs."""
    gain = np.sum(((scores - scores.T) @ left) ** 2) / 2
    return bool(gain > 2 * left.size + _EVIDENCE)


def _propose(
    sample: Sample, units: Units, stage: _Stage, may_skew: bool, plain: bool
) -> _Point | None:
    """A larger model that the residuals ask for, by one pass."""
    point, (left, right, symmetric) = stage.end, stage.end.tangent
    if stage.states[-1].loss <= LEAST_LOSS:
        return None
    scores = sample.table.sums(point.pull[None]).reshape(units.spreads.shape) * units.spreads
    if symmetric and may_skew and _is_skew(scores, left):
        return point._replace(tangent=Tangent(left, right, False))
    scores -= left @ (left.T @ scores)
    scores -= scores @ right @ right.T
    new_left, values, new_right = decompose(scores, symmetric)
    shape = tuple(side - left.shape[1] for side in scores.shape)
    if count := min(_count_above_noise(values, shape, symmetric) if plain else 1, *shape):
        sides = np.hstack([left, new_left[:, :count]]), np.hstack([right, new_right[:, :count]])
        return point._replace(tangent=Tangent(*sides, symmetric))
    if symmetric and may_skew:  # A skew component may lie wholly outside the factors.
        new_left, values, new_right = decompose(scores, False)
        if min(_count_above_noise(values, shape, False), *shape):
            sides = np.hstack([left, new_left[:, :1]]), np.hstack([right, new_right[:, :1]])
            return point._replace(tangent=Tangent(*sides, False))
    return None


def _settle(sample: Sample, units: Units, point: _Point) -> _Stage:
    states: list[State] = []
    spectra, least, n = [], math.inf, sample.n_effective
    while len(states) < _MAX_STEPS:
        size = point.tangent.size
        point, state, spectrum, cut = _step(sample, units, point)
        states.append(state)
        spectra.append(spectrum)
        deviance, gained, _ = weigh_progress(state.loss, 0.0, least, len(states), n, sample.rules)
        least, ended = min(least, deviance), not gained or state.loss <= LEAST_LOSS
        if ended and cut < _SETTLED + sample.rules.least_gain * n and point.tangent.size == size:
            return _Stage(point, states, spectra, True)
    return _Stage(point, states, spectra, False)


def _step(sample: Sample, units: Units, point: _Point) -> tuple[_Point, State, Array, float]:
    """The next point, its state and spectrum, and the deviance that cutting it back has cost."""
    (tangent, regression, variance, _), n = point, len(sample.y)
    block, numbers = tangent.features(sample.table.data, *units[:2]), np.arange(tangent.size)
    block -= tangent.coordinates(*units[:2], sample.table.mean[None])
    columns = Held(units.table, numbers, block.T)
    route = InColumns(columns) if tangent.size <= _LARGEST_GRAM else ByGradients(columns)
    if not variance:
        noise, variance, _ = tune_ridge(route.ridge_fit(regression), n, tangent.size)
        regression = regression._replace(noise=noise)
    step = Step(
        route, Listing(numbers, Variances(np.full(len(numbers), variance)), numbers[:0]), regression
    )
    solution = step.solve()
    coefs, counted = solution.effects[0, :-1], float(solution.effects[1, :-1].sum())
    left, values, right = decompose(tangent.matrix(coefs), tangent.symmetric)
    rank, pull = tangent.left.shape[1], regression.weights * solution.residual
    noise = pull @ pull / (regression.weights @ solution.rest) + LEAST_LOSS
    explained = regression.weights @ (regression.response - solution.residual) ** 2 / noise
    deviances = explained * values**2 / (values @ values or 1)
    strengths = _strengths(deviances[:rank], counted / rank)
    seen = step.review(sample, solution, freedom := counted * float(np.mean(1 / strengths)))
    cut = np.sum(values[rank:] ** 2) / (values @ values or 1)
    rank = max(int(np.count_nonzero(strengths > 1)), 1)
    left, values, right = left[:, :rank], values[:rank], right[:, :rank]
    state = State.of(step, solution, seen, _PRICE * freedom)
    state = state._replace(
        numbers=np.arange(sample.table.shape[1]), coefs=(left * values @ right.T).ravel()
    )
    following = sample.linearize(seen, solution.rest, regression, 0.0)
    variance = max(coefs @ coefs / (counted or 1), _LEAST_VARIANCE * following.noise)  # MacKay's.
    pull /= np.linalg.norm(pull) or 1
    point = _Point(Tangent(left, right, tangent.symmetric), following, float(variance), pull)
    return point, state, values, float(cut * sample.n_effective * max(1 / state.loss - 1, 0))


def _strengths(deviances: Array, freedom: float) -> Array:
    """Each component's squared size, over the least that stands out from noise; or one.

    Noise alone explains twice a component's degrees of freedom. The factors were chosen on all
    rows, which takes as many again, over this strength.
    """
    half = np.maximum(deviances / (freedom or 1) - 1, 1)
    return half + np.sqrt(half * half - 1)


def chart_of_rank(symmetric: bool, sample: Sample, coef: Array) -> Chart | None:
    shape = sample.table.data.sample_shape
    left, values, right = decompose(coef.reshape(shape), symmetric)
    rank = np.linalg.matrix_rank(np.diag(values))
    tangent, ones = Tangent(left[:, :rank], right[:, :rank], symmetric), [*map(np.ones, shape)]
    if not is_affordable(sample, tangent.size):
        return None

    def to_coef(own: Array) -> Array:
        left, values, right = decompose(tangent.matrix(own), symmetric)
        values = values[:rank] / np.linalg.norm(values[:rank])
        return (left[:, :rank] * values @ right[:, :rank].T).ravel()

    features = tangent.features(sample.table.data, *ones)
    return Chart(features, tangent.coordinates(ones[0], ones[1], coef[None])[0], to_coef)
