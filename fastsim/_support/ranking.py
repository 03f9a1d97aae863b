"""The largest of many scores, without a sort."""

import numpy as np

from .types import Array


def largest(scores: Array, count: int) -> Array:
    """Where the ``count`` largest scores are, in increasing order."""
    if count >= len(scores):
        return np.arange(len(scores))
    return np.sort(scores.argpartition(len(scores) - count - 1)[len(scores) - count :])
