"""The state of propagation on one system of moments, and its iteration to the fixed point."""

import numpy as np

from ..._data.columns import MIN_NOISE_32
from ..._support.interrupts import checkpoint
from ..._support.types import Floats, Ints, Reals
from ...kernels.prior import Prior
from ...kernels.propagation import (
    INEXACT,
    LEAST_NOISE,
    N_NUMBERS,
    NOISE,
    SETTLED,
    Sites,
    propagate,
    update_sites,
)
from ...kernels.settings import TOLERANCE
from ..constraints import Constraints
from .base import Others, room_for_cavities
from .cholesky import MIN_TILED, Factor, factorize
from .systems import KEPT_VAR, NOISE_STEP, Ridge, System

_MAX_ITERATIONS = 30  # In one run. Most take under ten, and the next run goes on from there.
_FAR = 1e50  # From any mean, so that the first solve of a run is never its last.


class Propagation:
    """Propagation on moments alone, with no access to the rows."""

    prior: Prior
    system: System

    def __init__(self, constraints: Constraints | None) -> None:
        self._constraints = constraints
        self._numbers = np.zeros(N_NUMBERS)
        self._is_exact = False  # Whether float32 has proved too inexact.

    def _make_room(self, features: Ints, others: Others) -> None:
        self.cavities, self.hints, is_kept = room_for_cavities(self._constraints, features, others)
        variances, mean, one_minus_gamma = np.zeros((3, len(is_kept)))
        variances[is_kept] = KEPT_VAR
        self.sites = Sites(variances, is_kept, mean, one_minus_gamma, self._numbers)

    def _scale(self) -> Floats:
        return np.sqrt(self.sites.variances / self._numbers[NOISE])

    def _settle(self) -> Ridge:
        """Iterate on the moments, to the fixed point."""
        at_once = _MAX_ITERATIONS if len(self.sites.mean) < MIN_TILED else 1
        self.sites.mean[:] = _FAR
        n_left = _MAX_ITERATIONS
        while True:
            checkpoint()
            end, inverse = self._iterate(at_once, TOLERANCE if n_left > 0 else np.inf)
            if end == INEXACT or self._numbers[NOISE] < MIN_NOISE_32:
                self._is_exact = True
                if self.system.use_float64():
                    continue
            if end == SETTLED:
                factor = Factor(inverse, self.sites.one_minus_gamma, 1.0)
                return Ridge(self.sites.mean, factor, self._scale(), np.nan)
            if end == INEXACT:
                self._numbers[NOISE] *= NOISE_STEP
                self._numbers[LEAST_NOISE] = self._numbers[NOISE]
            else:
                n_left -= at_once

    def _iterate(self, count: int, tolerance: float) -> tuple[int, Reals]:
        """The exit status and L⁻¹. A single iteration shares its factorisation among threads."""
        moments = self.system.moments
        state = moments, self.sites, self.cavities, self.prior, self.hints
        if count > 1:
            inverse = np.empty_like(moments.gram)
            return propagate(*state, inverse, tolerance, count), inverse
        inverse, self.sites.one_minus_gamma[:], inflation = factorize(moments.gram, self._scale())
        return update_sites(*state, inverse, inflation, tolerance), inverse
