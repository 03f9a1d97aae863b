"""Penalised cubic splines, with smoothness by generalised cross-validation."""

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from .._support.types import Array
from .links import LinearLink, Link, SplineLink, standardize

_MAX_KNOTS = 25
_PENALTIES = np.geomspace(1e-7, 1e5, 49)
_DOF_COST = 1.4  # Plain GCV undersmooths now and then; a higher price is the usual guard.


def _place_knots(z: Array) -> Array:
    """At quantiles, drawn a little towards even spacing so that long tails get some too."""
    ordered = np.sort(z) if z.any() else np.linspace(-1, 1, len(z))
    count = int(np.clip(len(z) // 10, 2, _MAX_KNOTS))
    rank, extent = np.linspace(0, 1, len(z)), (ordered - ordered[0]) / np.ptp(ordered)
    knots = np.interp(np.linspace(0, 1, count + 1), 0.75 * rank + 0.25 * extent, ordered)
    inner = knots[1:-1][(np.diff(knots)[:-1] > 1e-3) & (knots[1:-1] < ordered[-1] - 1e-3)]
    return np.concatenate([np.full(4, ordered[0]), inner, np.full(4, ordered[-1])])


def _roughness(knots: Array) -> Array:
    """The matrix of ∫ f″², by the trapezoid rule."""
    operator = np.eye(len(knots) - 4)
    for order in (1, 2):
        gaps = knots[4:-order] - knots[order:-4]
        operator = (4 - order) * (operator[1:] - operator[:-1]) / gaps[:, None]
    return operator.T * (knots[4:-2] - knots[2:-4]) / 2 @ operator


class Smoother:
    """A spline fitted to y against an index, under weights."""

    def __init__(self, index: Array, y: Array, weights: Array) -> None:
        self.weights = weights = weights / weights.sum()
        self.z, self.units = standardize(index, weights)
        self.knots = _place_knots(self.z)
        self.basis = BSpline.design_matrix(self.z, self.knots, 3, extrapolate=True)
        self.transposed = self.basis.T
        gram, penalty = self._gram(), _roughness(self.knots)
        penalty *= gram.trace() / penalty.trace()
        # In a basis that makes both matrices diagonal, each penalty costs only a division.
        both = gram + penalty + 1e-13 * np.eye(len(gram))
        seen, rotation = linalg.eigh(gram, both, check_finite=False)
        seen = seen.clip(1e-12, 1)
        rotated = rotation.T @ (self.transposed @ (weights * y))
        inverse = 1 / (seen + _PENALTIES[:, None] * (1 - seen))
        squared_error = weights @ y**2 - (inverse * (2 - seen * inverse)) @ rotated**2
        dof = inverse @ seen
        slack = np.maximum(1 - _DOF_COST * dof * (weights @ weights), 1e-3)
        gcv = np.maximum(squared_error, 1e-14) / slack**2
        best = np.flatnonzero(gcv <= gcv.min() * (1 + 1e-9))[-1]
        self.dof = float(dof[best])
        self.solver = rotation * inverse[best] @ rotation.T
        self.coefficients = rotation @ (inverse[best] * rotated)
        self.fitted = self.basis @ self.coefficients

    def _gram(self) -> Array:
        """BᵀWB, from the four neighbouring basis functions that are nonzero at each row."""
        size = len(self.knots) - 4
        values, first = self.basis.data.reshape(-1, 4).T, self.basis.indices[::4].astype(np.intp)
        gram = np.zeros(size * size)
        for a in range(4):
            weighted = self.weights * values[a]
            for b in range(a + 1):
                sums = np.bincount(first, weighted * values[b], size - 3)
                gram[a * size + b :: size + 1][: size - 3] += sums
        lower = gram.reshape(size, size)
        return lower + lower.T - np.diag(lower.diagonal())

    @property
    def slope(self) -> Array:
        """The derivative at each row, by the index in its own units."""
        spline = BSpline.construct_fast(self.knots, self.coefficients, 3)
        return spline(self.z, 1) / self.units["index_scale"]

    def unexplained(self, vectors: Array) -> Array:
        """What the same smoothing leaves of each vector, one to a row."""
        return (
            vectors
            - (self.basis @ (self.solver @ (self.transposed @ (vectors * self.weights).T))).T
        )

    def link(self, bounds: tuple[float, float]) -> Link:
        """The fitted curve. Its ends go on at the mean slope of the outer fifths of the data."""
        spline = BSpline.construct_fast(self.knots, self.coefficients, 3)
        low, high = self.knots[0], self.knots[-1]
        inner_low, inner_high = np.quantile(self.z, [0.2, 0.8])
        points = np.array([low, max(inner_low, low + 0.5), min(inner_high, high - 0.5), high])
        slopes = np.diff(spline(points))[::2] / np.diff(points)[::2]
        return SplineLink(
            knots=self.knots,
            coefficients=self.coefficients,
            end_slopes=(float(slopes[0]), float(slopes[1])),
            bounds=bounds,
            **self.units,
        )


def fit_spline(index: Array, y: Array, weights: Array, bounds: tuple[float, float]) -> Link:
    """A smooth estimate of the mean of y."""
    if not standardize(index, weights)[0].any():
        return LinearLink(intercept=float(weights @ y), slope=0.0)
    return Smoother(index, y, weights).link(bounds)
