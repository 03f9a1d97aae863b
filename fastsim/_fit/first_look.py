"""The first pass over X and the test of signal: for one response, or for many at once."""

import numpy as np

from .._claims.clusters import Clusters, blocks_in_order
from .._claims.signal.assess import FirstLook, assess
from .._claims.signal.table import Table
from .._data.moments import read_moments
from .._data.standardized import Standardized
from .._support.types import Floats
from .even.anchors import pays_for
from .inputs import FitConfig, Inputs, ScreenedInputs
from .rows.screen import screen
from .search import pays_for_a_run
from .solvers.choice import is_narrow

_TRIFLING_WORK = 2e7  # Operations in a Gram matrix that takes about a millisecond.


def first_look(screened: ScreenedInputs, config: FitConfig) -> FirstLook:
    """Make the initial pass, which also checks X, or adapt a shared one to this fit's view of X."""
    inputs = screened.inputs
    if (look := inputs.look) is None:
        (look,) = _look_at(screened, config, screened.response.values[None])
        return look
    Z = look.table.Z.on(inputs.data) if screened.cached is None else screened.cached.Z
    return look._replace(table=look.table.on(Z, screened.cached))


class Scan:
    """The initial pass for many responses on the same rows, by matrix products."""

    def __init__(self, inputs: Inputs, config: FitConfig) -> None:
        """``inputs.y`` does not affect the scan."""
        self._screened, self._config, self._rows = screen(inputs, config), config, inputs.rows
        self._table: Table | None = None
        self.weights = self._screened.inputs.weights

    def __call__(self, responses: list[Floats]) -> list[FirstLook]:
        scale, inputs = self._config.likelihood.scale_response, self._screened.inputs
        Y = np.array(
            [scale(y[self._rows], inputs.weights, inputs.copies).values for y in responses]
        )
        looks = _look_at(self._screened, self._config, Y, self._table)
        self._table = looks[0].table
        return [look._replace(moment=look.moment.copy()) for look in looks]  # Some are held long.


def is_quiet(look: FirstLook, config: FitConfig) -> bool:
    """Whether the signal is so weak that the fit will probably not read X again."""
    table, _, signal = look
    shape = table.Z.shape
    is_due = pays_for_a_run(signal, shape) or pays_for(signal.by_ranks, shape[0] * shape[1])
    return config.structure.has_claims and not (is_due or config.constraints or config.design)


def _look_at(
    screened: ScreenedInputs, config: FitConfig, Y: Floats, table: Table | None = None
) -> list[FirstLook]:
    """The initial pass for standardised responses on the same rows. A given ``table`` is reused."""
    inputs, cached = screened.inputs, screened.cached
    terms = Y * inputs.weights
    if cached is not None:
        Z, moments = cached.Z, terms @ cached.Zt.T
    elif table is not None:
        Z, moments = table.Z, table.Z.sums(terms)
    elif config.structure.has_claims and not config.constraints and is_narrow(*inputs.data.shape):
        Z, moments = read_moments(inputs.data, inputs.weights, terms)
    else:
        Z, moments = Standardized.by_pass(inputs.data, inputs.weights, terms)
    table = table or _table(screened, config, Z, terms[0])
    signals = assess(table, Y, moments, config.likelihood.exposures(inputs.y))
    return [FirstLook(table, *each) for each in zip(moments, signals)]


def _table(screened: ScreenedInputs, config: FitConfig, Z: Standardized, terms: Floats) -> Table:
    inputs = screened.inputs
    copies = np.ones(len(terms)) if inputs.copies is None else inputs.copies
    groups = inputs.groups
    if groups is None and inputs.splits is not None:
        groups = blocks_in_order(inputs.splits, terms)
    clusters = None if groups is None else Clusters.of(Z, groups, copies)
    unpenalized = None if config.constraints is None else config.constraints.unpenalized
    n, p = int(copies.sum()), Z.shape[1]
    is_tall = screened.cached is not None and p <= n
    whitens = is_tall or n * p * min(n, p) < _TRIFLING_WORK
    return Table(Z, screened.cached, copies, clusters, unpenalized, whitens, inputs.projection)
