"""Merge copies of rows, as in a bootstrap sample. Holding one out would leave its copy in."""

import math

import numpy as np

from ..._data import Data
from ..._support.types import Floats, Ints, Mask
from ...kernels.rounding import TINY
from ..inputs import Inputs

_ROWS_PER_COLUMN = 50  # With more, a row's copies barely move its own prediction.
_LEAST_AGREEMENT = 0.9  # Beyond chance, of the responses of rows with one x, if they are copies.
_ROUNDING = 1e-13  # Of the largest index. BLAS may add up two equal rows in different orders.


def merge_repeats(inputs: Inputs) -> Inputs:
    """Replace each row's copies by a weight, so that they are held out together.

    Discrete data repeats by chance too, and those rows are new evidence. Then rows with one x
    often differ in y, or the columns are too few to tell the rows apart. Counts that a user gave
    are judged as the repeated rows would be.
    """
    p = inputs.data.shape[1]
    copies = np.ones(len(inputs.y)) if inputs.copies is None else inputs.copies
    n = copies.sum()
    are_split_apart = inputs.splits is not None and inputs.groups is None
    if are_split_apart or n > _ROWS_PER_COLUMN * p or p < math.log2(n):
        return inputs
    y = _as_one_number(inputs.y)
    ordered = np.sort(y)
    has_ties = n > len(y) or np.count_nonzero(ordered[1:] == ordered[:-1])
    if ordered[0] == ordered[-1] or not has_ties:
        return inputs
    order, same_x = inputs.data.once(_equal_neighbours)
    return _merge(inputs, y, copies, order, same_x) if n > len(y) or same_x.any() else inputs


def _merge(inputs: Inputs, y: Floats, copies: Floats, order: Ints, same_x: Mask) -> Inputs:
    """If rows with one x agree in y far beyond chance. See `_equal_neighbours`."""
    n = copies.sum()
    x_kinds = np.empty(len(y), np.intp)
    x_kinds[order] = np.cumsum(np.append(0, ~same_x))
    if inputs.groups is not None:  # Rows of different groups are no copies, the user has said.
        _, x_kinds = np.unique(x_kinds * len(y) + inputs.groups, return_inverse=True)
    if not (pairs_with_one_x := _count_pairs(x_kinds, copies)):
        return inputs
    _, y_kinds = np.unique(y, return_inverse=True)
    _, first, kinds = np.unique(x_kinds * len(y) + y_kinds, return_index=True, return_inverse=True)
    agreement = _count_pairs(kinds, copies) / pairs_with_one_x
    chance = _count_pairs(y_kinds, copies) / (n * (n - 1))
    if agreement - chance < _LEAST_AGREEMENT * (1 - chance):
        return inputs
    weights = np.bincount(first[kinds], inputs.weights, len(y)).astype(np.float64)
    return inputs._replace(copies=None).under(weights)


def _as_one_number(y: Floats) -> Floats:
    """A random mix of an outcome's parts, which tells the outcomes apart."""
    if y.ndim == 1:
        return y
    mix = np.random.default_rng(0).uniform(1, 2, y.shape[1]) / np.abs(y).max(axis=0).clip(TINY)
    return (y * mix).sum(axis=1)


def _count_pairs(kinds: Ints, copies: Floats) -> float:
    """The number of ordered pairs of rows of the same kind."""
    sizes = np.bincount(kinds, copies)
    return float(sizes @ (sizes - 1))


def _equal_neighbours(data: Data) -> tuple[Ints, Mask]:
    """An order of the rows, and whether each equals the next, as judged by two projections.

    No rational mix of the cosines of whole numbers is zero (Lindemann, 1882).
    """
    with np.errstate(all="ignore"):  # A bad entry is refused later, by its place.
        marks = data.product(np.cos(np.arange(2.0 * data.shape[1])).reshape(2, -1))
        order = marks[0].argsort(kind="stable")
        marks = marks[:, order]
        sizes = np.abs(marks)
        typical = max(sizes[0, len(order) // 4], sizes[0, 3 * len(order) // 4])
        slack = _ROUNDING * np.maximum(sizes[:, 1:], typical)
        return order, (np.abs(marks[:, 1:] - marks[:, :-1]) <= slack).all(axis=0)
