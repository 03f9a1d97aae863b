"""The members of each effect's credible sets, from the sampler's draws."""

import numpy as np

from .._support.types import Floats, Ints
from ..kernels.inference.sampler import EMPTY
from ..kernels.inference.sets import Listing, list_members
from ..kernels.rounding import TINY
from .chains import Sample
from .controls import MIN_PURITY, RULED_OUT
from .stats import Members

_MAX_LISTINGS = 4  # Of a candidate among the members, on average. Effects seldom share any.
_COPY = 1 - 1e-5  # A squared correlation that is one, to the digits of float32.


def find_members(found: Sample, gram: Floats, unseen_correlations: Floats) -> Members:
    """The members of each effect's sets, as positions among the candidates, with sizes on Z.

    A set's probability is the share of draws that hold one of its members, as if one more draw had
    held none. It is at least that of its first member, which is known more closely.
    """
    drawn, count = found.draws.columns, len(gram)
    n_draws, n_slots = drawn.shape
    squares = gram.diagonal()
    shared = gram**2 / (np.outer(squares, squares) + TINY)
    is_linked, is_copy = shared > MIN_PURITY**2, shared > _COPY
    room = Listing(*np.empty((len(Listing._fields), _MAX_LISTINGS * count), np.intp))
    n_listed = list_members(drawn.copy(), found.inclusion, is_linked, n_slots, room)
    effects, columns, n_held = (part[:n_listed] for part in room)
    firsts = effects.searchsorted(effects)
    leads = columns[firsts]

    is_held = drawn != EMPTY
    counts, sums, variances = (
        np.bincount(drawn[is_held], values[is_held], count)
        for values in (np.ones(drawn.shape), found.draws.sizes, found.draws.variances)
    )
    measured = np.where(counts[columns] > 0, columns, leads)  # An undrawn one is like its lead.
    sizes = sums[measured] / counts[measured]
    errors = np.sqrt(np.maximum(variances[measured] / counts[measured], TINY))

    totals = n_held.cumsum()
    totals -= (totals - n_held)[firsts]
    of_lead = found.inclusion[leads] * n_held[firsts] / counts[leads]
    coverages = np.maximum(totals / (n_draws + 1), of_lead)
    coverages = _with_copies_together(coverages, effects, is_copy.argmax(axis=1)[columns])
    probabilities = np.where(
        firsts == np.arange(n_listed), coverages, np.diff(coverages, prepend=0)
    )
    # A column that correlates by r with the lead would lose the deviance z² (1 - r²) in its place.
    losses = (sizes[firsts] / errors[firsts]) ** 2 * (1 - unseen_correlations[leads] ** 2)
    is_whole = (unseen_correlations[leads] < MIN_PURITY) | (losses > 2 * RULED_OUT)
    listed = np.array((effects, columns, probabilities, sizes, errors))
    return Members(*listed[:, is_whole])


def _with_copies_together(coverages: Floats, effects: Ints, originals: Ints) -> Floats:
    """A set may end only where it holds every copy of its members: no data could choose one."""
    places = np.arange(len(effects))
    _, kinds = np.unique(effects * (originals.max(initial=0) + 1) + originals, return_inverse=True)
    lasts = np.zeros(len(effects), np.intp)
    np.maximum.at(lasts, kinds, places)
    may_end = np.maximum.accumulate(lasts[kinds]) == places
    ends = np.maximum.accumulate(np.where(may_end, places, -1))
    return np.where((ends >= 0) & (effects[ends] == effects), coverages[ends], 0)
