"""The solve in the columns: through the Gram matrix of the working set."""

import math

import numpy as np

from ..._support.types import Floats, Reals
from ...kernels.ep.ridge import SolvedSystem, share_leverage, solve_cached
from ...kernels.records import MIN_SHARE, Posterior, Sites, WorkingResponse
from .base import CHEAP_WORK, MIN_WEIGHT, RidgeSolver, with_intercept
from .columns import CachedColumns, Columns
from .tuning import RidgePath, RidgeTerms

_EXACT_WORK = 5e8  # Exact leverages cost as much as a Gram matrix. Beyond this, all rows are alike.
_MAX_ROWS_EACH = 100  # And so they are with more rows than this for each column.
_STALE_FACTOR = 2.0  # Leverages are taken again when their sum has changed by this factor.
_HIGH_LEVERAGE = 0.5  # Such a row mostly fits itself, and a stale leverage would throw it far out.


class PrimalSolver(RidgeSolver):
    """Columns outside the working set have no effect.

    With S = (D / σ²)^½ and M = I + S ZᵀWZ S, the mean is S M⁻¹ S ZᵀW response, 1 - γ is the
    diagonal of M⁻¹, and row i has the leverage wᵢ zᵢᵀ S M⁻¹ S zᵢ.
    """

    def __init__(self, columns: Columns) -> None:
        size = len(columns.features) + 1
        super().__init__(size, columns.work + size**3)
        self.columns = columns
        self._gram: Reals = np.zeros((0, 0))
        self._gram_weights: Floats | None = None
        self._sums = np.zeros(0)
        self._summed: WorkingResponse | None = None
        # When they were last exact: the odds of each leverage over its weight, and their sum.
        self._leverage_odds = np.zeros(0)
        self._edf = math.inf

    @property
    def small_cache(self) -> CachedColumns | None:
        """Its columns, if they are so few that one kernel makes a whole solve."""
        columns = self.columns
        return columns if self.work <= CHEAP_WORK and isinstance(columns, CachedColumns) else None

    def _gram_under(self, weights: Floats) -> Reals:
        """It is made again only for new weights."""
        if self._gram_weights is not weights or self._gram.dtype != self.dtype:
            self._gram = self.columns.gram(weights, self.dtype).astype(self.dtype, copy=False)
            self._gram_weights = weights
        return self._gram

    def _factorize(
        self, working: WorkingResponse, scale: Floats, invert: bool
    ) -> tuple[SolvedSystem, Reals]:
        if working is not self._summed:
            self._sums = self.columns.sums(working.weights * working.response)
            self._summed = working
        gram = self._gram_under(working.weights)
        return self._solve_system(gram, scale, scale * self._sums, invert)

    def _try_residual(self, working: WorkingResponse, sites: Sites) -> Floats | None:
        scale = site_scales(working, sites)
        solved, _ = self._factorize(working, scale, invert=False)
        if not self._is_accurate(solved):
            return None
        return working.response - self.columns.product(scale * solved.solution)

    def _try_posterior(self, working: WorkingResponse, sites: Sites) -> Posterior | None:
        if cache := self.small_cache:
            return solve_cached(cache.Zt, cache.cache_idx, working, sites.variances)
        scale = site_scales(working, sites)
        solved, inverse = self._factorize(working, scale, invert=True)
        if not self._is_accurate(solved):
            return None
        mean = scale * solved.solution
        gamma = 1 - solved.inverse_diagonal
        edf = max(float(gamma.sum()), MIN_SHARE)
        return Posterior(
            mean=mean[:-1],
            intercept=float(mean[-1]),
            gamma=gamma[:-1],
            one_minus_gamma=solved.inverse_diagonal[:-1],
            residual=working.response - self.columns.product(mean),
            one_minus_leverage=self._one_minus_leverage(working.weights, scale, inverse, edf),
            noise_var=working.noise_var,
            outside_information=0.0,
        )

    def _one_minus_leverage(
        self, weights: Floats, scale: Floats, inverse: Reals, edf: float
    ) -> Floats:
        """Exact, or in the proportions that they had when last exact. They sum to ``edf``."""
        columns = self.columns
        n = len(weights)
        affordable = columns.work <= _EXACT_WORK and n <= _MAX_ROWS_EACH * len(scale)
        if not (affordable and isinstance(columns, CachedColumns)):
            return share_leverage(np.ones(n), weights, edf)
        if max(edf / self._edf, self._edf / edf) > _STALE_FACTOR:
            exact = np.maximum(1 - columns.leverages(weights, scale, inverse), MIN_SHARE)
            self._leverage_odds = (1 / exact - 1) / np.maximum(weights, MIN_WEIGHT)
            self._edf = edf
            return exact
        shared = share_leverage(self._leverage_odds, weights, edf)
        (rows,) = (shared < 1 - _HIGH_LEVERAGE).nonzero()
        if len(rows):
            leverages = columns.on_rows(rows).leverages(weights[rows], scale, inverse)
            shared[rows] = np.maximum(1 - leverages, MIN_SHARE)
        return shared

    def ridge_path(self, working: WorkingResponse) -> RidgePath:
        weighted = working.weights * working.response
        sums = self.columns.sums(weighted)
        squares = float(weighted @ working.response)
        gram = self._gram_under(working.weights)
        is_penalized = np.ones(len(sums))
        is_penalized[-1] = 0  # The columns are centred, so the intercept is zero.

        def at(penalty: float) -> RidgeTerms:
            scale = is_penalized * penalty**-0.5
            solved, _ = self._solve_system(gram, scale, scale * sums, invert=False)
            return RidgeTerms(solved.log_det, squares - solved.explained)

        return at


def site_scales(working: WorkingResponse, sites: Sites) -> Floats:
    """The diagonal of S."""
    return np.sqrt(with_intercept(sites.variances, working.intercept_var) / working.noise_var)
