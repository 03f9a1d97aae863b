"""One softmax of an index for each class."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from .._support.types import Floats, Ints
from .links import LinearLink, Link, mean_slope

# The prior's deviations: of the factor that all log odds share, and of any one weight. Tuned.
_SHARED_SD, _OWN_SD = 0.3, 0.2
_TOLERANCE = 1e-3  # Of the gradient, in about standard errors.
_MAX_STEPS = 500  # Most fits take under 60.


@dataclass(frozen=True, eq=False, repr=False)
class SoftmaxLink:
    """From an index for each class, along the last axis, to their probabilities."""

    log_odds: tuple[Link, ...]  # Of each class against the rest.
    weights: Floats  # Of those and then of the indexes, with a column for each class.
    intercepts: Floats
    max_gap: float  # The largest gap between two logits that the sample size supports.

    def logits(self, indexes: ArrayLike) -> Floats:
        logits = _inputs(self.log_odds, np.asarray(indexes)) @ self.weights + self.intercepts
        return np.maximum(logits, logits.max(axis=-1, keepdims=True) - self.max_gap)

    def __call__(self, indexes: ArrayLike) -> Floats:
        return special.softmax(self.logits(indexes), axis=-1)

    def as_line(self) -> tuple[Floats, "SoftmaxLink"]:
        """If all links are lines: the mix of the indexes that gives each logit, and their link."""
        count = len(self.log_odds)
        unbounded = replace(self, max_gap=math.inf)
        intercepts = unbounded.logits(np.zeros(count))
        mix = unbounded.logits(np.eye(count)) - intercepts
        same = (LinearLink(intercept=0.0, slope=1.0),) * count
        return mix, SoftmaxLink(same, np.eye(2 * count, count), intercepts, math.inf)

    def shifted(self, logits: Floats) -> "SoftmaxLink":
        gap = self.max_gap + float(np.ptp(logits))
        return replace(self, intercepts=self.intercepts + logits, max_gap=gap)

    def __repr__(self) -> str:
        return f"<fitted softmax of {len(self.log_odds)} indexes>"


def _inputs(links: tuple[Link, ...], indexes: Floats) -> Floats:
    log_odds = np.stack([link(indexes[..., k]) for k, link in enumerate(links)], axis=-1)
    return np.concatenate((log_odds, indexes), axis=-1)


def fit_softmax(
    links: tuple[Link, ...], indexes: Floats, classes: Ints, weights: Floats, max_gap: float
) -> SoftmaxLink:
    """The mode of the multinomial likelihood of held-out ``indexes``, under a normal prior.

    The classes' directions against the rest span those of the softmax (Li and Duan, 1989; Hastie,
    Tibshirani and Buja, 1994), but each is a mix of them, which the weights undo. The prior is
    centred where weak effects put the weights: 1 - πₖ on a class's own log odds, for its share πₖ.
    The rows' ``weights`` sum to their effective number.
    """
    count = len(links)
    inputs = _inputs(links, indexes)
    means = weights @ inputs / weights.sum()
    slopes = [mean_slope(link, index, weights) for link, index in zip(links, indexes.T)]
    units = np.append(np.ones(count), slopes)  # They put the indexes in log odds too.
    found, levels = _Posterior((inputs - means) * units, classes, weights).mode()
    found *= units[:, None]
    return SoftmaxLink(links, found, levels - means @ found, max_gap)


class _Posterior:
    """The softmax's posterior, in terms of the shared factor, intercepts and whitened weights."""

    def __init__(self, inputs: Floats, classes: Ints, weights: Floats) -> None:
        count = inputs.shape[1] // 2
        self._weights = weights
        self._targets = (classes == np.arange(count)[:, None]) * weights
        totals = np.maximum(self._targets.sum(axis=1), np.finfo(np.float64).tiny)
        shares = totals / totals.sum()
        self._null_levels = np.log(shares)
        self._usual = np.eye(2 * count, count) * (1 - shares)
        self._level_sds = np.maximum(totals, 1) ** -0.5
        # Under the curvature where there is no signal, so that the search has steps of about one.
        curvature = (inputs.T * weights) @ inputs / count + np.eye(2 * count) / _OWN_SD**2
        values, vectors = np.linalg.eigh(curvature)
        self._whitening = vectors / np.sqrt(values)
        self._inputs = np.ascontiguousarray(inputs.T)

    def _unpack(self, point: Floats) -> tuple[Floats, Floats]:
        count = len(self._targets)
        moves = self._whitening @ point[count:].reshape(2 * count, count)
        return self._usual + moves, self._null_levels + self._level_sds * point[:count]

    def _loss(self, point: Floats) -> tuple[float, Floats]:
        """The negative log posterior and its gradient, with the shared factor profiled out."""
        found, levels = self._unpack(point)
        logits = found.T @ self._inputs + levels[:, None]
        logits -= logits.max(axis=0)
        chances = np.exp(logits)
        totals = chances.sum(axis=0)
        errors = chances * (self._weights / totals) - self._targets
        moves, usual = found - self._usual, self._usual
        shared = np.vdot(moves, usual) / (np.vdot(usual, usual) + (_OWN_SD / _SHARED_SD) ** 2)
        pulls = (moves - shared * usual) / _OWN_SD**2
        loss = self._weights @ np.log(totals) - np.vdot(self._targets, logits)
        by_weights = self._whitening.T @ (self._inputs @ errors.T + pulls)
        gradient = np.append(self._level_sds * errors.sum(axis=1), by_weights)
        return float(loss + np.vdot(moves, pulls) / 2), gradient

    def mode(self) -> tuple[Floats, Floats]:
        """The weights and the intercepts."""
        start = np.zeros(len(self._targets) + self._usual.size)
        options = {"gtol": _TOLERANCE, "ftol": math.ulp(1), "maxiter": _MAX_STEPS}
        result = optimize.minimize(self._loss, start, jac=True, method="L-BFGS-B", options=options)
        return self._unpack(result.x)
