"""Where many values are not zero, or are largest, without a sort."""

import numpy as np

from .types import Ints, Numbers, Reals

# A sweep for the peaks of groups of scores is ten times as fast as a partition, if they are many
# and large. With a few groups for each score that is wanted, few others pass their bar.
_GROUPS_EACH, _LEAST_GROUPS, _LEAST_GROUP = 4, 1024, 8


def nonzeros(values: Numbers) -> Ints:
    """The positions of the nonzeros. NumPy finds them several times faster in a mask."""
    return (values != 0).nonzero()[0]


def largest(scores: Reals, count: int) -> Ints:
    """Where the ``count`` largest scores are, in increasing order."""
    if count >= len(scores):
        return np.arange(len(scores))
    if count and len(scores) > _LEAST_GROUP * (width := max(_GROUPS_EACH * count, _LEAST_GROUPS)):
        # Each of the best groups holds a score that is as large as this bar.
        peaks = scores[: len(scores) // width * width].reshape(-1, width).max(axis=0)
        passed = (~(scores < np.partition(peaks, -count)[-count])).nonzero()[0]
        return passed[_by_partition(scores[passed], count)]
    return _by_partition(scores, count)


def _by_partition(scores: Reals, count: int) -> Ints:
    return np.sort(scores.argpartition(len(scores) - count - 1)[len(scores) - count :])
