"""Copies of rows, as in a bootstrap sample. Holding one out would leave its copy in."""

import math

import numpy as np

from .._data import Data
from .._support.types import Ints, Mask
from .inputs import Inputs

_ROWS_PER_COLUMN = 50  # With more, a row's copies barely move its own prediction.
_LEAST_AGREEMENT = 0.9  # Beyond chance, of the responses of rows with one x, if they are copies.
_ROUNDING = 1e-13  # Of the largest index. BLAS may add up two equal rows in different orders.


def merge_repeats(inputs: Inputs) -> Inputs:
    """With each row's copies added to the weight of the first, unless a user has set the splits.

    Discrete data repeats by chance too, and those rows are new evidence. Then rows with one x
    often differ in y, or the columns are too few to tell the rows apart.
    """
    n, p = inputs.data.shape
    y = inputs.y
    if inputs.splits is not None or n > _ROWS_PER_COLUMN * p or p < math.log2(n):
        return inputs
    ordered = np.sort(y)
    if ordered[0] == ordered[-1] or not np.count_nonzero(ordered[1:] == ordered[:-1]):
        return inputs
    order, same_x = _equal_neighbours(inputs.data)
    same_y = y[order][1:] == y[order][:-1]
    if not same_x.any():
        return inputs
    _, counts = np.unique(y, return_counts=True)
    chance = np.sum((counts / n) ** 2)
    if same_y[same_x].mean() - chance < _LEAST_AGREEMENT * (1 - chance):
        return inputs
    kinds = np.empty(n)
    kinds[order] = np.cumsum(np.append(0, ~same_x))
    _, first, kind = np.unique(kinds + 1j * y, return_index=True, return_inverse=True)
    return inputs.under(np.bincount(first[kind], inputs.weights, n).astype(np.float64))


def _equal_neighbours(data: Data) -> tuple[Ints, Mask]:
    """An order of the rows, and whether each equals the next: in two random indexes, that is."""
    with np.errstate(all="ignore"):  # A bad entry is refused later, by its place.
        marks = data.product(np.random.default_rng(0).uniform(-1, 1, (2, data.shape[1])))
        order = marks[0].argsort(kind="stable")
        sizes = np.abs(marks[:, order])
        slack = _ROUNDING * np.maximum(sizes[:, 1:], np.median(sizes))
        return order, (np.abs(np.diff(marks[:, order])) <= slack).all(axis=0)
