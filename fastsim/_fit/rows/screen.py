"""Screen the rows for high leverage on a few columns, and down-weight those that have it."""

from typing import NamedTuple

import numpy as np

from ..._data import Data
from ..._data.base import ROW_WORK
from ..._data.columns import CachedColumns
from ..._data.standardized import Standardized
from ..._link.response import RARE
from ..._support.parallel import by_bands
from ..._support.types import Floats, Mask
from ...kernels.scale import mark_far
from ..inputs import FitConfig, Inputs, ScreenedInputs
from ..solvers.choice import caches_all

_N_PROBES = 9  # So many columns, evenly spaced, stand for all in judging the rows.
_FENCE = 4.0  # Standard deviations. A normal row is so far out in most columns once in 10¹⁹.
_MIN_FACTOR = 1e-150  # Its square is still positive.


class _Look(NamedTuple):
    """The part of the screening that does not depend on y. See `ScreenedInputs` for the fields."""

    weights: Floats
    high_leverage: Mask
    probes: Floats
    cached: CachedColumns | None


def screen(inputs: Inputs, config: FitConfig) -> ScreenedInputs:
    data = inputs.data
    cache_all = bool(config.refine) and caches_all(*data.shape)
    look = data.once(_look, inputs.weights / inputs.weights.sum(), cache_all, not config.is_literal)
    cached = look.cached
    if cached is not None and cached.Z.data is not data:  # Another fit has measured the columns.
        cached = CachedColumns(cached.Z.on(data), cached.features, cached.Zt)
    splits = None if inputs.splits is None else inputs.splits.under(look.weights)
    inputs = inputs._replace(weights=look.weights, splits=splits)
    response = config.likelihood.scale_response(inputs.y, look.weights, inputs.copies)
    return ScreenedInputs(inputs, response, look.high_leverage, look.probes, cached)


def _look(data: Data, weights: Floats, cache_all: bool, temper: bool) -> _Look:
    n, p = data.shape
    features = np.arange(p)
    step = -(-p // _N_PROBES)
    block = data.gather(features if cache_all else features[::step])
    probes = np.array(block[:, ::step], order="F") if cache_all else block
    high_leverage = np.zeros(n, bool)
    if temper:
        weights, high_leverage = _temper_high_leverage(probes, weights)
    if not cache_all:
        return _Look(weights, high_leverage, probes, None)
    Z, Zt = Standardized.by_block(data, weights, block)
    return _Look(weights, high_leverage, probes, CachedColumns(Z, features, Zt))


def _is_far(probes: Floats, weights: Floats) -> Mask:
    """Whether a row is beyond the fence in most of the columns that vary."""
    columns = probes.T
    marks = np.empty(columns.shape, np.int8)

    def mark(some: slice) -> None:
        mark_far(columns[some], weights, _FENCE, marks[some])

    by_bands(mark, len(columns), ROW_WORK * len(weights))
    return marks.sum(axis=0, dtype=np.int8) > 0


def _temper_high_leverage(probes: Floats, weights: Floats) -> tuple[Floats, Mask]:
    """Weigh a row that is far out in most columns as if it lay at the fence (Mallows, 1975).

    It would set every column's scale otherwise. Weights that depend on X alone bias nothing.
    """
    far = np.zeros(len(weights), bool)
    others = weights
    while np.count_nonzero(found := _is_far(probes, others)):
        if not np.count_nonzero(far) < np.count_nonzero(far | found) <= RARE * len(far) + 1:
            break
        far |= found  # A far row can hide a nearer one.
        others = weights * ~far
        others /= others.sum()
    if others is weights:
        return weights, far
    varying = np.ptp(probes[~far], axis=0) > 0
    if not varying.any():
        return weights, far
    with np.errstate(all="ignore"):  # A bad entry is refused later, by its place.
        gaps = (probes - others @ probes)[:, varying]
        sizes = np.median(np.abs(gaps[far]) / np.sqrt(others[~far] @ gaps[~far] ** 2), axis=1)
    weights = weights.copy()
    weights[far] *= np.fmax(_FENCE / np.maximum(sizes, _FENCE), _MIN_FACTOR) ** 2
    return weights / weights.sum(), far
