"""A fitted link as plain data, so that a pickle names none of these classes."""

from .links import BoxLink, HazardLink, LinearLink, OddsLink, OutputLinks, RateLink, SplineLink
from .softmax import SoftmaxLink

_LINKS: dict[str, type] = {
    "linear": LinearLink,
    "box": BoxLink,
    "spline": SplineLink,
    "odds": OddsLink,
    "rate": RateLink,
    "hazard": HazardLink,
    "outputs": OutputLinks,
    "softmax": SoftmaxLink,
}


def pack_link(link: object) -> object:
    """A fitted link as a dictionary, and so any that it holds. A user's own is left to pickle."""
    if type(link) is tuple:
        return tuple(map(pack_link, link))
    kind = next((name for name, cls in _LINKS.items() if type(link) is cls), None)
    if kind is None:
        return link
    return {"kind": kind} | {name: pack_link(field) for name, field in vars(link).items()}


def unpack_link(stored: object) -> object:
    if type(stored) is tuple:
        return tuple(map(unpack_link, stored))
    if not isinstance(stored, dict):
        return stored
    fields = {name: unpack_link(field) for name, field in stored.items() if name != "kind"}
    return _LINKS[stored["kind"]](**fields)
