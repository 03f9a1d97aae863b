"""Ridge regression by conjugate gradients, on cached columns too many for a Gram matrix."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._support.types import Floats
from ...kernels.rounding import MIN_SHARE
from .cholesky import Factor
from .systems import Ridge, System, shared_leverage

_TOLERANCE = 1e-8  # Of the right-hand side. Results then agree to rounding across storages.
_MAX_STEPS = 300  # Beyond these the solution so far stands, which only shrinks it more.


class GradientSystem(System):
    """A system with no Gram matrix. It gives all columns one γ, and shares leverage by weight.

    One random probe v gives their mean γ, as 1 - vᵀM⁻¹v / vᵀv (Hutchinson, 1990).
    """

    def _read(self) -> None:
        self._scores = self.columns.sums(self.working.precision.times(self.working.response))

    def _inverse_times(self, scale: Floats, vector: Floats) -> Floats:
        columns, precision = self.columns, self.working.precision

        def multiply(v: Floats) -> Floats:
            return v + scale * columns.sums(precision.times(columns.product(scale * v)))

        system = LinearOperator((len(scale), len(scale)), multiply, dtype=float)
        solution, _ = cg(system, vector, rtol=_TOLERANCE, maxiter=_MAX_STEPS)
        return solution

    def solve(self, scale: Floats) -> Ridge:
        size = len(scale)
        mean = scale * self._inverse_times(scale, scale * self._scores)
        probe = np.random.default_rng(0).choice([-1.0, 1.0], size)
        gamma = 1 - float(probe @ self._inverse_times(scale, probe)) / size
        gamma = max(min(gamma, (len(self.working.response) - 1) / size), MIN_SHARE)
        residual = self.working.response - self.fitted(mean)
        rss = float(self.working.precision.times(residual) @ residual)
        return Ridge(mean, Factor(np.zeros((0, 0)), np.full(size, 1 - gamma), 1.0), scale, rss)

    def one_minus_leverage(self, ridge: Ridge) -> Floats:
        return shared_leverage(self.working.weights, ridge.edf)
