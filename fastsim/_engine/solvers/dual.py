"""The solve in the rows: through the n × n Gram matrix of all columns."""

import math
from copy import copy

import numpy as np

from ..._support.types import Floats, Ints, Reals
from ...kernels.ep.ridge import SolvedSystem, quadratic_forms
from ...kernels.records import MIN_SHARE, Posterior, Sites, WorkingResponse
from .base import MIN_WEIGHT, RidgeSolver, with_intercept
from .columns import CachedColumns, cache_columns
from .tuning import RidgePath, RidgeTerms


class DualSolver(RidgeSolver):
    """Columns outside the working set share one variance, so Z Zᵀ is made only once.

    With R = (W / σ²)^½ and M = I + R Z D Zᵀ R, the residual is R⁻¹ M⁻¹ R response, and 1 - h is the
    diagonal of M⁻¹. Column j has the mean dⱼ zⱼᵀ R² residual, and γⱼ = dⱼ zⱼᵀ R M⁻¹ R zⱼ.
    """

    columns: CachedColumns

    def __init__(self, columns: CachedColumns) -> None:
        n = columns.Z.shape[0]
        super().__init__(n, n**2 * max(n, len(columns.features)))
        self.columns = columns
        self._gram: Reals = np.zeros((0, 0))
        self._n_varying = int(np.count_nonzero(columns.Z.scale))

    def on(self, features: Ints) -> "DualSolver":
        """For another working set, with the same Z Zᵀ."""
        other = copy(self)
        other.columns = cache_columns(self.columns.Z, features, self.columns)
        return other

    def _row_gram(self) -> Reals:
        if not len(self._gram) or self._gram.dtype != self.dtype:
            self._gram = np.ascontiguousarray(self.columns.Z.row_gram(self.dtype), self.dtype)
        return self._gram

    def _factorize(
        self, working: WorkingResponse, sites: Sites, precisions: Floats, invert: bool
    ) -> tuple[SolvedSystem, Reals]:
        roots = np.sqrt(precisions)
        beyond_shared = with_intercept(sites.variances - sites.shared_var, working.intercept_var)
        extra = self.columns.scaled(precisions, np.sqrt(beyond_shared), self.dtype)
        scale = roots * math.sqrt(sites.shared_var)
        n = len(roots)
        gram = self._row_gram() if sites.shared_var else np.zeros((n, n), self.dtype)
        return self._solve_system(gram, scale, roots * working.response, invert, extra)

    def _try_residual(self, working: WorkingResponse, sites: Sites) -> Floats | None:
        precisions = _row_precisions(working)
        solved, _ = self._factorize(working, sites, precisions, invert=False)
        return solved.solution / np.sqrt(precisions) if self._is_accurate(solved) else None

    def _try_posterior(self, working: WorkingResponse, sites: Sites) -> Posterior | None:
        precisions = _row_precisions(working)
        solved, inverse = self._factorize(working, sites, precisions, invert=True)
        if not self._is_accurate(solved):
            return None
        roots = np.sqrt(precisions)
        variances = with_intercept(sites.variances, working.intercept_var)
        mean = variances * self.columns.sums(roots * solved.solution)
        scaled = self.columns.scaled(precisions, np.sqrt(variances), self.dtype)
        gamma = quadratic_forms(inverse, scaled, False)
        one_minus_leverage = np.maximum(solved.inverse_diagonal, MIN_SHARE)
        # The leverages add up to the γ of all the columns, which gives the mean of the others.
        edf = len(one_minus_leverage) - one_minus_leverage.sum()
        outside_edf = max(float(edf - gamma.sum()), MIN_SHARE)
        n_outside = max(self._n_varying - len(sites.variances), 1)
        return Posterior(
            mean=mean[:-1],
            intercept=float(mean[-1]),
            gamma=gamma[:-1],
            one_minus_gamma=np.maximum(1 - gamma[:-1], MIN_SHARE),
            residual=solved.solution / roots,
            one_minus_leverage=one_minus_leverage,
            noise_var=working.noise_var,
            outside_information=outside_edf / n_outside / (sites.shared_var or 1),
        )

    def ridge_path(self, working: WorkingResponse) -> RidgePath:
        roots = np.sqrt(working.weights)
        vector = roots * working.response

        def at(penalty: float) -> RidgeTerms:
            scale = roots * penalty**-0.5
            solved, _ = self._solve_system(self._row_gram(), scale, vector, invert=False)
            return RidgeTerms(solved.log_det, solved.explained)

        return at


def _row_precisions(working: WorkingResponse) -> Floats:
    return np.maximum(working.weights, MIN_WEIGHT) / working.noise_var
