"""Robust Gauss-Newton steps for an index model on a few standardised features."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from .._link.links import KnownLink
from .._link.smoother import Smoother
from .._start.problem import Problem
from .._support.lazy import lazy
from .._support.types import Array

_HUBER = 2.0  # In units of the residuals' scale.
_TIES = 0.1  # With this share of the rows at one value of y, a median residual can collapse.
_MAX_STEPS = 30
_LEAST_NOISE = 1e-3  # Of y. In an exact fit, columns that explain nothing must still be pruned.


def most_parameters(shape: tuple[int, int]) -> int:
    """Few enough to estimate, and to hold beside X."""
    n, p = shape
    return int(max(min(n // 4, 1000, np.clip(n * p // 8, 2**22, 2**25) // n), 1))


@dataclass(frozen=True)
class Sample:
    """One fold's training rows."""

    rows: Any
    y: Array
    weights: Array
    discrete: bool
    link: KnownLink | None

    @classmethod
    def of(cls, problem: Problem, fold: int) -> "Sample":
        weights, y = problem.folds.train[fold], problem.y
        rows, ties = np.flatnonzero(weights), np.unique(y, return_counts=True)[1].max()
        return cls(rows, y[rows], weights[rows], ties > max(_TIES * len(y), 2), problem.link)


@dataclass(frozen=True)
class Features:
    """Rows of ``values`` are raw features less ``mean``, times ``scale``, on the training rows."""

    values: Array
    mean: Array
    scale: Array


class _FixedCurve:
    """A known link, in the place of a `Smoother`."""

    dof = 0.0

    def __init__(self, link: KnownLink, index: Array) -> None:
        self.fitted = link(index)
        # A secant about as wide as the index is uncertain serves links with jumps as well.
        gap = max(index.std(), 1e-12) * len(index) ** (-1 / 3)
        self.slope = (link(index + gap) - link(index - gap)) / (2 * gap)

    def unexplained(self, vectors: Array) -> Array:
        return vectors


class IndexFit:
    """The link at given coefficients, and the linear model of the loss around them."""

    def __init__(self, sample: Sample, features: Features, coef: Array, trust: Array) -> None:
        """``trust`` holds the Huber weights of the last fit."""
        self.sample, self.features = sample, features
        self.curve: Any
        if sample.link is None:
            index = coef @ features.values
            self.coef = coef / index.std()
            self.curve = Smoother(index / index.std(), sample.y, sample.weights * trust)
        else:
            self.coef = coef / np.linalg.norm(coef * features.scale)
            self.curve = _FixedCurve(sample.link, self.coef @ self._seen_by_link(features))
        self.residual = sample.y - self.curve.fitted
        size = np.abs(self.residual)
        # Where y takes few values, most residuals can vanish, and their median with them.
        spread = (
            np.sqrt(sample.weights @ size**2)
            if sample.discrete
            else _robust_scale(size, sample.weights)
        )
        self.spread = max(float(spread), 1e-9)
        self.trust = _HUBER * self.spread / np.maximum(size, _HUBER * self.spread)

    def _seen_by_link(self, features: Features) -> Array:
        """A known link takes the index uncentred."""
        if self.sample.link is None:
            return features.values
        return features.values + (features.mean * features.scale)[:, None]

    def loss(self, spread: float) -> float:
        size = np.abs(self.residual)
        inner = np.minimum(size, _HUBER * spread)
        return float(self.sample.weights @ (inner * (2 * size - inner)))

    @lazy
    def slope(self) -> Array:
        return self.curve.slope

    @lazy
    def pull(self) -> Array:
        """Each row's weighted, clipped residual."""
        return self.sample.weights * self.trust * self.residual

    def jacobian(self, features: Features) -> Array:
        """How features move the fit, less what refitting the link would take back."""
        return self.curve.unexplained(self._seen_by_link(features) * self.slope)

    @lazy
    def influence(self) -> tuple[Array, Array]:
        """The Jacobian J, and the matrix H⁻¹J that maps weighted residuals to a step.

        Steps keep to the sphere: the link would absorb a change of length, or forbids it.
        """
        jacobian = self.jacobian(self.features)
        hessian = jacobian * (self.sample.weights * self.trust) @ jacobian.T
        normal = self.coef if self.sample.link is None else self.coef * self.features.scale**2
        normal = normal / np.linalg.norm(normal)
        size = hessian.trace() / len(normal) + 1e-30
        hessian += size * (np.outer(normal, normal) + 1e-9 * np.eye(len(normal)))
        inverse = linalg.cho_solve(
            linalg.cho_factor(hessian, check_finite=False), np.eye(len(normal)), check_finite=False
        )
        along = inverse @ normal
        return jacobian, (inverse - np.outer(along, along) / (normal @ along)) @ jacobian

    @lazy
    def step(self) -> Array:
        return self.influence[1] @ self.pull

    @lazy
    def variances(self) -> Array:
        """Of each row's `pull`. What leverage hides of a residual is made up at the usual size."""
        jacobian, influence = self.influence
        weights = self.sample.weights
        leverage = np.einsum("ji,ji->i", jacobian, influence) * weights * self.trust
        leverage += self.curve.dof * weights
        hidden = leverage * (self.pull @ (self.trust * self.residual))
        return self.pull**2 + weights**2 * (hidden + _LEAST_NOISE**2)

    def errors(self) -> Array:
        """Sandwich standard errors. Plain ones admit false columns when the noise varies."""
        return np.sqrt(self.influence[1] ** 2 @ self.variances) + 1e-8


def _robust_scale(sizes: Array, weights: Array) -> float:
    order = np.argsort(sizes)
    return 1.4826 * sizes[order[np.searchsorted(np.cumsum(weights[order]), 0.5 - 1e-9)]]


def converge(
    sample: Sample, features: Features, coef: Array, trust: Array
) -> tuple[IndexFit, bool]:
    """Step until the next step is far below the estimate's error. Say whether that was reached."""
    fit = IndexFit(sample, features, coef, trust)
    unit = sample.weights @ sample.weights  # The loss that one parameter explains of unit noise.
    for _ in range(_MAX_STEPS):
        expected = fit.step @ (fit.influence[0] @ fit.pull)
        if expected < 0.05 * unit * fit.spread**2:
            return fit, True
        before = fit.loss(fit.spread)
        turn = np.std(fit.step @ features.values) / np.std(fit.coef @ features.values)
        for length in (1, 0.4, 0.1):
            trial = IndexFit(sample, features, fit.coef + length * fit.step, fit.trust)
            # The link's knots and smoothness move with the index, and jolt the loss a little.
            # So a short step may lose a little. A long one must gain, or it could drift anywhere.
            least = 30 * (length * turn) ** 2 - 1
            if (gain := before - trial.loss(fit.spread)) > least * unit * fit.spread**2:
                break
        else:
            return fit, True
        if gain < 0.1 * unit * fit.spread**2:
            return trial, True
        fit = trial
    return fit, False
