"""Scales for a matrix's entries. Each is a row's times a column's: any other would raise a rank."""

import numpy as np

from .._support.types import Floats

MOST_MISFIT = 3.0  # The factor by which an entry's own scale may differ, and the product still fit.
_MOST_VARIANCE = 100.0  # Of that in the upper quartile. One stray entry must not set a row's scale.


def _inverse(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def side_scales(scale: Floats, symmetric: bool) -> tuple[Floats, Floats]:
    """The scales of the rows and of the columns, from each entry's 1 / deviation."""
    variance = _inverse(scale) ** 2
    if symmetric:
        variance = (variance + variance.T) / 2
    if not variance.any():
        return variance[:, 0], variance[0]
    variance = _without_peaks(variance)
    across = _inverse(variance.mean(axis=0))
    down = _inverse((variance * across).mean(axis=1))
    if symmetric:
        down = across = np.sqrt(down * across)
    return np.sqrt(down), np.sqrt(across)


def _without_peaks(variance: Floats) -> Floats:
    sides = enumerate(variance.shape)
    usual = (np.sort(variance, axis).take([3 * (size - 1) // 4], axis) for axis, size in sides)
    limit = _MOST_VARIANCE * np.maximum(*usual)
    return np.where((variance > limit) & (limit > 0), limit / _MOST_VARIANCE, variance)


def scales_factor(scale: Floats, down: Floats, across: Floats) -> bool:
    """Whether the sides' scales bring every entry that varies near to variance one."""
    ratios = np.outer(down, across)[scale > 0] / scale[scale > 0]
    return bool(((ratios < MOST_MISFIT) & (ratios > 1 / MOST_MISFIT)).all())
