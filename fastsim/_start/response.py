"""The response at unit scale, with wild values tamed."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Array

_TAIL = 0.02  # Fences stand beyond this quantile and its mirror, in units of the range between.
_NEAR_FENCE, _FAR_FENCE = 1.0, 10.0


def bulk(ordered: Array) -> tuple[float, float]:
    """The range of sorted values, less their tails."""
    skip = max(int(_TAIL * len(ordered)), int(len(ordered) >= 10))
    low, high = ordered[skip], ordered[-1 - skip]
    # If the rest are all equal, rare events are all there is to fit.
    return (low, high) if low < high else (ordered[0], ordered[-1])


@dataclass(frozen=True)
class Response:
    """y, less ``center`` and over ``scale``, which is zero for a constant y."""

    values: Array  # A value beyond the far fence is taken for an error, and pulled in.
    tamed: Array  # Also clipped at the near fence: for moments and least squares.
    center: float
    scale: float
    discrete: bool  # Whether ties are so common that a robust scale would collapse.
    bounds: tuple[float, float]  # For predictions: the two values of a two-valued y.

    @classmethod
    def of(cls, y: Array, weights: Array) -> "Response":
        ordered = np.sort(y)
        n, unbounded = len(y), (-np.inf, np.inf)
        if ordered[-1] - ordered[0] <= 4e-16 * abs(ordered[0]):
            return cls(np.zeros(n), np.zeros(n), float(ordered[0]), 0.0, True, unbounded)
        low, high = bulk(ordered)
        middle, width = ordered[n // 2], high - low
        y, low, high = (y - middle) / width, (low - middle) / width, (high - middle) / width
        y = np.where((y < low - _FAR_FENCE) | (y > high + _FAR_FENCE), y.clip(low, high), y)
        tamed = y.clip(low - _NEAR_FENCE, high + _NEAR_FENCE)
        mean = weights @ tamed
        spread = np.sqrt(weights @ (tamed - mean) ** 2)
        values = (y - mean) / spread
        counts = np.diff(np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True]))
        return cls(
            values,
            (tamed - mean) / spread,
            float(middle + width * mean),
            float(width * spread),
            bool(counts.max() > max(n / 10, 2)),
            (values.min(), values.max()) if len(counts) == 2 else unbounded,
        )
