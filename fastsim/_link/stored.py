"""A fitted link as plain data, so that a pickle names none of these classes."""

from typing import Any

from .links import BoxLink, LinearLink, Link, OddsLink, SplineLink

_LINKS: dict[str, type[Link]] = {"linear": LinearLink, "box": BoxLink, "spline": SplineLink}


def pack_link(link: Any) -> Any:
    """A fitted link as a dictionary. A user's own link is left to pickle."""
    if type(link) is OddsLink:
        return {"kind": "odds", "log_odds": pack_link(link.log_odds)}
    kind = next((name for name, cls in _LINKS.items() if type(link) is cls), None)
    return link if kind is None else {"kind": kind, **vars(link)}


def unpack_link(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    if stored["kind"] == "odds":
        return OddsLink(unpack_link(stored["log_odds"]))
    return _LINKS[stored["kind"]](**{name: stored[name] for name in stored if name != "kind"})
