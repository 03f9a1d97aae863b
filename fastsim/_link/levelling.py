"""Whether a link's levelling off beyond the fitted range has changed a prediction by much."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._support.types import Floats
from .links import HazardLink, Link, OddsLink, OutputLinks, RateLink
from .response import UNBOUNDED
from .softmax import SoftmaxLink

# A quarter of y's deviation, or of a logarithm: a rate is then off by about a quarter of itself.
# A label's deviation is at most a half.
_MUCH, _MUCH_PROBABILITY = 1 / 4, 1 / 8


def levels_off_much(link: object, indexes: Floats) -> bool:
    """``indexes`` has a row for each direction. A user's own link never levels off."""
    match link:
        case Link():
            return _changes(link, indexes[0], False)
        case RateLink(curve) | HazardLink(curve):
            return _changes(curve, indexes[0], False)
        case OddsLink(curve):
            return _changes(curve, indexes[0], True)
        case SoftmaxLink(curves):
            return any(_changes(curve, index, True) for curve, index in zip(curves, indexes))
        case OutputLinks(links):
            return any(levels_off_much(own, index[None]) for own, index in zip(links, indexes))
    return False


def _changes(link: Link, index: Floats, is_log_odds: bool) -> bool:
    low, high = link.span
    z = (index - link.index_center) / link.index_scale
    beyond = index[(z < low) | (z > high)]
    if not len(beyond):
        return False
    levelled, straight = link(beyond), replace(link, span=UNBOUNDED)(beyond)
    if is_log_odds:
        gaps = special.expit(straight) - special.expit(levelled)
        return bool(np.abs(gaps).max() > _MUCH_PROBABILITY)
    return bool(np.abs(straight - levelled).max() > _MUCH * link.scale)
