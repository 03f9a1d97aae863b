"""The moments of a working regression on some columns, with or without a background."""

import math
from typing import NamedTuple

import numpy as np

from ..._data.columns import CHEAP_WORK, CachedColumns, Columns, max_cached
from ..._data.standardized import Standardized
from ..._support.limits import check_memory
from ..._support.parallel import spans
from ..._support.types import Floats, Mask, Precision, Reals
from ...kernels.inference.forward import NormalEquations
from ...kernels.propagation import Moments
from ...kernels.ridge import posterior_mean, quadratic_forms, share_leverage
from ...kernels.rounding import MIN_LOSS, MIN_SHARE
from ...kernels.settings import RIDGE_STEP
from ..working import Working
from .cholesky import Factor, factorize

KEPT_VAR = 1e3  # Of an unpenalised effect, over y's. It shrinks by under 1 / (1000 n).
# How far a factorisation may inflate rounding, and still leave each pivot two or three digits.
_MAX_INFLATION = {np.float32: 2e4, np.float64: 1e13}
NOISE_STEP = 100.0  # By this factor a solve assumes more noise, if float64 is not enough.
_MAX_RIDGE_STEPS = 8  # Most starts take two.
_N_MATRICES = 7  # Held at the peak: the old and the new, their sums in float64, and the factors.
_MIN_SIDE_32 = 128  # A smaller matrix is factorised as fast in float64.
# Exact leverages cost as much as a Gram matrix. Beyond so many operations, or so many rows for
# each column, they go with the rows' weights alone.
_EXACT_WORK, _MAX_ROWS_EACH = 5e8, 100


class Ridge(NamedTuple):
    """The posterior under given sites. The intercept is last."""

    mean: Floats
    factor: Factor
    scale: Floats  # The roots of the sites' variances over the noise's.
    rss: float

    @property
    def edf(self) -> float:
        return max(len(self.mean) - float(self.factor.diagonal.sum()), MIN_SHARE)


def check_room(side: int, dtype: Precision) -> None:
    n_floats = _N_MATRICES * side**2 / (2 if dtype == np.float32 else 1)
    check_memory(n_floats, f"A Gram matrix of side {side:,}", "Use a machine with more.")


class System:
    """A regression on some columns only. Products are in float32 while that is exact enough."""

    moments: Moments

    def __init__(
        self,
        columns: Columns,
        working: Working,
        n_rows: int,
        is_exact: bool = False,
        scores: Floats | None = None,
    ) -> None:
        """The ``scores`` may be known, to the digits of float32."""
        self._known_scores = scores
        self.columns, self.working, self.n_rows = columns, working, n_rows
        is_cheap = self._work() <= CHEAP_WORK
        self.dtype: Precision = np.float64 if is_exact or is_cheap else np.float32
        self._read()

    def _work(self) -> float:
        return self.columns.work + len(self.columns.features) ** 3

    def _read(self) -> None:
        columns, response, precision = self.columns, self.working.response, self.working.precision
        check_room(len(columns.features), self.dtype)
        weighted = precision.times(response)
        gram: Reals
        if precision.ratio:
            gram, scores = self._gram_in_groups(), columns.sums(weighted)
        elif self._known_scores is not None and self.dtype == np.float32:
            gram, scores = columns.gram(precision.weights, self.dtype), self._known_scores
        else:
            gram, (scores,) = columns.moments(precision.weights, weighted[None], self.dtype)
        self._set_moments(gram, scores, float(weighted @ response))

    def _gram_in_groups(self) -> Floats:
        """A few columns at a time, as the groups' sums of all could be nearly as large as X."""
        columns, precision = self.columns, self.working.precision
        batches = spans(len(columns.features), max_cached(columns.Z.shape))
        parts = [columns.sums_of_each(precision.times(columns.read(some))) for some in batches]
        ones = np.ones(len(precision.weights))
        return np.vstack([*parts, columns.sums(precision.times(ones))])

    def _set_moments(self, gram: Reals, scores: Floats, total: float) -> None:
        dtype = self.dtype if len(gram) > _MIN_SIDE_32 else np.float64
        self.moments = Moments(
            gram=np.ascontiguousarray(gram, dtype),
            scores=scores,
            total=total,
            n_rows=float(self.n_rows),
            dispersion=self.working.dispersion,
            least_noise=self.working.least_noise,
            max_inflation=_MAX_INFLATION[self.dtype],
        )

    def use_float64(self) -> bool:
        """Read the rows again, unless that is their precision already. Returns whether it did."""
        if self.dtype == np.float64:
            return False
        self.dtype = np.float64
        self._read()
        return True

    def solve(self, scale: Floats) -> Ridge:
        """The ridge posterior. If float64 is too inexact, it assumes more noise."""
        while (
            factor := factorize(self.moments.gram, scale)
        ).inflation > self.moments.max_inflation:
            if not self.use_float64():
                scale = _with_more_noise(scale)
        mean = np.empty(len(scale))
        explained = posterior_mean(factor.inverse, scale, self.moments.scores, mean)
        return Ridge(mean, factor, scale, self.moments.total - explained)

    def fitted(self, mean: Floats) -> Floats:
        return self.columns.product(mean)

    def one_minus_leverage(self, ridge: Ridge) -> Floats:
        columns, weights = self.columns, self.working.weights
        is_affordable = columns.work <= _EXACT_WORK and len(weights) <= _MAX_ROWS_EACH * len(
            ridge.mean
        )
        if (
            is_affordable
            and isinstance(columns, CachedColumns)
            and not self.working.precision.ratio
        ):
            leverages = columns.leverages(weights, ridge.scale, ridge.factor.inverse)
            return np.maximum(1 - leverages, MIN_SHARE)
        return shared_leverage(weights, ridge.edf)


class KnownSystem(System):
    """A system whose moments are given, as by summary statistics."""

    def __init__(self, equations: NormalEquations, dispersion: float, least_noise: float) -> None:
        self.n_rows, self.dtype = int(equations.n_rows), np.float64
        self.moments = Moments(*equations, dispersion, least_noise, _MAX_INFLATION[np.float64])


def _with_more_noise(scale: Floats) -> Floats:
    if not scale.any():
        raise ValueError("Products of the columns of X overflow float64. Rescale X.")
    return scale / math.sqrt(NOISE_STEP)


def shared_leverage(odds: Floats, total: float) -> Floats:
    """See `share_leverage`."""
    out = np.empty(len(odds))
    share_leverage(odds, total, out)
    return np.maximum(out, MIN_SHARE, out=out)


def tune_ridge(system: System, is_kept: Mask) -> tuple[float, float]:
    """The effects' variance and the noise's, by MacKay's (1992) steps towards the best evidence.

    The evidence can peak twice, if y is a small difference of large columns. So the steps start
    near least squares, if the rows allow. An R² of a half counts as half a degree of freedom.
    """
    is_free = 1.0 - is_kept
    count = max(int(is_free.sum()), 1)
    noise_var = 1 / 2
    effect_var = 1 / 2 if count < system.n_rows else 1 / 2 / count
    for _ in range(_MAX_RIDGE_STEPS):
        before = effect_var / noise_var
        ridge = system.solve(np.sqrt(np.where(is_kept, KEPT_VAR, effect_var) / noise_var))
        squares = float(is_free * ridge.mean @ ridge.mean)
        df = max(count - float(is_free @ ridge.factor.diagonal), 0.0)
        effect_var = (squares + 1 / 4 / count) / (df + 1 / 2)
        free = max(system.n_rows - df - (len(is_kept) - count), 1)
        noise_var = max(system.working.dispersion * ridge.rss / free, MIN_LOSS)
        if 1 / RIDGE_STEP < effect_var / noise_var / before < RIDGE_STEP:
            break
    return effect_var, noise_var


class Background:
    """Effects that all columns have, of one small variance. They add ``ratio`` K to P⁻¹."""

    def __init__(self, Z: Standardized) -> None:
        self.Z = Z
        self.ratio = 1.0  # Their whole variance, over the noise's.
        self.total_var = 1.0  # Of the columns.
        self._gram: Reals = np.zeros((0, 0))

    def gram(self, dtype: Precision) -> Reals:
        """K = Z Zᵀ, over the columns' ``total_var``."""
        if not len(self._gram) or self._gram.dtype != dtype:
            check_room(self.Z.shape[0], dtype)
            gram = self.Z.row_gram(dtype)
            self.total_var = float(self.Z.weights @ gram.diagonal())
            self._gram = np.multiply(gram, 1 / self.total_var, dtype=dtype, order="C")
        return self._gram

    @property
    def is_exact(self) -> bool:
        return self._gram.dtype == np.float64

    def coefs(self, terms: Floats) -> Floats:
        """Their posterior mean in X's units, given P times the residual."""
        return self.ratio / self.total_var * self.Z.weighted_sums(terms) * self.Z.scale


class WhitenedSystem(System):
    """The moments of rows from which a `Background` has been whitened, by M = I + ratio T K Tᵀ."""

    def __init__(
        self,
        columns: Columns,
        working: Working,
        n_rows: int,
        is_exact: bool,
        background: Background,
    ) -> None:
        self.background = background
        super().__init__(columns, working, n_rows, is_exact)

    def _work(self) -> float:
        """The rows' Gram matrix is made only once, and used about four times."""
        n, p = self.columns.Z.shape
        return n * n * max(n, p) / 4

    def _factorize_rows(self) -> Factor:
        precision, root = self.working.precision, math.sqrt(self.background.ratio)
        gram = self.background.gram(self.dtype)
        if not precision.ratio:
            return factorize(gram, root * precision.roots)
        half = precision.whiten(np.asarray(gram, np.float64))
        gram = np.ascontiguousarray(precision.whiten(half.T), self.dtype)
        return factorize(gram, np.full(len(gram), root))

    def _read(self) -> None:
        while (rows := self._factorize_rows()).inflation > _MAX_INFLATION[self.dtype]:
            if self.dtype == np.float64:
                self.background.ratio /= NOISE_STEP
            self.dtype = np.float64
        self._rows = rows
        response = self.working.response
        block = np.vstack([self.columns.read(slice(None)), np.ones(len(response)), response])
        whitened: Reals = self.working.precision.whiten(block).astype(self.dtype)
        self._block: Reals = rows.whiten(whitened)
        products = self._block @ self._block.T
        scores = products[-1, :-1].astype(np.float64)
        self._set_moments(products[:-1, :-1], scores, float(products[-1, -1]))

    def _residuals(self, mean: Floats) -> tuple[Reals, Reals]:
        """The residuals of the whitened regression, and of the whole fit whitened only by T."""
        coefs: Reals = np.append(-mean, 1).astype(self.dtype)
        residual = coefs @ self._block
        return residual, residual @ self._rows.inverse

    def fitted(self, mean: Floats) -> Floats:
        _, errors = self._residuals(mean)
        return self.working.response - self.working.precision.unwhiten(
            np.asarray(errors, np.float64)
        )

    def one_minus_leverage(self, ridge: Ridge) -> Floats:
        inverse = ridge.factor.inverse
        block = self._rows.solve_whitened(self._block[:-1]) * ridge.scale[:, None]
        forms = np.empty(block.shape[1])
        quadratic_forms(inverse, block.astype(inverse.dtype, copy=False), forms)
        return np.maximum(self._rows.diagonal - forms, MIN_SHARE)

    def evidence_slope(self, mean: Floats, df: float, free: float) -> tuple[float, float]:
        """The score of log ``ratio``, and its average information (Gilmour and others, 1995).

        ``df`` are the background's degrees of freedom, and ``free`` those of the residual. The
        score is (ρ - 1) / (2 / df + 2 / free), where ρ is MacKay's (1992) ratio of the variances
        that the fit shows, over the one that it assumed.
        """
        residual, errors = self._residuals(mean)
        own = residual - self._rows.inverse @ errors  # The background's fit, whitened.
        total, squares = float(residual @ residual) + MIN_LOSS, float(errors @ errors) + MIN_LOSS
        if total < (least := self.working.least_noise) * (df + free):  # Then σ² is not estimated.
            return ((total - squares) / least - df) / 2, float(own @ own) / least / 2
        shown = (total - squares) / df / (squares / free)
        information = (float(own @ own) - float(own @ residual) ** 2 / total) * (df + free) / total
        return (shown - 1) / (2 / df + 2 / free), max(information, 0.0) / 2
