"""Where many values are not zero, or are largest, without a sort."""

import numpy as np

from .types import Array


def nonzeros(values: Array) -> Array:
    """Their positions. NumPy finds them several times faster in a mask than among floats."""
    return (values != 0).nonzero()[0]


def largest(scores: Array, count: int) -> Array:
    """Where the ``count`` largest scores are, in increasing order."""
    if count >= len(scores):
        return np.arange(len(scores))
    return np.sort(scores.argpartition(len(scores) - count - 1)[len(scores) - count :])
