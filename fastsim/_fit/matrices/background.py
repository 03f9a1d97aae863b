"""A matrix's background: small effects of all entries, fitted by ridge beside the components."""

from typing import NamedTuple

import numpy as np

from ..._data.standardized import Standardized
from ..._support.types import Floats
from ...kernels.inference.forward import ALIASED

_MOST_AXES = 512  # Of X. Ridge regression leaves little of the others, which vary least.


class Axes(NamedTuple):
    """The entries' leading principal axes. An isotropic prior on entries is one on these too."""

    directions: (
        Floats  # Orthonormal, one to a row, and in X's units once times the columns' scales.
    )
    indexes: Floats  # Z times each.

    @classmethod
    def of(cls, Z: Standardized) -> "Axes":
        """From random signs and one power iteration (Halko, Martinsson and Tropp, 2011)."""
        n, p = Z.shape
        if p <= min(n, _MOST_AXES):
            return cls(np.diag(Z.scale), Z.read(np.arange(p)))
        vectors = np.random.default_rng(0).choice((-1.0, 1.0), (min(n, _MOST_AXES), n))
        if n > _MOST_AXES:
            vectors = Z.product(_orthonormal(Z.sums(vectors * Z.weights)))
        directions = _orthonormal(Z.sums(vectors * Z.weights))
        return cls(directions * Z.scale, Z.product(directions))


def _orthonormal(rows: Floats) -> Floats:
    values, vectors = np.linalg.eigh(rows @ rows.T)
    is_own = values > ALIASED**2 * values[-1]
    return (vectors[:, is_own] / np.sqrt(values[is_own])).T @ rows
