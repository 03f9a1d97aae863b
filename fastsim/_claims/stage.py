"""Inference for a finished fit. docs/uncertainty.md gives the assumptions of each result."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._data.columns import CHEAP_WORK, MIN_NOISE_32, Columns, select_columns
from .._support.ranking import nonzeros
from .._support.types import Floats, Ints, Precision
from ..kernels.inference.forward import ALIASED, NormalEquations
from ..kernels.rounding import MIN_NOISE
from .baseline import Baseline
from .candidates import Candidates
from .controls import Adjusted, confounders, forward, rivals
from .link_doubt import Bends, link_errors
from .partial import within_risk_sets
from .rare import with_null_scores, with_saddlepoints
from .regression import Regression
from .sandwich import Spread, by_groups, by_rows
from .screening import screen
from .stats import Claims, ColumnStats, MeanSlope

ROWS_PER_CONTROL = 2  # Adjusting for them all then widens an error by at most √2.
_MAX_INFLATION_32 = 1e3  # Of a variance, by the other columns. float32 then leaves it three digits.
# All columns are candidates if they are at most so many times those that were tested, and so many.
# Their background is then exact, and learning it takes about as long as the fit.
_MAX_GROWTH, _MAX_ALL = 4, 800
_MIN_DF = 0.5  # An estimate that rests on one row has none, and on two rows one.


class _Tests(NamedTuple):
    """The joint tests of the candidate columns."""

    columns: Columns
    equations: NormalEquations
    adjusted: Adjusted
    spread: Spread
    link_errors: Floats


def infer(
    regression: Regression, controls_all: bool, marginal: tuple[ColumnStats, Ints] | None = None
) -> Claims:
    """Test every column, and keep what the probabilities of their effects need.

    On a tall table each is tested given all the others. On a wide one, a pass tests them given the
    fit, and picks candidates. Those are tested again, given the selected ones and their rivals.
    A fit of the kept columns alone needs no pass, and gives its ``marginal`` tests and candidates.
    """
    scale = regression.Z.scale
    claims = Claims.of_nothing(1 / np.where(scale, scale, np.inf))
    if len(regression.unpenalized) + 2 > regression.n_rows:  # No row is left to estimate the noise.
        return claims
    out, features = claims.columns, nonzeros(scale)
    unseen = np.zeros(len(features))
    if marginal is not None:
        out, features = marginal
        unseen = np.zeros(len(features))
    elif not controls_all:
        out.estimates[:], out.errors[:], features, unseen = screen(regression)

    columns = select_columns(regression.Z, features, regression.cached)
    tests = _test(regression, columns, controls_all)
    tests.spread.variances[tests.spread.dfs < _MIN_DF] = np.inf
    out.estimates[features] = tests.adjusted.estimates[:-1]
    out.errors[features] = np.sqrt(tests.spread.variances[:-1])
    out.dfs[features] = np.maximum(tests.spread.dfs[:-1], _MIN_DF)
    out.link_errors[features] = tests.link_errors[:-1] * scale[features]
    _to_units_of_x(out, scale)
    mean = regression.mean
    slope = MeanSlope(mean.slope, mean.slope_error, mean.slope * mean.per_index)
    candidates = _candidates(regression, tests, unseen, marginal is None)
    return Claims(out, claims.members, slope, candidates)


def _candidates(
    regression: Regression, tests: _Tests, unseen: Floats, was_searched: bool
) -> Candidates:
    """The sampler's candidates: the tested columns, or all columns if that is cheap."""
    features = tested = tests.columns.features
    equations, adjusted = tests.equations, tests.adjusted
    left = equations.total - float(adjusted.coefs @ equations.scores)
    rank = float(np.einsum("jk,jk->k", equations.gram, adjusted.mixes) @ adjusted.is_control)
    plain_var = max(left / max(equations.n_rows - rank, 1), MIN_NOISE)
    p, whiten = regression.n_varying, regression.whiten
    is_cheap = regression.has_all_moments or p <= min(_MAX_GROWTH * len(tested), _MAX_ALL)
    if is_cheap and was_searched and len(tested) < p:
        features, unseen, whiten = nonzeros(regression.Z.scale), np.zeros(p), None
        equations = _equations_of_all(regression, features)
    plain_gram = equations.gram
    # Cox's information is no Gram matrix of rows, so those cannot be whitened.
    if whiten is not None and regression.mean.baseline is None:
        equations = whiten(tests.columns)
    return Candidates(
        features=features,
        scale=regression.Z.scale[features],
        equations=equations,
        plain_gram=plain_gram,
        forced=_forced(regression, features),
        tested=features.searchsorted(tested),
        estimates=adjusted.estimates,
        spread=tests.spread,
        dispersion=tests.spread.noise_var / plain_var,
        unseen_correlations=unseen,
        positive=regression.positive,
        n_columns=regression.n_varying,
        was_searched=was_searched,
        learns_background=was_searched and not regression.is_narrow,
        is_partial=regression.mean.baseline is not None,
    )


def _equations_of_all(regression: Regression, features: Ints) -> NormalEquations:
    columns = select_columns(regression.Z, features, regression.cached)
    dtype: Precision = np.float32 if _suits_float32(regression, columns) else np.float64
    equations, _ = _equations(regression, columns, np.zeros((0, regression.Z.shape[0])), dtype)
    if (baseline := regression.mean.baseline) is None:
        return equations
    return within_risk_sets(regression, columns, equations, baseline).equations


def _forced(regression: Regression, features: Ints) -> Ints:
    return np.concatenate(([len(features)], features.searchsorted(regression.unpenalized)))


def _suits_float32(regression: Regression, columns: Columns) -> bool:
    is_noisy = regression.noise_var > MIN_NOISE_32 * regression.total / regression.n_rows
    is_plain = regression.clusters is None and regression.mean.baseline is None
    return columns.work > CHEAP_WORK and is_noisy and is_plain


def _to_units_of_x(out: ColumnStats, scale: Floats) -> None:
    np.multiply(out.estimates, scale, out=out.estimates)
    np.multiply(out.errors, scale, out=out.errors, where=scale > 0)
    constant = nonzeros(scale == 0)
    out.errors[constant] = np.inf
    out.inclusion[constant] = 0


def _test(regression: Regression, columns: Columns, controls_all: bool) -> _Tests:
    """Test the candidates, in float32 where that saves time and is accurate enough."""
    bends, baseline = Bends.of(regression), regression.mean.baseline
    if baseline is not None:
        return _test_within_risk_sets(regression, columns, controls_all, bends, baseline)
    dtype: Precision = np.float64
    if _suits_float32(regression, columns):
        with suppress(np.linalg.LinAlgError):
            equations, products = _equations(regression, columns, bends.terms, np.float32)
            adjusted = _adjust(regression, columns.features, equations, controls_all)
            if np.max(adjusted.variances * equations.gram.diagonal()) < _MAX_INFLATION_32:
                dtype = np.float32
    if dtype == np.float64:
        equations, products = _equations(regression, columns, bends.terms, dtype)
        adjusted = _adjust(regression, columns.features, equations, controls_all)
    spread = _spread(regression, columns, equations, adjusted, dtype)
    spread = with_null_scores(regression, columns, adjusted, spread)
    doubts = link_errors(regression, bends, products, adjusted, spread.noise_var)
    return _Tests(columns, equations, adjusted, spread, doubts)


def _test_within_risk_sets(
    regression: Regression, columns: Columns, controls_all: bool, bends: Bends, baseline: Baseline
) -> _Tests:
    """Tests for Cox's model. The baseline shrinks the residuals, most in small strata: undo that.

    The error due to the link's shape is computed at the fitted baseline.
    """
    whole, products = _equations(regression, columns, bends.terms, np.float64)
    within, centred, equations, is_lost = within_risk_sets(regression, columns, whole, baseline)
    adjusted = _adjust(within, columns.features, equations, controls_all)
    spread = _spread(within, centred, equations, adjusted, np.float64)
    factor = max(baseline.noise_var / spread.noise_var, 1)
    variances = np.where(is_lost, np.inf, factor * spread.variances)
    spread = spread._replace(noise_var=factor * spread.noise_var, variances=variances)
    spread = with_null_scores(regression, columns, adjusted, spread)
    at_baseline = Adjusted.of(whole, adjusted.controls)
    doubts = link_errors(regression, bends, products, at_baseline, spread.noise_var)
    return _Tests(columns, equations, adjusted, spread, doubts)


def _equations(
    regression: Regression, columns: Columns, bends: Floats, dtype: Precision
) -> tuple[NormalEquations, Floats]:
    """The normal equations, and the bends' products with the columns."""
    mean = regression.mean
    terms = np.concatenate(((mean.weights * mean.response)[None], bends))
    gram, sums = columns.moments(mean.weights, terms, dtype)
    gram = np.ascontiguousarray(gram, np.float64)
    return NormalEquations(gram, sums[0], regression.total, float(regression.n_rows)), sums[1:]


def _spread(
    regression: Regression,
    columns: Columns,
    equations: NormalEquations,
    adjusted: Adjusted,
    dtype: Precision,
) -> Spread:
    if regression.clusters is None:
        spread = by_rows(regression, columns, adjusted, dtype)
        spread = with_saddlepoints(regression, columns, adjusted, spread)
    else:
        spread = by_groups(regression, columns, equations, adjusted)
    spread.variances[ALIASED * adjusted.variances * equations.gram.diagonal() > 1] = np.inf
    return spread


def _adjust(
    regression: Regression, features: Ints, equations: NormalEquations, controls_all: bool
) -> Adjusted:
    size = len(features) + 1
    if controls_all:
        return Adjusted.of(equations, np.arange(size))
    forced = _forced(regression, features)
    effects = np.full(size, regression.sandwich_var / regression.noise_var)
    effects[:-1] *= regression.design_effects(features)
    # Where many effects hide each other, the fit's own columns are judged against its own noise.
    min_chi2 = regression.chance_chi2
    is_fitted = (
        regression.coefs[features] ** 2 > min_chi2 * regression.sandwich_var / regression.n_rows
    )
    max_noise = np.full(size, np.inf)
    max_noise[:-1][is_fitted] = regression.noise_var
    chosen = forward(equations, forced, effects, max_noise, min_chi2).positions
    adjusted = Adjusted.of(equations, chosen)
    others = confounders(equations, forced, effects, min_chi2)
    wanted = np.concatenate(
        [chosen, *others, rivals(adjusted, len(forced), regression.noise_var * effects)]
    )
    if len(wanted) > len(chosen):
        _, firsts = np.unique(wanted, return_index=True)
        room = max(regression.n_rows // ROWS_PER_CONTROL, len(chosen))
        adjusted = Adjusted.of(equations, wanted[np.sort(firsts)][:room])
    return adjusted
