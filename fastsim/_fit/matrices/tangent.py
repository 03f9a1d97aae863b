"""The matrices near one of rank r. They form a linear space, whose coordinates act as columns."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data import Data
from ..._data.columns import Columns
from ..._data.standardized import Standardized
from ..._support.types import Floats


class Tangent(NamedTuple):
    """The space of U Aᵀ + B Vᵀ, for orthonormal U and V; if symmetric, of U Aᵀ + A Uᵀ.

    The coordinates are A, and then B. About r² of them are redundant, and zero on every sample.
    Otherwise they keep lengths, so a ridge penalty on them is one on the matrix.
    """

    left: Floats
    right: Floats
    symmetric: bool

    @property
    def rank(self) -> int:
        return self.left.shape[1]

    @property
    def size(self) -> int:
        return self.right.size + (0 if self.symmetric else self.left.size)

    def extended(self, left: Floats, right: Floats, symmetric: bool) -> "Tangent":
        return Tangent(np.hstack([self.left, left]), np.hstack([self.right, right]), symmetric)

    def _stretched(self, side: Floats) -> Floats:
        """Across U, a symmetric matrix has each coordinate twice."""
        along = side @ self.left @ self.left.T
        return math.sqrt(2) * (side - along) + along

    def coordinates(self, down: Floats, across: Floats, block: Floats) -> Floats:
        """The coordinates of each flattened matrix, with its rows and columns scaled."""
        left, right = self.left, self.right
        count, height, width = len(block), len(left), len(right)
        top = (left.T * down) @ block.reshape(count, height, width) * across
        top = top.reshape(-1, width)
        side = block.reshape(-1, width) @ (across[:, None] * right)
        side = side.reshape(count, height, self.rank).transpose(0, 2, 1).reshape(-1, height) * down
        if self.symmetric:
            parts = [(self._stretched(top + side) / 2).reshape(count, self.size)]
        else:
            side = side - side @ left @ left.T
            parts = [top.reshape(count, right.size), side.reshape(count, left.size)]
        out = np.empty((count, self.size), order="F")  # As cached columns are.
        return np.concatenate(parts, axis=1, out=out)

    def features(self, data: Data, down: Floats, across: Floats) -> Floats:
        """`coordinates` of every sample, in one pass."""
        return data.stack_rows(partial(self.coordinates, down, across))

    def matrix(self, coordinates: Floats) -> Floats:
        left, right = self.left, self.right
        top = coordinates[: right.size].reshape(-1, len(right))
        if self.symmetric:
            half = left @ self._stretched(top)
            return (half + half.T) / 2
        side = coordinates[right.size :].reshape(-1, len(left))
        return left @ top + (side - side @ left @ left.T).T @ right.T


class TangentColumns(Columns):
    """The coordinates of every sample in Z, and then some ``others``. The first are never formed.

    A product goes through the matrix, and so costs Z's nonzeros and its columns times the rank.
    """

    def __init__(self, Z: Standardized, tangent: Tangent, others: Floats) -> None:
        super().__init__(Z, np.arange(tangent.size + len(others)))
        self._tangent, self._others = tangent, others

    def sums(self, weights: Floats) -> Floats:
        tangent = self._tangent
        sums = self.Z.pair_sums(np.array([weights, weights]))[:1]
        (own,) = tangent.coordinates(np.ones(len(tangent.left)), np.ones(len(tangent.right)), sums)
        return np.concatenate((own, self._others @ weights, [weights.sum()]))

    def product(self, coefs: Floats) -> Floats:
        size = self._tangent.size
        matrix = self._tangent.matrix(coefs[:size]).ravel()
        index, _ = self.Z.pair_product(np.array([matrix, matrix]))
        return index + coefs[size:-1] @ self._others + coefs[-1]
