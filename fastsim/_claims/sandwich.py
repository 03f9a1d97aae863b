"""Standard errors that hold under unequal noise, and for rows that come in groups."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.columns import Columns
from .._support.types import Floats, Ints, Precision, Reals
from ..kernels.inference.forward import NormalEquations
from ..kernels.inference.sandwich import N_SUMS, add_row_sums, beyond_chance, spread_of_sums
from ..kernels.rounding import MIN_NOISE, TINY
from .controls import RIDGE, Adjusted
from .regression import Regression

_MAX_GROUPS = 64  # In a jackknife. Student's t is then within 2% of the normal law at 5%.
_MIN_GROUPS = 8  # If their Gram matrices are large,
_GRAM_ENTRIES = 2**22  # which is beyond 32 MB in all.
_MAX_KURTOSIS = 2.0  # A normal column then keeps all its rows, as the central limit theorem allows.


class Spread(NamedTuple):
    """Variances of the candidates' estimates and marginal slopes. The intercept is the last."""

    noise_var: float
    variances: Floats
    dfs: Floats
    inflations: Floats  # A marginal slope's variance, over that under equal noise. At least one.
    inflation_dfs: Floats


def by_rows(
    regression: Regression, columns: Columns, adjusted: Adjusted, dtype: Precision
) -> Spread:
    """The variance is Σ (aᵢ wᵢ eᵢ)² / (1 - hᵢ), or that under equal noise if it is more.

    That is HC2 (MacKinnon and White, 1985). It rests on the few rows where the influence a is
    large, so it has the degrees of freedom Σ a² (1 - h) Σ a² / Σ a⁴, after Bell and McCaffrey
    (2002). A column with k nonzero rows gets about k - 1.
    """
    mean = regression.mean
    of_block = partial(
        _row_sums,
        np.asarray(adjusted.mixes, dtype),
        np.asarray(adjusted.is_control, dtype),
        np.asarray(adjusted.coefs, dtype),
    )
    by_row = np.sqrt(mean.weights) * mean.response, regression.copies
    sums = columns.sum_rows(of_block, mean.weights, by_row, dtype)
    out = np.empty((len(Spread._fields) - 1, len(adjusted.mixes)))
    spread = Spread(spread_of_sums(sums, adjusted.variances.copy(), out), *out)
    dfs = spread.inflation_dfs * _normality(regression)
    return spread._replace(
        inflation_dfs=np.minimum(dfs, regression.n_rows - len(adjusted.controls))
    )


def _normality(regression: Regression) -> float:
    """The factor on a slope's degrees of freedom that gives Student's t the slope's own kurtosis.

    A slope that rests on ν rows has the excess kurtosis κ / ν, for that of the errors, and a t has
    about 6 / df. So under normal noise even a rare column has all the rows' degrees of freedom.
    κ counts as at least its standard error.
    """
    squares = (regression.mean.weights * regression.errors / regression.copies) ** 2
    fourth = float(regression.copies * squares @ squares) / regression.n_rows
    kurtosis = fourth / regression.sandwich_var**2 - 3
    return 6 / min(max(kurtosis, math.sqrt(24 / regression.n_rows)), _MAX_KURTOSIS)


def _row_sums(
    mixes: Reals, is_control: Reals, coefs: Reals, block: Reals, response: Floats, copies: Floats
) -> Floats:
    sums = np.zeros((N_SUMS, len(mixes)), block.dtype)
    add_row_sums(block, block @ mixes, is_control, coefs, response.copy(), copies.copy(), sums)
    return sums.astype(np.float64, copy=False)


def by_groups(
    regression: Regression, columns: Columns, equations: NormalEquations, adjusted: Adjusted
) -> Spread:
    """The jackknife, which leaves out one group at a time (MacKinnon, Nielsen and Webb, 2023).

    The variance is (G - 1) / G Σ (b - b₍₋g₎)², or that of independent rows if it is more. Its
    degrees of freedom are one less than the effective number of groups that a column varies in.
    """
    mean, controls = regression.mean, adjusted.controls
    size = len(equations.gram)
    count = min(max(_GRAM_ENTRIES // size**2, _MIN_GROUPS), _MAX_GROUPS)
    groups = regression.merged_groups(count)
    count = int(groups.max()) + 1
    by_row = np.sqrt(mean.weights) * mean.response, groups
    sums = columns.sum_rows(partial(_group_sums, controls, count), mean.weights, by_row, np.float64)
    grams, scores, squares = sums[:, :-2], sums[:, -2], sums[:, -1]
    whole = equations.gram[np.ix_(controls, controls)]
    without = whole + np.diag(RIDGE * whole.diagonal()) - grams[:, :, controls]
    coefs = np.linalg.solve(without, (equations.scores - scores)[:, controls, None])
    held_out = scores - np.sum(grams * coefs, axis=1)
    moves = held_out @ adjusted.mixes

    terms = mean.weights * (mean.response - columns.product(adjusted.coefs))
    free = 1 - len(controls) / regression.n_rows
    noise_var = max(
        float(terms @ (terms / regression.copies)) / regression.n_rows / free, MIN_NOISE
    )
    share = (count - 1) / count
    totals = squares.sum(axis=0)
    dfs = totals**2 / (np.sum(squares**2, axis=0) + TINY) - 1
    ratios = share * np.sum(held_out**2, axis=0) / (noise_var * totals + TINY)
    return Spread(
        noise_var=noise_var,
        variances=np.maximum(share * np.sum(moves**2, axis=0), noise_var * adjusted.variances),
        dfs=dfs,
        inflations=np.array([beyond_chance(ratio, df) for ratio, df in zip(ratios, dfs)]),
        inflation_dfs=dfs,
    )


def _group_sums(controls: Ints, count: int, block: Reals, response: Floats, groups: Ints) -> Floats:
    """In each group, every column's products with the controls, the response, and itself."""
    sums = np.zeros((count, len(controls) + 2, block.shape[1]))
    for group in np.unique(groups):
        rows = groups == group
        own = block[rows]
        sums[group, :-2] = own[:, controls].T @ own
        sums[group, -2] = response[rows] @ own
        sums[group, -1] = np.einsum("ij,ij->j", own, own)
    return sums
