"""The links, and the kinds of noise around them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from ..._support.types import Floats, Ints, LinkFunction

CLUSTER_SIZE = 6  # Rows. The smallest study then has a cluster for each of five folds.
_CLUSTER_SHARE = 0.5  # Of the noise's variance, so that neither of its parts is negligible.
_RARE = 0.08  # The share of a rare class or a tail: a handful of rows in a small study.
_STEEPEST = 30.0  # Log odds for each standard deviation. Steeper is a step all the same.
_GRID = 1.5  # Between the values of a tabulated y, in deviations of the noise. Rows then repeat.
_LEAST_IN_CLASS = 3  # Training rows. Nobody would fit a classifier to fewer.

LINKS: dict[str, LinkFunction] = {
    "straight": lambda z: z,
    "saturating": lambda z: np.tanh(1.5 * z),
    "convex": lambda z: np.logaddexp(0, 3 * z - 1),
    "step": lambda z: (z > 0).astype(np.float64),
    "even": np.square,
}


class Signal(NamedTuple):
    """The link of each row's index, with mean zero and unit variance."""

    values: Floats
    r2: float
    n: int  # The first so many rows are for training.

    @property
    def mean(self) -> Floats:
        """Of a y with unit variance."""
        return np.sqrt(self.r2) * self.values

    def plus(self, noise: Floats) -> "Outcome":
        """With noise of unit variance on the training rows."""
        y = self.mean[: self.n] + np.sqrt(1 - self.r2) * noise
        return Outcome(y, self.mean, 1.0, {})


class Outcome(NamedTuple):
    y: Floats  # Of the training rows.
    mean: Floats  # Of all rows.
    variance: float  # Of y, in the population.
    arguments: dict[str, Floats | Ints]  # For ``fit``.
    rows: Ints | None = None  # The row of X for each y, if they are not the first in order.


def _normal(rng: Generator, signal: Signal) -> Outcome:
    return signal.plus(rng.standard_normal(signal.n))


def _heavy(rng: Generator, signal: Signal) -> Outcome:
    return signal.plus(rng.standard_t(3, signal.n) / np.sqrt(3))


def _skewed_and_unequal(rng: Generator, signal: Signal) -> Outcome:
    spread = np.exp(np.tanh(signal.values))
    spread /= np.sqrt(np.mean(spread**2))
    return signal.plus(spread[: signal.n] * (rng.exponential(size=signal.n) - 1))


def _precision_weights(rng: Generator, signal: Signal) -> Outcome:
    variances = rng.lognormal(0, 1, signal.n)
    noise = np.sqrt(variances / variances.mean()) * rng.standard_normal(signal.n)
    return signal.plus(noise)._replace(arguments={"sample_weight": 1 / variances})


def _survey_weights(rng: Generator, signal: Signal) -> Outcome:
    """They say nothing of the noise."""
    weights = rng.lognormal(5, 1, signal.n)
    return _normal(rng, signal)._replace(arguments={"sample_weight": weights})


def _clusters(rng: Generator, signal: Signal) -> Outcome:
    groups = np.arange(signal.n) // CLUSTER_SIZE
    shared, own = rng.standard_normal((2, signal.n))
    noise = np.sqrt(_CLUSTER_SHARE) * shared[groups] + np.sqrt(1 - _CLUSTER_SHARE) * own
    return signal.plus(noise)._replace(arguments={"groups": groups})


def _counted_rows(rng: Generator, signal: Signal) -> Outcome:
    """Each x is seen a few times, with a coarse y of its own. Equal rows are then tabulated."""
    rows = np.arange(signal.n).repeat(rng.geometric(1 / 4, signal.n))
    spread = np.sqrt(1 - signal.r2)
    # Rounding at random keeps the mean, and adds a sixth of the squared step to the variance.
    noise = spread * np.sqrt(1 - _GRID**2 / 6) * rng.standard_normal(len(rows))
    step = _GRID * spread
    levels = np.floor((signal.mean[rows] + noise) / step + rng.random(len(rows)))
    table, counts = np.unique(np.c_[rows, levels], axis=0, return_counts=True)
    kept = table[:, 0].astype(np.intp)
    return Outcome(step * table[:, 1], signal.mean, 1.0, {"freq_weight": counts}, kept)


def _chances(signal: Signal, share: float) -> Floats:
    """Probabilities with this mean, and the signal's R² or the nearest that it allows."""

    def at(slope: float) -> Floats:
        odds = slope * signal.values
        reach = np.abs(odds).max() + abs(special.logit(share)) + 1
        shift = optimize.brentq(lambda a: special.expit(a + odds).mean() - share, -reach, reach)
        return special.expit(shift + odds)

    def excess(slope: float) -> float:
        return float(at(slope).var() / (share * (1 - share)) - signal.r2)

    if signal.r2 == 0:
        return at(0)
    return at(_STEEPEST if excess(_STEEPEST) <= 0 else optimize.brentq(excess, 0, _STEEPEST))


def _classes(rng: Generator, signal: Signal, share: float) -> Outcome:
    chances, n = _chances(signal, share), signal.n
    odds = special.logit(chances[:n]) + rng.logistic(size=n)
    order, y = odds.argsort(), (odds > 0) * 1.0
    y[order[:_LEAST_IN_CLASS]] = 0
    y[order[-_LEAST_IN_CLASS:]] = 1
    return Outcome(y, chances, share * (1 - share), {})


def _tail(rng: Generator, signal: Signal) -> Outcome:
    """Most of y is small noise. The signal sets the chance of a large value, as of a claim."""
    chances, n = _chances(signal, _RARE), signal.n
    shape, small = 10, 0.05  # Of the large values, whose mean is one; and the others' deviation.
    y = (rng.random(n) < chances[:n]) * rng.gamma(shape, 1 / shape, n) + rng.normal(0, small, n)
    variance = _RARE * (1 + 1 / shape) - _RARE**2 + small**2
    return Outcome(y, chances, variance, {})


Noise = Callable[[Generator, Signal], Outcome]

CLASSES: dict[str, Noise] = {
    "two classes": lambda rng, signal: _classes(rng, signal, rng.uniform(0.3, 0.7)),
    "rare class": lambda rng, signal: _classes(rng, signal, _RARE),
}
NOISES: dict[str, Noise] = {
    "normal": _normal,
    "heavy": _heavy,
    "skewed and unequal": _skewed_and_unequal,
    "effect in the tail": _tail,
    "precision weights": _precision_weights,
    "survey weights": _survey_weights,
    "counted rows": _counted_rows,
    "clusters": _clusters,
    **CLASSES,
}
