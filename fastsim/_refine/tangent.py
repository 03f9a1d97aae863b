"""The matrices near one of rank r. They form a linear space, whose coordinates act as columns."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data import Data
from .._support.types import Array


class Tangent(NamedTuple):
    """The space of U Aᵀ + B Vᵀ, for orthonormal U and V; if symmetric, of U Aᵀ + A Uᵀ.

    The coordinates are A, and then B. They have r² or so to spare, on which every sample is zero.
    Otherwise they keep lengths, so a ridge penalty on them is one on the matrix.
    """

    left: Array
    right: Array
    symmetric: bool

    @property
    def size(self) -> int:
        return self.right.size + (0 if self.symmetric else self.left.size)

    def _stretched(self, side: Array) -> Array:
        """Across U, a symmetric matrix has each coordinate twice."""
        along = side @ self.left @ self.left.T
        return math.sqrt(2) * (side - along) + along

    def coordinates(self, down: Array, across: Array, block: Array) -> Array:
        """Of each flattened matrix, with its rows and columns scaled."""
        (left, right, _), count = self, len(block)
        samples = block.reshape(count, len(left), len(right))
        top = (left.T * down) @ samples * across
        side = (block.reshape(-1, len(right)) @ (across[:, None] * right)).reshape(
            count, *left.shape
        )
        top, side = (
            top.reshape(-1, len(right)),
            side.transpose(0, 2, 1).reshape(-1, len(left)) * down,
        )
        parts = (
            [self._stretched(top + side) / 2]
            if self.symmetric
            else [top, side - side @ left @ left.T]
        )
        flat = [
            part.reshape(count, self.size if self.symmetric else part.shape[1] * left.shape[1])
            for part in parts
        ]
        out = np.empty((count, self.size), order="F")  # As held columns are.
        return np.concatenate(flat, axis=1, out=out)

    def features(self, data: Data, down: Array, across: Array) -> Array:
        """`coordinates` of every sample, in one pass."""
        return data.stack_rows(partial(self.coordinates, down, across))

    def matrix(self, coordinates: Array) -> Array:
        left, right, _ = self
        top = coordinates[: right.size].reshape(-1, len(right))
        if self.symmetric:
            half = left @ self._stretched(top)
            return (half + half.T) / 2
        side = coordinates[right.size :].reshape(-1, len(left))
        return left @ top + (side - side @ left @ left.T).T @ right.T
