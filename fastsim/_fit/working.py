"""The working linear regression that approximates the model during one run of propagation."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._support.types import Floats, Ints
from ..kernels.rounding import TINY
from ..kernels.settings import MAX_GROUP_RATIO

MIN_WEIGHT = 1e-24  # Weights must be positive, to recover a residual from a whitened one.
_GROUP_RATIOS = np.append(0, MAX_GROUP_RATIO / 3.0 ** np.arange(6))  # Neighbours fit alike.


class RowPrecision(NamedTuple):
    """P = (W⁻¹ + τ M Mᵀ)⁻¹, where M marks the groups: a random intercept (Laird and Ware, 1982).

    P = TᵀT, and T takes a share of its group's mean off each row, and then multiplies it by √w.
    With τ = 0 the rows are independent. Every method works along the last axis.
    """

    weights: Floats  # They sum to the number of rows.
    groups: Ints | None = None
    ratio: float = 0.0  # τ: the intercepts' variance over the noise's.

    @property
    def roots(self) -> Floats:
        return np.sqrt(np.maximum(self.weights, MIN_WEIGHT))

    def times(self, values: Floats) -> Floats:
        if not self.ratio:
            return self.weights * values
        return self.roots * self._along_groups(self.roots * values, -1)

    def centred(self, values: Floats) -> Floats:
        """The values minus their generalised least squares mean."""
        shares = self.times(np.ones(len(self.weights)))
        return values - (values @ shares / shares.sum())[..., None]

    def whiten(self, values: Floats) -> Floats:
        return self._along_groups(self.roots * values, -1 / 2)

    def unwhiten(self, values: Floats) -> Floats:
        return self._along_groups(values, 1 / 2) / self.roots

    def _along_groups(self, values: Floats, power: float) -> Floats:
        """Multiply the part along each group's √w by a power of 1 + τ Σ w."""
        if not self.ratio:
            return values
        roots, places = self.roots, np.arange(len(self.weights) + 1)
        members = sparse.csr_array((roots, self.groups, places))
        totals = roots @ members + TINY
        factors = ((1 + self.ratio * totals) ** power - 1) / totals
        return values + (values @ members * factors) @ members.T


class Working(NamedTuple):
    """response = b + Z β + noise, where the noise has the covariance σ² P⁻¹."""

    response: Floats  # Of weighted mean zero and variance one.
    precision: RowPrecision
    scale: float  # One unit of the response, in the units of the link's values.
    dispersion: float = 1.0  # The variance of a null column's score, over that implied by P.
    least_noise: float = 0.0  # The σ² that the likelihood implies. An estimate may only be larger.

    @property
    def weights(self) -> Floats:
        return self.precision.weights

    def under(self, weights: Floats) -> "Working":
        return self._replace(precision=self.precision._replace(weights=weights))

    def in_groups(self, groups: Ints | None, errors: Floats, n_rows: float) -> "Working":
        """With the random intercept that makes the ``errors`` likeliest.

        τ is bounded, so that near copies of a row cannot outweigh the rest. The groups' means may
        then vary more than P implies, and the dispersion accounts for the excess.
        """
        if groups is None:
            return self
        weights = self.weights
        errors = errors - weights @ errors / n_rows
        totals = np.bincount(groups, weights) + TINY
        between = np.bincount(groups, weights * errors) ** 2 / totals
        within = max(float(weights @ errors**2 - between.sum()), 0.0)
        stretches = 1 + np.outer(_GROUP_RATIOS, totals)
        squares = within + np.sum(between / stretches, axis=1) + TINY
        best = int(np.argmin(n_rows * np.log(squares) + np.log(stretches).sum(axis=1)))
        informations = totals / stretches[best]
        of_means = informations @ (between / stretches[best]) / informations.sum()
        return self._replace(
            precision=RowPrecision(weights, groups, float(_GROUP_RATIOS[best])),
            dispersion=max(self.dispersion, float(of_means * n_rows / squares[best])),
        )
