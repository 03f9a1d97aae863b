"""The response at unit scale."""

import math
from typing import NamedTuple

import numpy as np

from .._support.types import Floats

RARE = 0.02  # The largest share of the rows that can be outliers. More are a tail of the law.
_LEAST_ROWS = 10  # Among fewer, none can be told from the rest.
_ROUNDING = 4e-16  # Values that differ by this share are equal but for their last bit.
UNBOUNDED = -math.inf, math.inf


def count_rare(n: int) -> int:
    """How many of n values, at either end, can be outliers."""
    return max(int(RARE * n), int(n >= _LEAST_ROWS))


def bulk(ordered: Floats) -> tuple[float, float]:
    """The range of sorted values, less their tails."""
    skip = count_rare(len(ordered))
    low, high = ordered[skip], ordered[-1 - skip]
    # If the rest are all equal, rare events are all there is to fit.
    return (low, high) if low < high else (ordered[0], ordered[-1])


class Response(NamedTuple):
    """y, less ``center`` and over ``scale``, which is zero for a constant y."""

    values: Floats  # Of mean zero and variance one.
    center: float
    scale: float
    bounds: tuple[float, float]  # For predictions: the two values of a two-valued y.

    @classmethod
    def of(cls, y: Floats, weights: Floats) -> "Response":
        """The weights sum to one."""
        low, high = float(y.min()), float(y.max())
        if high - low <= _ROUNDING * abs(low):
            return cls(np.zeros(len(y)), low, 0.0, UNBOUNDED)
        y = (y - low) / (high - low)  # So that no square overflows.
        two_valued = np.count_nonzero(y) == np.count_nonzero(y == 1)
        y -= (mean := float(weights @ y))
        y /= (spread := math.sqrt(weights @ (y * y)))
        bounds = (-mean / spread, (1 - mean) / spread) if two_valued else UNBOUNDED
        return cls(y, low + (high - low) * mean, (high - low) * spread, bounds)
