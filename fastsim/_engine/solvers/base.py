"""What every ridge solver offers.

With the weights W, the noise σ² and the sites' variances D, let B = (W / σ²)^½ Z D^½. A solver
factorises M = I + BᵀB, or M = I + BBᵀ. No variance is ever inverted, so one may be zero.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import TypeVar

import numpy as np

from ..._support.limits import check_memory
from ..._support.types import Floats, Precision, Reals
from ...kernels.ep.ridge import (
    MAX_INFLATION_32,
    MAX_INFLATION_64,
    NOISE_STEP,
    SolvedSystem,
    solve_system,
)
from ...kernels.records import Observations, Posterior, Sites, WorkingResponse
from .columns import Columns
from .tiles import MIN_TILES, TILE, solve_in_tiles
from .tuning import RidgePath, TunedRidge, tune_ridge

CHEAP_WORK = 4e6  # Operations in a solve of half a millisecond, which no trick is worth shortening.
MIN_WEIGHT = 1e-24  # A row must have some, for its residual to be read from the solve.
MIN_NOISE_32 = 1e-5  # Of y's variance. With less noise, float32's rounding could show.
_N_MATRICES = 7  # Held at the peak: the old and the new, their sums in float64, and the factors.

Result = TypeVar("Result")


class Solver(ABC):
    """What the loop asks of one."""

    columns: Columns  # The working set's.
    work: float  # The operations in a solve.

    @abstractmethod
    def tune(self, working: WorkingResponse, observations: Observations) -> TunedRidge:
        """Ridge regression on all the columns that it can use."""

    @abstractmethod
    def solve(self, working: WorkingResponse, sites: Sites) -> Posterior:
        """N(μ, Σ), with Σ = (ZᵀWZ / σ² + D⁻¹)⁻¹ and μ = Σ (ZᵀW response / σ² + D⁻¹ m)."""

    @abstractmethod
    def residual(self, working: WorkingResponse, sites: Sites) -> Floats:
        """For a fold's weights, and with no trace on the next `solve`."""


class RidgeSolver(Solver):
    """One that takes sites with no means."""

    def __init__(self, size: int, work: float) -> None:
        """``size`` is the Gram matrix's side."""
        self.work, self._size = work, size
        self._use(np.float32 if work > CHEAP_WORK else np.float64)

    def _use(self, dtype: Precision) -> None:
        n_floats = _N_MATRICES * self._size**2 / (2 if dtype == np.float32 else 1)
        check_memory(n_floats, f"A Gram matrix of side {self._size:,}", "Use a machine with more.")
        self.dtype = dtype

    @abstractmethod
    def ridge_path(self, working: WorkingResponse) -> RidgePath: ...

    @abstractmethod
    def _try_posterior(self, working: WorkingResponse, sites: Sites) -> Posterior | None:
        """None if the precision at hand is not enough."""

    @abstractmethod
    def _try_residual(self, working: WorkingResponse, sites: Sites) -> Floats | None:
        """Likewise."""

    def tune(self, working: WorkingResponse, observations: Observations) -> TunedRidge:
        n_varying = int(np.count_nonzero(self.columns.Z.scale))
        return tune_ridge(self.ridge_path(working), int(observations.n_rows), n_varying)

    def solve(self, working: WorkingResponse, sites: Sites) -> Posterior:
        return self._in_safe_precision(self._try_posterior, working, sites)

    def residual(self, working: WorkingResponse, sites: Sites) -> Floats:
        other = copy(self)
        return other._in_safe_precision(other._try_residual, working, sites)

    def _in_safe_precision(
        self,
        attempt: Callable[[WorkingResponse, Sites], Result | None],
        working: WorkingResponse,
        sites: Sites,
    ) -> Result:
        """Solve in the cheapest precision that is safe. Beyond float64's, assume more noise."""
        if working.noise_var < MIN_NOISE_32 and self.dtype == np.float32:
            self._use(np.float64)
        while (result := attempt(working, sites)) is None:
            if not math.isfinite(working.noise_var):
                raise ValueError("Products of the columns of X overflow float64. Rescale X.")
            if self.dtype == np.float64:
                working = working._replace(noise_var=NOISE_STEP * working.noise_var)
            self._use(np.float64)
        return result

    def _solve_system(
        self, gram: Reals, scale: Floats, vector: Floats, invert: bool, extra: Reals | None = None
    ) -> tuple[SolvedSystem, Reals]:
        """See `solve_system`. The matrix is its L⁻¹, with ``invert``."""
        out = np.empty(gram.shape, self.dtype)
        if extra is None:
            extra = out[:0]
        solve = solve_in_tiles if len(out) >= MIN_TILES * TILE else solve_system
        return solve(gram, scale, extra, vector, invert, out), out

    def _is_accurate(self, solved: SolvedSystem) -> bool:
        limit = MAX_INFLATION_32 if self.dtype == np.float32 else MAX_INFLATION_64
        return solved.inflation <= limit


def with_intercept(values: Floats, intercept: float) -> Floats:
    """The intercept is a solver's last column."""
    return np.concatenate((values, (intercept,)))
