"""The regression of a partial likelihood: columns count only as they vary within risk sets.

A fit takes its steps at a fixed baseline. A test must not, since a column correlated with the
strata or with the length of follow-up would get too small a standard error.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.base import ByRow, RowFunction
from .._data.columns import Columns
from .._support.types import Floats, Ints, Mask, Precision, Reals
from ..kernels.inference.forward import ALIASED, NormalEquations
from .baseline import Baseline, sums_before
from .regression import Regression

_SIGNS = np.array([[1.0], [-1.0]])  # Of a row's exit, and of its entry.


class _CentredColumns(Columns):
    """Each row less the mean of those that were at risk beside it, over its own time."""

    def __init__(self, whole: Columns, baseline: Baseline, means: Floats) -> None:
        super().__init__(whole.Z, whole.features)
        self._whole, self._baseline = whole, baseline
        self._table = _lived_through(baseline, means)

    def product(self, coefs: Floats) -> Floats:
        return self._whole.product(coefs) - _shifts(self._baseline, self._table @ coefs)

    def sum_rows(
        self, function: RowFunction, weights: Floats, by_row: ByRow, dtype: Precision
    ) -> Floats:
        baseline = self._baseline
        own = baseline.periods, baseline.own_hazards, baseline.gains * np.sqrt(weights)
        centred = partial(_centre_first, function, self._table)
        return self._whole.sum_rows(centred, weights, (*own, *by_row), dtype)


class Partial(NamedTuple):
    regression: Regression
    columns: Columns
    equations: NormalEquations
    is_lost: Mask  # Whether a column never varies within a risk set.


def within_risk_sets(
    regression: Regression, columns: Columns, equations: NormalEquations, baseline: Baseline
) -> Partial:
    """The Gram matrix becomes Cox's information, ZᵀWZ - Σ D z̄ z̄ᵀ, over periods with D events."""
    by_row = baseline.periods, baseline.own_hazards, baseline.risks
    of_block = partial(_period_sums, len(baseline.events))
    ones = np.ones(len(baseline.risks))
    means = baseline.means(*columns.sum_rows(of_block, ones, by_row, np.float64))
    response_means = baseline.means(*of_block(baseline.responses[:, None], *by_row))[:, 0]

    weighted = baseline.events * means.T
    gram = equations.gram - weighted @ means
    scores = equations.scores - weighted @ response_means
    total = equations.total - float(baseline.events @ response_means**2)
    is_lost = gram.diagonal() < ALIASED * equations.gram.diagonal()
    gram[is_lost] = gram[:, is_lost] = scores[is_lost] = 0
    gram[is_lost, is_lost] = equations.gram[is_lost, is_lost]  # So that it stays invertible.

    shifts = _shifts(baseline, _lived_through(baseline, response_means[:, None])[:, 0])
    mean = regression.mean._replace(response=regression.mean.response - shifts)
    return Partial(
        regression._replace(mean=mean),
        _CentredColumns(columns, baseline, means),
        NormalEquations(gram, scores, total, equations.n_rows),
        is_lost,
    )


def _by_period(count: int, periods: Ints, own_hazards: Floats, factors: Floats) -> sparse.csr_array:
    """A row for each row, with its factor at its period; and again, times its own hazard."""
    factors = _SIGNS[: len(periods)] * factors
    values = np.vstack((factors, factors * own_hazards)).T.ravel()
    places = np.vstack((periods, count + periods)).T.ravel()
    starts = np.arange(0, len(places) + 1, 2 * len(periods))
    return sparse.csr_array((values, places, starts), shape=(periods.shape[1], 2 * count))


def _period_sums(
    count: int, block: Reals, periods: Ints, own_hazards: Floats, risks: Floats
) -> Floats:
    return (_by_period(count, periods, own_hazards, risks).T @ block).reshape(2, count, -1)


def _lived_through(baseline: Baseline, means: Floats) -> Floats:
    """The hazard times the means, added over the periods before each; and then the means."""
    return np.vstack((sums_before(baseline.hazards[:, None] * means, baseline.is_first), means))


def _shifts(baseline: Baseline, table: Floats) -> Floats:
    before, own = table.reshape(2, -1)[:, baseline.periods]
    ends = _SIGNS[: len(own)] * (before + baseline.own_hazards * own)
    return baseline.gains * ends.sum(axis=0)


def _centre_first(
    function: RowFunction,
    table: Floats,
    block: Reals,
    periods: Ints,
    own_hazards: Floats,
    gains: Floats,
    *parts: Floats,
) -> Floats:
    shifts = _by_period(len(table) // 2, periods, own_hazards, gains) @ table
    return function(block - shifts, *parts)
