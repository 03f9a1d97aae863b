"""Products with the variants and with their kinship matrix, which is never formed."""

from typing import NamedTuple

import numpy as np

from .._data.standardized import Standardized
from .._data.tiled import TiledData
from .._support.interrupts import checkpoint
from .._support.parallel import add_up, run, spans, within_memory
from .._support.progress import count_pass
from .._support.types import Floats, Ints, Reals

NONE = -1  # As the chromosome to leave out: leave none out.
_STRIP_ENTRIES = 2**20  # 4 MB. It is still in the cache for its second product.
_LEAST_WIDTH = 64  # Of a strip. With less, adding up its products would be the cost.
_N_TASKS = 64  # For as many threads.


class RowSpace(NamedTuple):
    """Rows are multiplied by the roots of their weights, and the covariates projected out."""

    roots: Floats  # Zero for a row that is left out. Their squares sum to the number of the others.
    basis: Floats  # Orthonormal, of the intercept and the covariates. One to a row.

    @property
    def n_rows(self) -> int:
        return int(np.count_nonzero(self.roots))

    @property
    def df(self) -> int:
        return self.n_rows - len(self.basis)

    def project(self, vectors: Floats) -> Floats:
        return vectors - vectors @ self.basis.T @ self.basis


class Kinship:
    """K = S Sᵀ / p, where S holds the standardised variants in a `RowSpace`.

    A method takes one pass, or two where columns are slow to gather. Vectors are rows.
    """

    def __init__(self, Z: Standardized, chromosomes: Ints, space: RowSpace) -> None:
        self.Z, self.chromosomes, self.space = Z, chromosomes, space
        self.counts = np.bincount(chromosomes, Z.scale > 0)  # Of the variants that vary.
        is_cheap = isinstance(Z.data, TiledData) and Z.data.gathers_cheaply
        self._passes = _Strips(Z, chromosomes) if is_cheap else _Passes(Z, chromosomes)

    def sums(self, vectors: Floats) -> Floats:
        """``vectors @ S``, before any projection."""
        return self._passes.sums(vectors * self.space.roots)

    def product(self, coefs: Floats) -> Floats:
        """``coefs @ Sᵀ``."""
        return self.space.project(self._passes.product(coefs) * self.space.roots)

    def times(self, vectors: Floats, left_out: Ints) -> Floats:
        """Each vector times the K of all chromosomes but its own."""
        products = self._passes.there_and_back(vectors * self.space.roots, left_out)
        products *= self.space.roots
        products /= self.n_others(left_out)[:, None]
        return self.space.project(products)

    def n_others(self, left_out: Ints) -> Floats:
        return np.maximum(
            self.counts.sum() - np.where(left_out == NONE, 0, self.counts[left_out]), 1
        )

    def read(self, variants: Ints) -> Floats:
        """Some columns of S, for variants in increasing order."""
        return self.space.project(self.Z.read(variants) * self.space.roots)


class _Passes:
    """Products with Z, through the operations that every storage format supports."""

    def __init__(self, Z: Standardized, chromosomes: Ints) -> None:
        self._Z, self._chromosomes = Z, chromosomes

    def sums(self, vectors: Floats) -> Floats:
        return self._Z.sums(vectors)

    def product(self, coefs: Floats) -> Floats:
        return self._Z.product(coefs)

    def there_and_back(self, vectors: Floats, left_out: Ints) -> Floats:
        return self.product(self.sums(vectors) * (self._chromosomes != left_out[:, None]))


class _Strips(_Passes):
    """The same in float32, on strips of whole columns. One read serves both products with K.

    The strips need no centring: the vectors sum to zero, and the products lose their intercept.
    """

    def __init__(self, Z: Standardized, chromosomes: Ints) -> None:
        super().__init__(Z, chromosomes)
        n, p = Z.shape
        width = max(_STRIP_ENTRIES // n, _LEAST_WIDTH)
        strips = spans(p, width)
        self._tasks = [strips[some] for some in spans(len(strips), -(-len(strips) // _N_TASKS))]
        self._work = within_memory(np.inf, 8 * n * width, n * p) if len(strips) > 1 else 0

    def _read(self, strip: slice) -> Reals:
        checkpoint()
        assert isinstance(self._Z.data, TiledData)
        return self._Z.data.strip(strip, self._Z.mean[strip])

    def sums(self, vectors: Floats) -> Floats:
        single = (vectors - np.outer(vectors.sum(axis=1), self._Z.weights)).astype(np.float32)
        out = np.empty((len(vectors), self._Z.shape[1]))

        def fill(strips: list[slice]) -> None:
            for strip in strips:
                out[:, strip] = (self._read(strip) @ single.T).T * self._Z.scale[strip]

        count_pass()
        run(fill, self._tasks, self._work)
        return out

    def product(self, coefs: Floats) -> Floats:
        def of_task(strips: list[slice]) -> Reals:
            out = np.zeros((len(coefs), self._Z.shape[0]), np.float32)
            for strip in strips:
                own = coefs[:, strip] * self._Z.scale[strip]
                out += own.astype(np.float32) @ self._read(strip)
            return out

        count_pass()
        return add_up(of_task, self._tasks, self._work).astype(np.float64)

    def there_and_back(self, vectors: Floats, left_out: Ints) -> Floats:
        single = vectors.astype(np.float32)

        def of_task(strips: list[slice]) -> Reals:
            out = np.zeros_like(single)
            for strip in strips:
                block = self._read(strip)
                sums = block @ single.T
                is_in = self._chromosomes[strip, None] != left_out
                sums *= is_in * self._Z.scale[strip, None] ** 2
                out += sums.T @ block
            return out

        count_pass()
        return add_up(of_task, self._tasks, self._work).astype(np.float64)
