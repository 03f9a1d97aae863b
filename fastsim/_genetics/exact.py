"""Each variant's exact xᵀ V⁻¹ x, for when the samples are few.

There the approximation κ xᵀx is at its worst: off by up to a half, in a panel of inbred lines.
"""

from collections.abc import Iterator

import numpy as np

from .._data.gram import gram_of
from .._fit.solvers.cholesky import factorize
from .._support.parallel import run, spans
from .._support.ranking import nonzeros
from .._support.types import Floats, Ints, Reals
from .kinship import Kinship

_MAX_WORK = 2e11  # Multiplications for a trait, which take a few seconds.
_WIDTH = 256  # Variants that are read at once.


def is_affordable(kinship: Kinship) -> bool:
    n, p = kinship.Z.shape
    return n * n * (2 * p + len(kinship.counts) * n / 3) < _MAX_WORK


def informations(kinship: Kinship, ratios: list[float]) -> Iterator[Floats]:
    """For each chromosome in turn: its variants' values, with a row for each δ."""
    whole = _gram(kinship, np.arange(len(kinship.chromosomes)))
    numbers = np.arange(len(kinship.counts))
    for number, n_others in zip(numbers, kinship.n_others(numbers)):
        own = nonzeros(kinship.chromosomes == number)
        others = (whole - _gram(kinship, own)).astype(np.float32)
        scales = (np.full(len(whole), (ratio / n_others) ** 0.5) for ratio in ratios)
        yield np.array([_forms(kinship, own, factorize(others, each).inverse) for each in scales])


def _gram(kinship: Kinship, variants: Ints) -> Reals:
    def block_of(some: slice) -> Reals:
        return kinship.read(variants[some]).T.astype(np.float32)

    return gram_of(block_of, kinship.Z.shape[0], len(variants))


def _forms(kinship: Kinship, variants: Ints, inverse: Reals) -> Floats:
    """Each variant's xᵀ V⁻¹ x, given L⁻¹ for L Lᵀ = V."""

    def of_some(some: slice) -> Floats:
        whitened = kinship.read(variants[some]).astype(np.float32) @ inverse.T
        return np.einsum("ji,ji->j", whitened, whitened, dtype=np.float64)

    return np.concatenate(run(of_some, spans(len(variants), _WIDTH), len(variants) * inverse.size))
