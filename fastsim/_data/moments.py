"""The moments that the fit of a tall table starts from, computed in one pass."""

import numpy as np

from .._support.types import Floats
from ..kernels.scale import FIRST_ROW
from .base import Data
from .columns import Columns, is_fused
from .standardized import KnownGram, Standardized, outline, typical_rows

_LEAST_SHARE = 0.05  # The least variance over mean square. Centring then loses about one digit.
_LEAST_SQUARE, _MOST_SQUARE = 1e-20, 1e20  # Well inside the range of float32.


def read_moments(data: Data, weights: Floats, terms: Floats) -> tuple[Standardized, Floats]:
    """As `Standardized.by_pass`, and Z knows its Gram matrix if float32 was exact enough.

    The pass takes products about the mean of a few rows. They are centred and scaled afterwards.
    """
    n, p = data.shape
    if not is_fused(data, p):
        return Standardized.by_pass(data, weights, terms)
    rows = data.band(typical_rows(weights))
    band = outline(rows)
    with np.errstate(all="ignore"):  # `by_pass` names a bad entry.
        band[FIRST_ROW] = rows.mean(axis=0, dtype=np.float64)
        shifted = Standardized(data, weights, band[FIRST_ROW], np.ones(p), np.arange(0))
        gram, sums = Columns(shifted, np.arange(p)).moments(weights, terms, np.float32)
        shifts, squares = gram[-1, :-1], gram.diagonal()[:-1]
        is_exact = squares - shifts**2 > _LEAST_SHARE * squares
    if not (is_exact & (squares > _LEAST_SQUARE) & (squares < _MOST_SQUARE)).all():
        return Standardized.by_pass(data, weights, terms)
    Z = Standardized.of_moments(data, weights, band, np.array((shifts, squares)))
    standard = np.zeros_like(gram)
    standard[:-1, :-1] = (
        n * (gram[:-1, :-1] - np.outer(shifts, shifts)) * np.outer(Z.scale, Z.scale)
    )
    standard[-1, -1] = n
    Z.known_gram = KnownGram(np.arange(p), np.float32, standard)
    return Z, (sums[:, :-1] - sums[:, -1:] * shifts) * Z.scale
