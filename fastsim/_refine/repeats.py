"""Copies of rows, as in a bootstrap sample. Leaving one out would leave its copy in."""

import numpy as np

from .._support.types import Array
from .sample import Sample

_ROWS_PER_COLUMN = 50  # With more, a row's copies barely move its own prediction.
_LEAST_AGREEMENT = 0.9  # Beyond chance, of the responses of rows with one x, if they are copies.


def merge_repeats(sample: Sample, weights: Array) -> Array | None:
    """Weights with each row's copies added to the first of them, or None if there are no copies.

    Discrete data repeats by chance too, and those rows are new evidence. Then rows with one x
    often differ in y, or the columns are too few to tell the rows apart.
    """
    (n, p), y = sample.table.shape, sample.y
    if n > _ROWS_PER_COLUMN * p or 2 ** min(sample.n_varying, 64) < n:
        return None
    ordered = np.sort(y)
    if not sample.scale or not (ordered[1:] == ordered[:-1]).any():
        return None
    marks = _marks(sample)
    order = marks[0].argsort(kind="stable")
    same_x = (np.abs(np.diff(marks[:, order])) <= 1e-7).all(axis=0)
    same_y = np.diff(y[order]) == 0
    chance = np.sum((np.unique(y, return_counts=True)[1] / n) ** 2) if same_x.any() else 1
    if chance == 1 or same_y[same_x].mean() - chance < _LEAST_AGREEMENT * (1 - chance):
        return None
    kinds = np.empty(n)
    kinds[order] = np.cumsum(np.append(0, ~same_x))
    first, kind = np.unique(kinds + 1j * y, return_index=True, return_inverse=True)[1:]
    return np.bincount(first[kind], weights, n)


def _marks(sample: Sample) -> Array:
    """Two random indexes of variance about one. Rows that agree in both, to rounding, are equal."""
    p = sample.table.shape[1]
    coefs = np.random.default_rng(0).uniform(-1, 1, (2, p)) / p**0.5
    return sample.table.product(coefs) if sample.held is None else coefs @ sample.held.block.T[:-1]
