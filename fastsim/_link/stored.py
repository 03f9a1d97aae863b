"""A fitted link as plain data, so that a pickle names none of these classes."""

from typing import Any

from .._support.types import LinkFunction
from .links import BoxLink, LinearLink, Link, OddsLink, SplineLink

_LINKS: dict[str, type[Link]] = {"linear": LinearLink, "box": BoxLink, "spline": SplineLink}


def pack_link(link: object) -> object:
    """A fitted link as a dictionary. A user's own link is left to pickle."""
    if type(link) is OddsLink:
        return {"kind": "odds", "log_odds": pack_link(link.log_odds)}
    kind = next((name for name, cls in _LINKS.items() if type(link) is cls), None)
    return link if kind is None else {"kind": kind, **vars(link)}


def unpack_link(stored: dict[str, Any] | LinkFunction) -> LinkFunction:
    if not isinstance(stored, dict):
        return stored
    if stored["kind"] == "odds":
        return OddsLink(_unpack_curve(stored["log_odds"]))
    return _unpack_curve(stored)


def _unpack_curve(stored: dict[str, Any] | Link) -> Link:
    if not isinstance(stored, dict):
        return stored
    return _LINKS[stored["kind"]](**{name: stored[name] for name in stored if name != "kind"})
