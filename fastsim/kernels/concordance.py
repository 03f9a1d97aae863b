"""The pairs of Harrell's (1982) concordance, in n log n steps."""

import numpy as np

from .._support.types import Floats, Ints, Mask
from ._jit import kernel


@kernel(inline=True)
def _add(tree: Floats, rank: int, weight: float) -> None:
    """Add a weight to a Fenwick (1994) tree. Entry k sums the lowbit(k) ranks just under k."""
    place = rank + 1
    while place < len(tree):
        tree[place] += weight
        place += place & -place


@kernel(inline=True)
def _under(tree: Floats, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


@kernel()
def concordance(strata: Ints, times: Floats, events: Mask, ranks: Ints, weights: Floats) -> float:
    """The weighted share of the pairs that the ``ranks`` of the risks order rightly, or NaN.

    The rows come by stratum, and the latest first. At one time the censored ones lead, since they
    outlived its events. Two events at one time are no pair.
    """
    n = len(times)
    tree = np.zeros(n + 1)
    agreeing = pairs = later = 0.0
    first = n_added = 0
    for i in range(n):
        if strata[i] != strata[first]:
            for j in range(first, n_added):
                _add(tree, ranks[j], -weights[j])
            first = n_added = i
            later = 0.0
        while n_added < i and (times[n_added] > times[i] or not events[n_added]):
            _add(tree, ranks[n_added], weights[n_added])
            later += weights[n_added]
            n_added += 1
        if events[i]:
            agreeing += weights[i] * (_under(tree, ranks[i]) + _under(tree, ranks[i] + 1)) / 2
            pairs += weights[i] * later
    return agreeing / pairs if pairs else np.nan
