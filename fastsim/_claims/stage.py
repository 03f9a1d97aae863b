"""From a finished fit to its claims. docs/uncertainty.md says what each assumes."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._data.columns import CHEAP_WORK, MIN_NOISE_32, Columns, select_columns
from .._support.ranking import nonzeros
from .._support.types import Floats, Ints, Precision
from ..kernels.histogram import N_BINS, bin_z, interpolate_bins
from ..kernels.inference.forward import ALIASED, NormalEquations
from .baseline import Baseline
from .controls import Adjusted, Selection, confounders, forward, rivals
from .link_doubt import Bends, link_errors
from .partial import within_risk_sets
from .probabilities import find_probabilities, with_unpenalized
from .rare import with_saddlepoints
from .regression import Regression
from .sandwich import Spread, by_groups, by_rows
from .screening import screen
from .stats import Claims, ColumnStats, MeanSlope

ROWS_PER_CONTROL = 2  # Adjusting for them all then widens an error by at most √2.
_MAX_INFLATION_32 = 1e3  # Of a variance, by the other columns. float32 then leaves it three digits.
_MIN_DF = 0.5  # An estimate that rests on one row has none, and on two rows one.


class _Tests(NamedTuple):
    """Of the candidates."""

    equations: NormalEquations
    start: Selection
    adjusted: Adjusted
    spread: Spread
    link_errors: Floats


def infer(
    regression: Regression, controls_all: bool, marginal: tuple[ColumnStats, Ints] | None = None
) -> Claims:
    """Test every column, and find the probability of its effect.

    On a tall table each is tested given all the others. On a wide one, a pass tests them given the
    fit, and names candidates. Those are tested again, given the ones that matter and their rivals.
    A fit of the kept columns alone needs no pass, and gives its ``marginal`` tests and candidates.
    """
    scale = regression.Z.scale
    claims = Claims.of_nothing(1 / np.where(scale, scale, np.inf))
    if len(regression.unpenalized) + 2 > regression.n_rows:  # No row is left to show the noise.
        return claims
    out = claims.columns
    features = nonzeros(scale)
    histogram = np.zeros(0)
    other_z = None
    if marginal is not None:
        out, features = marginal
    elif not controls_all:
        out.estimates[:], out.errors[:], features = screen(regression)
        other_z = _other_z(regression, out, features)
        bin_z(other_z, histogram := np.zeros(N_BINS))
        histogram[0] = max(histogram[0] - (len(scale) - regression.n_varying + len(features)), 0)

    columns = select_columns(regression.Z, features, regression.cached)
    tests = _test(regression, columns, controls_all)
    positive = np.zeros(len(features) + 1, bool)
    if regression.positive is not None:
        positive[:-1] = regression.positive[features]
    start, spread, p = tests.start, tests.spread, regression.n_varying
    spread.variances[spread.dfs < _MIN_DF] = np.inf
    found = find_probabilities(tests.equations, start, spread, positive, histogram, p)
    if start.n_forced > 1:
        kept = start.positions[1 : start.n_forced]
        found = with_unpenalized(found, kept, tests.adjusted.estimates, spread, p)

    if other_z is not None:
        interpolate_bins(np.minimum(found.elsewhere.sum(axis=0), 1), other_z, out.inclusion)
    out.estimates[features] = tests.adjusted.estimates[:-1]
    out.errors[features] = np.sqrt(tests.spread.variances[:-1])
    out.dfs[features] = np.maximum(tests.spread.dfs[:-1], _MIN_DF)
    out.inclusion[features] = found.inclusion[:-1]
    out.link_errors[features] = tests.link_errors[:-1] * scale[features]
    _to_units_of_x(out, scale)
    listed = features[found.members.features.astype(np.intp)]
    members = found.members._replace(
        features=listed.astype(np.float64),
        sizes=found.members.sizes * scale[listed],
        errors=found.members.errors * scale[listed],
    )
    return Claims(out, members, MeanSlope(regression.mean.slope, regression.mean.slope_error))


def _other_z(regression: Regression, out: ColumnStats, candidates: Ints) -> Floats:
    """Zero for the candidates, and where an effect would have a sign that is ruled out."""
    z = out.estimates / out.errors
    z[candidates] = 0
    return z if regression.positive is None else np.where(regression.positive, np.maximum(z, 0), z)


def _to_units_of_x(out: ColumnStats, scale: Floats) -> None:
    np.multiply(out.estimates, scale, out=out.estimates)
    np.multiply(out.errors, scale, out=out.errors, where=scale > 0)
    constant = nonzeros(scale == 0)
    out.errors[constant] = np.inf
    out.inclusion[constant] = 0


def _test(regression: Regression, columns: Columns, controls_all: bool) -> _Tests:
    """In float32 where that saves time and loses no digit that counts."""
    bends, baseline = Bends.of(regression), regression.mean.baseline
    if baseline is not None:
        return _test_within_risk_sets(regression, columns, controls_all, bends, baseline)
    is_noisy = regression.noise_var > MIN_NOISE_32 * regression.total / regression.n_rows
    dtype: Precision = np.float64
    if columns.work > CHEAP_WORK and is_noisy and regression.clusters is None:
        with suppress(np.linalg.LinAlgError):
            equations, products = _equations(regression, columns, bends, np.float32)
            start, adjusted = _adjust(regression, columns.features, equations, controls_all)
            if np.max(adjusted.variances * equations.gram.diagonal()) < _MAX_INFLATION_32:
                dtype = np.float32
    if dtype == np.float64:
        equations, products = _equations(regression, columns, bends, dtype)
        start, adjusted = _adjust(regression, columns.features, equations, controls_all)
    spread = _spread(regression, columns, equations, adjusted, dtype)
    doubts = link_errors(regression, bends, products, adjusted, spread.noise_var)
    return _Tests(equations, start, adjusted, spread, doubts)


def _test_within_risk_sets(
    regression: Regression, columns: Columns, controls_all: bool, bends: Bends, baseline: Baseline
) -> _Tests:
    """The baseline takes up part of the residuals, most in small strata. They are scaled back.

    Doubt about the link is judged at the fitted baseline.
    """
    whole, products = _equations(regression, columns, bends, np.float64)
    within, centred, equations, is_lost = within_risk_sets(regression, columns, whole, baseline)
    start, adjusted = _adjust(within, columns.features, equations, controls_all)
    spread = _spread(within, centred, equations, adjusted, np.float64)
    factor = max(baseline.noise_var / spread.noise_var, 1)
    variances = np.where(is_lost, np.inf, factor * spread.variances)
    spread = spread._replace(noise_var=factor * spread.noise_var, variances=variances)
    at_baseline = Adjusted.of(whole, adjusted.controls)
    doubts = link_errors(regression, bends, products, at_baseline, spread.noise_var)
    return _Tests(equations, start, adjusted, spread, doubts)


def _equations(
    regression: Regression, columns: Columns, bends: Bends, dtype: Precision
) -> tuple[NormalEquations, Floats]:
    """And the bends' products with the columns."""
    mean = regression.mean
    terms = np.concatenate(((mean.weights * mean.response)[None], bends.terms))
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
) -> tuple[Selection, Adjusted]:
    size = len(features) + 1
    forced = np.concatenate(([size - 1], features.searchsorted(regression.unpenalized)))
    effects = np.full(size, regression.sandwich_var / regression.noise_var)
    effects[:-1] *= regression.design_effects(features)
    # Where many effects hide each other, the fit's own columns are judged against its own noise.
    min_chi2 = regression.chance_chi2
    is_fitted = (
        regression.coefs[features] ** 2 > min_chi2 * regression.sandwich_var / regression.n_rows
    )
    max_noise = np.full(size, np.inf)
    max_noise[:-1][is_fitted] = regression.noise_var
    start = forward(equations, forced, effects, max_noise, min_chi2)
    if controls_all:
        return start, Adjusted.of(equations, np.arange(size))

    chosen = start.positions
    adjusted = Adjusted.of(equations, chosen)
    others = confounders(equations, forced, effects, min_chi2)
    wanted = np.concatenate(
        [chosen, *others, rivals(adjusted, len(forced), regression.noise_var * effects)]
    )
    if len(wanted) > len(chosen):
        _, firsts = np.unique(wanted, return_index=True)
        room = max(regression.n_rows // ROWS_PER_CONTROL, len(chosen))
        adjusted = Adjusted.of(equations, wanted[np.sort(firsts)][:room])
    return start, adjusted
