"""The Gram matrix of X within blocks of neighbouring columns, and the ridge's inverse on them."""

from typing import NamedTuple

import numpy as np

from ..._data.entry_score import aligned_zeros
from ..._data.standardized import Standardized
from ..._support.parallel import by_bands, run, spans
from ..._support.types import Floats, Reals
from ...kernels.blocks import BATCH, BLOCK, TRIANGLE, invert_blocks, multiply_blocks
from ..working import MIN_WEIGHT

_DIAGONAL = np.cumsum(np.arange(BLOCK) + 1) - 1  # In a triangle.
_JITTER = 1e-3  # Off every correlation. Equal columns then still leave float32 a factor.
_BATCHES_PER_TASK = 2  # Their inverses take about a quarter of a millisecond.


def _interleaved(vectors: Floats) -> Reals:
    """Each row's entries, as batches × rows × `BLOCK` × `BATCH`."""
    count, p = vectors.shape
    padded = np.zeros((count, -(-p // (BLOCK * BATCH)), BATCH, BLOCK), np.float32)
    padded.reshape(count, -1)[:, :p] = vectors
    return np.ascontiguousarray(padded.transpose(1, 0, 3, 2))


def _in_order(lanes: Reals, p: int) -> Floats:
    """It undoes `_interleaved`."""
    vectors = np.array(lanes.transpose(1, 0, 3, 2), np.float64, order="C")
    return vectors.reshape(lanes.shape[1], -1)[:, :p]


def _room_for(n_batches: int) -> Reals:
    return aligned_zeros(n_batches, TRIANGLE * BATCH, np.float32).reshape(-1, TRIANGLE, BATCH)


class BlockInverse(NamedTuple):
    """(c G + Λ)⁻¹ = Λ^-½ M⁻¹ Λ^-½, where M = I + c Λ^-½ G Λ^-½."""

    negated: Reals  # -M⁻¹
    roots: Floats  # Λ^-½

    def one_minus_gamma(self) -> Floats:
        (diagonal,) = _in_order(self.negated[:, None, _DIAGONAL], len(self.roots))
        return -diagonal

    def times(self, vectors: Floats) -> Floats:
        lanes = _interleaved(vectors * self.roots)
        out = np.empty_like(lanes)

        def multiply(some: slice) -> None:
            multiply_blocks(self.negated[some], lanes[some], out[some])

        by_bands(multiply, len(lanes), self.negated[0].size)
        return _in_order(out, len(self.roots)) * -self.roots


class BlockDiagonal:
    """The blocks' Gram matrices, computed once. A link's weights hardly change a correlation."""

    def __init__(self, Z: Standardized) -> None:
        grams, row_squares = Z.block_grams()
        self.row_squares = row_squares / np.maximum(Z.weights, MIN_WEIGHT)
        n_batches = -(-len(grams) // BATCH)
        self._grams = _room_for(n_batches)
        for lane in range(BATCH):
            own = grams[lane::BATCH]
            self._grams[: len(own), :, lane] = own
        self.trace = float(self._grams[:, _DIAGONAL].sum(dtype=np.float64))
        self._grams[:, _DIAGONAL] *= 1 + _JITTER
        self._inverses = _room_for(n_batches)

    def mean_ld_score(self, n_effective: float) -> float:
        """tr G² / tr G, less what chance would give between different columns."""
        variances = self._grams[:, _DIAGONAL]
        own = float(np.vdot(variances, variances))
        between = 2 * (float(np.vdot(self._grams, self._grams)) - own)
        chance = (float(np.sum(variances.sum(axis=1) ** 2)) - own) / n_effective
        return (own + max(between - chance, 0.0)) / self.trace

    def invert(self, information: float, penalties: Floats) -> BlockInverse:
        """The blocks' inverse of information × G + diag(penalties). It overwrites the last one."""
        roots = penalties**-0.5
        scale = _interleaved(information**0.5 * roots[None])[:, 0]

        def invert_some(some: slice) -> None:
            invert_blocks(self._grams[some], scale[some], self._inverses[some])

        run(invert_some, spans(len(scale), _BATCHES_PER_TASK), self._grams.size * BLOCK / BATCH)
        return BlockInverse(self._inverses, roots)
