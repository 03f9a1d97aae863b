"""The solve by conjugate gradients, on cached columns that are too many for a Gram matrix."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._support.types import Floats
from ...kernels.ep.ridge import share_leverage
from ...kernels.records import MIN_SHARE, Posterior, Sites, WorkingResponse
from .base import RidgeSolver, with_intercept
from .columns import CachedColumns
from .primal import site_scales
from .tuning import RidgePath, RidgeTerms

_TOLERANCE = 1e-8  # Of the right-hand side. Results then agree to rounding across storages.
_MAX_STEPS = 300  # Beyond these the solution so far stands, which only shrinks it more.


class GradientSolver(RidgeSolver):
    """It solves `PrimalSolver`'s system, and counts all rows as alike, and all columns.

    One random probe v gives their mean γ, as 1 - vᵀM⁻¹v / vᵀv (Hutchinson, 1990).
    """

    columns: CachedColumns

    def __init__(self, columns: CachedColumns) -> None:
        super().__init__(0, columns.work)
        self.columns = columns

    def _inverse_times(self, weights: Floats, scale: Floats, vector: Floats) -> Floats:
        def multiply(v: Floats) -> Floats:
            return v + scale * self.columns.sums(weights * self.columns.product(scale * v))

        system = LinearOperator((len(scale), len(scale)), multiply, dtype=float)
        solution, _ = cg(system, vector, rtol=_TOLERANCE, maxiter=_MAX_STEPS)
        return solution

    def _mean(self, working: WorkingResponse, scale: Floats) -> Floats:
        sums = self.columns.sums(working.weights * working.response)
        return scale * self._inverse_times(working.weights, scale, scale * sums)

    def _try_residual(self, working: WorkingResponse, sites: Sites) -> Floats:
        mean = self._mean(working, site_scales(working, sites))
        return working.response - self.columns.product(mean)

    def _try_posterior(self, working: WorkingResponse, sites: Sites) -> Posterior:
        weights = working.weights
        scale = site_scales(working, sites)
        mean = self._mean(working, scale)
        size = len(scale)
        probe = np.random.default_rng(0).choice([-1.0, 1.0], size)
        gamma = 1 - float(probe @ self._inverse_times(weights, scale, probe)) / size
        gamma = max(min(gamma, (len(weights) - 1) / size), MIN_SHARE)
        return Posterior(
            mean=mean[:-1],
            intercept=float(mean[-1]),
            gamma=np.full(size - 1, gamma),
            one_minus_gamma=np.full(size - 1, 1 - gamma),
            residual=working.response - self.columns.product(mean),
            one_minus_leverage=share_leverage(np.ones(len(weights)), weights, size * gamma),
            noise_var=working.noise_var,
            outside_information=0.0,
        )

    def ridge_path(self, working: WorkingResponse) -> RidgePath:
        """The determinant is that of equal singular values. Later solves correct the penalty."""
        weighted = working.weights * working.response
        sums = self.columns.sums(weighted)
        rank = min(len(sums), len(weighted))
        eigenvalue = (float(np.vdot(self.columns.Zt, self.columns.Zt)) + len(weighted)) / rank

        def at(penalty: float) -> RidgeTerms:
            scale = with_intercept(np.full(len(sums) - 1, penalty**-0.5), 0.0)
            explained = scale * sums @ self._inverse_times(working.weights, scale, scale * sums)
            squares = float(weighted @ working.response - explained)
            return RidgeTerms(rank * math.log1p(eigenvalue / penalty), squares)

        return at
