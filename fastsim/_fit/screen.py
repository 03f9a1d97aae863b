"""A first look at the rows, through a few columns."""

import numpy as np

from .._data import Data
from .._data.standardized import Standardized
from .._link.response import RARE, Response
from .._refine.columns import Held
from .._support.types import Array
from ..kernels.scale import count_far
from .plan import Case, Given

_PROBES = 9  # So many columns, evenly spaced, stand for all in judging the rows.
_FENCE = 4.0  # Standard deviations. A normal row is so far out in most columns once in 10¹⁹.
_LEAST_FACTOR = 1e-150  # Its square is still positive.


def screen(given: Given, hold_all: bool, temper: bool) -> Case:
    asked = given.weights / given.weights.sum(), hold_all, temper
    weights, far, probes, held = given.data.once(_look, *asked)
    if held and held.table.data is not given.data:  # Another fit has measured the columns.
        held = Held(held.table.on(given.data), held.numbers, held.lines)
    given = given._replace(weights=weights, splits=given.splits and given.splits.under(weights))
    return Case(given, Response.of(given.y, weights), far, probes, held)


def _look(
    data: Data, weights: Array, hold_all: bool, temper: bool
) -> tuple[Array, Array, Array, Held | None]:
    """The tempered weights, and the fields of a `Case` that do not depend on y."""
    numbers, step = np.arange(data.shape[1]), -(-data.shape[1] // _PROBES)
    block = data.gather(numbers if hold_all else numbers[::step])
    probes = np.array(block[:, :: step if hold_all else 1], order="F")
    far = np.zeros(len(block), bool)
    if temper:
        weights, far = _temper_far_rows(probes, weights)
    if not hold_all:
        return weights, far, probes, None
    table, lines = Standardized.by_block(data, weights, block)
    return weights, far, probes, Held(table, numbers, lines)


def _temper_far_rows(probes: Array, weights: Array) -> tuple[Array, Array]:
    """Weigh a row that is far out in most columns as if it lay at the fence.

    It would set every column's scale otherwise. Weights that depend on X alone bias nothing.
    """
    far, others = np.zeros(len(weights), bool), weights
    while np.count_nonzero(found := count_far(probes.T, others, _FENCE) > 0):
        if not np.count_nonzero(far) < np.count_nonzero(far | found) <= RARE * len(far) + 1:
            break
        far |= found  # A far row can hide a nearer one.
        others = weights * ~far
        others /= others.sum()
    if others is weights or not (varying := np.ptp(probes[~far], axis=0) > 0).any():
        return weights, far
    with np.errstate(all="ignore"):  # A bad entry is refused later, by its place.
        gaps = (probes - others @ probes)[:, varying]
        sizes = np.median(np.abs(gaps[far]) / np.sqrt(others[~far] @ gaps[~far] ** 2), axis=1)
    weights = weights.copy()
    weights[far] *= np.fmax(_FENCE / np.maximum(sizes, _FENCE), _LEAST_FACTOR) ** 2
    return weights / weights.sum(), far
