"""A ridge solve by conjugate gradients, on held columns that are too many for a Gram matrix."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._support.types import Array
from ..kernels.records import LEAST_REST, Regression, Solution
from ..kernels.ridge import share_leverage
from .columns import Held
from .routes import RidgeFit, Route, Variances

_TOLERANCE = 1e-8  # Of the right-hand side. Results then agree to rounding across storages.
_MOST_STEPS = 300  # Beyond these the solution so far stands, which only shrinks it more.


class ByGradients(Route):
    """Rows and columns count as alike, and one random probe gives the sum of their leverages."""

    columns: Held

    def __init__(self, columns: Held) -> None:
        super().__init__(0, columns.work)
        self.columns = columns

    def on(self, numbers: Array) -> Route:
        raise NotImplementedError("Its columns are fixed.")

    def _solver(self, weights: Array, scale: Array) -> Any:
        def multiply(v: Array) -> Array:
            return v + scale * self.columns.sums(weights * self.columns.product(scale * v))

        system = LinearOperator((len(scale), len(scale)), multiply, dtype=float)
        return lambda vector: cg(system, vector, rtol=_TOLERANCE, maxiter=_MOST_STEPS)[0]

    def _try(self, regression: Regression, variances: Variances, whole: bool) -> Any:
        response, weights, _, noise, spread, _ = regression
        scale = np.sqrt(np.append(variances.listed, spread) / noise)
        solve = self._solver(weights, scale)
        coefs = scale * solve(scale * self.columns.sums(weights * response))
        residual = response - self.columns.product(coefs)
        if not whole:
            return residual
        probe = np.random.default_rng(0).choice([-1.0, 1.0], len(scale))
        seen = min(1 - probe @ solve(probe) / len(scale), (len(weights) - 1) / len(scale))
        shares = np.full(len(scale), max(seen, LEAST_REST))
        rest = share_leverage(np.ones(len(weights)), weights, float(shares.sum()))
        return Solution(np.array((coefs, shares, 1 - shares)), residual, rest, noise, 0.0)

    def ridge_fit(self, regression: Regression) -> RidgeFit:
        """The determinant is that of equal singular values. Later solves correct the penalty."""
        pull, lines = regression.weights * regression.response, self.columns.lines
        count = min(len(vector := self.columns.sums(pull)), len(pull))
        each = (float(np.vdot(lines, lines)) + len(pull)) / count

        def at(penalty: float) -> tuple[float, float]:
            scale = np.append(np.full(len(vector) - 1, penalty**-0.5), 0)
            explained = scale * vector @ self._solver(regression.weights, scale)(scale * vector)
            return count * math.log1p(each / penalty), pull @ regression.response - explained

        return at
