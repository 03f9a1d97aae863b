"""What a solve says of the rows: their held-out index, its link and loss, and the next regression."""

from typing import NamedTuple

import numpy as np

from .._link.curve import Curves
from .._types import Array
from ..kernels import rows
from .routes import Regression, Route, Solution, Variances
from .sample import UNBOUNDED, Sample
from .tune import T

_MOST_STRETCH = 1.5  # Of a row's step. From two on, an iteration would diverge.
LEAST_LOSS = 1e-12  # Of y's variance. Such a fit is exact.


class Steering(NamedTuple):
    """How the rows enter a regression. See `kernels.rows.weigh_rows`."""

    trusted: Array
    weights: Array
    leads: Array
    linked: bool  # Whether the slopes are the spline's.

    def under(self, weights: Array) -> "Steering":
        """The same pull on the fit from other working weights, as far as the step stays stable."""
        ratios = np.minimum(self.weights / np.maximum(weights, 1e-300), _MOST_STRETCH)
        return self._replace(weights=weights, leads=self.leads * ratios)


class Review(NamedTuple):
    """An index of each row that has not seen the row, and how well it predicts."""

    index: Array
    blur: float  # The variance of what is not known of it.
    curves: Curves
    losses: tuple[float, float]  # Of the line and of the spline.
    scale: float  # Of the better one's errors.

    @property
    def loss(self) -> float:
        return min(self.losses)

    @property
    def errors(self) -> Array:
        return self.curves.rows[:2]


def first_regression(sample: Sample) -> tuple[Steering, Regression]:
    """Plain least squares, with all of y taken for noise."""
    steering = Steering(sample.weights, len(sample.y) * sample.weights, sample.ones, False)
    return steering, Regression(sample.y, steering.weights, 1.0, 1.0)


def judge(sample: Sample, errors: Array) -> tuple[float, float]:
    """The held-out loss, and the errors' scale."""
    loss, scale = rows.huber_loss(errors, sample.judges, T.loss_corner)
    return max(loss, LEAST_LOSS), max(scale, LEAST_LOSS**0.5)


def review(sample: Sample, index: Array, weights: Array, blur: float) -> Review:
    curves = Curves.fit(index, sample.y, weights, sample.bounds, T.get('steep', 3.), blur)
    straight, bent = judge(sample, curves.errors(False)), judge(sample, curves.errors(True))
    return Review(index, blur, curves, (straight[0], bent[0]), min(straight, bent)[1])


def hold_out(
    sample: Sample, route: Route, regression: Regression, variances: Variances, solution: Solution,
    trusted: Array, freedom: float,
) -> Review:  # fmt: skip
    """Review the index of each row in a fit that has not seen it.

    The variances have seen it. ``freedom`` is the degrees of freedom that they took, and each
    residual grows by as much as that hides on average.
    """
    response, weights = regression.response, regression.weights
    freedom *= sample.design_effect(weights, solution.residual)
    table, leverage, square = rows.leave_one_out(
        response, weights, solution.residual, solution.rest, freedom, trusted
    )
    index = table[0]
    if sample.folds is not None:
        errors, tested = _errors_on_folds(sample, route, regression, variances)
        kept = np.maximum(1 - freedom * weights / len(weights), rows.LEAST_KEPT)
        index = np.where(tested, response - errors / kept, index)
    # Rows with one x have held-out indexes that fall as their own y rises. That pattern is √h
    # times as fine as the index is uncertain, so a link must not follow such detail. Where the fit
    # nearly interpolates, rows share no index, and blurring would only flatten the link.
    return review(sample, index, table[1], leverage * (1 - leverage) ** 4 * square)


def _errors_on_folds(
    sample: Sample, route: Route, regression: Regression, variances: Variances
) -> tuple[Array, Array]:
    """Each row's mean error over the splits that test it, and whether any does."""
    assert (folds := sample.folds) is not None
    errors, tests = np.zeros(len(sample.y)), folds.test.sum(axis=0)
    for train, test in zip(folds.train, folds.test):
        counts = train / folds.weights
        weights = regression.weights * counts / counts.max()
        shift = weights @ regression.response / weights.sum()  # The intercept stays as it is.
        errors += test * (route.residual(regression._replace(weights=weights), variances) + shift)
    return errors / np.where(tests > 0, tests, 1), tests > 0


def steer(sample: Sample, seen: Review, before: Steering) -> tuple[Steering, float]:
    """Huber's weights, and the spline's slopes once it has clearly beaten the line.

    Also returns how far the working weights have drifted.
    """
    curves = seen.curves
    linked = curves.evidence > (0 if before.linked else T.link_evidence)
    # With two values there are no tails, and the rows that are hard to predict say the most.
    corner = T.corner * seen.scale if sample.bounds is UNBOUNDED else np.inf
    slopes, floor = (curves.slopes, T.floor) if linked else (sample.ones, 0.0)
    table, drift = rows.weigh_rows(
        curves.errors(linked), slopes, sample.weights, corner, floor, before.weights
    )
    return Steering(table[0], table[1], table[2], linked), drift


def linearize(sample: Sample, seen: Review, steering: Steering, rest: Array) -> Regression:
    """The regression whose solution is one Gauss-Newton step."""
    index, fitted = seen.index, seen.curves.fitted
    if not steering.linked:  # Then the response is y itself, whatever scale the index had.
        index = fitted = seen.curves.level + seen.curves.slope * (index - seen.curves.center)
    weights = steering.weights
    table, spread = rows.working_response(sample.y, fitted, index, steering.leads, weights, rest)
    variance, information, _, _ = rows.residual_sums(table[0], weights, table[1], rest)
    noise = sample.noise(variance * sample.design_effect(weights, table[1]), information)
    return Regression(table[0], weights, noise, max(spread, noise))
