"""The moment of each fold, split into the parts that descend independently.

These atoms are a vector's entries or a matrix's eigenpairs or singular pairs. They are all that
the sparse and the low-rank estimator of the paper differ in.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._data import Data
from .._data.standardized import KEPT_ENTRIES
from .._support.parallel import run, spans
from .._support.types import Array
from ..descent import decompose
from .records import Directions

_STRIP = 8192  # Columns, whose moments on all folds stay in cache.

Projection = Callable[[int, Array], Array]
"""Maps a fold, and rows of coefficients on some atoms, to the index of every row of X."""


class Atoms(Protocol):
    reach: Array  # Each atom's largest magnitude in any fold.
    noise: float  # The reach of the largest atom of pure noise, times √n.
    first_batch: int  # How many atoms to try at first.
    limit_name: str  # Of the setting that makes their moment robust.

    def values(self, active: Array) -> Array:
        """The moment on some atoms, a row for each fold."""

    def units(self, active: Array) -> Any:
        """What a unit of each atom is, as a coefficient of X."""

    def project(self, active: Array) -> Projection: ...

    def directions(self, active: Array, coefs: Array) -> Directions: ...


Split = Callable[[Data, Array, Array, Any], list[Atoms]]
"""From X, sums, the mix that makes each fold's moment of them, and the score's factor."""


def entries(data: Data, sums: Array, mix: Array, factor: Any) -> list[Atoms]:
    return [Entries(data, sums, mix, factor)]


def spectra(
    symmetries: tuple[bool, ...], data: Data, sums: Array, mix: Array, _: Any
) -> list[Atoms]:
    return [Spectrum(data, sums, mix, symmetric) for symmetric in symmetries]


class Entries:
    """Columns of X."""

    first_batch, limit_name = 32, "tau"

    def __init__(self, data: Data, sums: Array, mix: Array, factor: Any) -> None:
        p = data.shape[1]
        self.data, self.sums, self.mix = data, sums, mix
        self.factor = np.broadcast_to(factor, p)
        self.noise = float(np.sqrt(2 * np.log(p + 1)))
        self.reach = np.empty(p)
        for strip in spans(p, _STRIP):
            moments = mix @ sums[:, strip]
            np.abs(moments, out=moments).max(axis=0, out=self.reach[strip])

    def values(self, active: Array) -> Array:
        return self.mix @ self.sums[:, active]

    def units(self, active: Array) -> Array:
        return 1 / self.factor[active]

    def project(self, active: Array) -> Projection:
        n, p = self.data.shape
        is_sliver = len(active) <= min(self.first_batch, p / 4)
        if len(active) * n > KEPT_ENTRIES and not is_sliver:  # Too many to hold beside X.
            return lambda _, coefs: self.data.product(coefs, active)
        columns = self.data.gather(active).T
        return lambda _, coefs: coefs @ columns

    def directions(self, active: Array, coefs: Array) -> Directions:
        used = coefs.any(axis=0)
        return Directions(coefs[:, used], active[used])


def _on_pairs(left: Array, right: Array, block: Array) -> Array:
    """uᵀ X v for each sample X and each pair of columns (u, v)."""
    (rows, count), columns = left.shape, len(right)
    turned = (block.reshape(-1, columns) @ right).reshape(len(block), rows, count)
    return np.einsum("irk,rk->ik", turned, left)


class Spectrum:
    """Rank-one matrices, in order of size within each fold."""

    first_batch, limit_name = 8, "kappa"

    def __init__(self, data: Data, sums: Array, mix: Array, symmetric: bool) -> None:
        self.data, self.symmetric = data, symmetric
        rows, columns = data.sample_shape

        def split(shares: Array) -> tuple[Array, Array, Array]:
            return decompose((shares @ sums).reshape(rows, columns), symmetric)

        self.left, values, self.right = zip(*run(split, mix, 4 * rows * sums.size))
        self.spectra = np.array(values)
        self.reach = np.abs(self.spectra).max(axis=0)
        self.noise = float(np.sqrt(2 * rows) if symmetric else np.sqrt(rows) + np.sqrt(columns))

    def values(self, active: Array) -> Array:
        return self.spectra[:, active]

    def units(self, active: Array) -> float:
        return 1.0

    def project(self, active: Array) -> Projection:
        left, right = (
            np.hstack([basis[:, active] for basis in side]) for side in (self.left, self.right)
        )
        features = self.data.stack_rows(partial(_on_pairs, left, right))
        features = features.reshape(len(features), -1, len(active))
        return lambda fold, coefs: coefs @ features[:, fold].T

    def directions(self, active: Array, coefs: Array) -> Directions:
        matrices = [
            (left[:, active] * values @ right[:, active].T).ravel()
            for left, values, right in zip(self.left, coefs, self.right)
        ]
        return Directions(np.array(matrices), symmetric=self.symmetric)
