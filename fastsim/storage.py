"""The stored form of fitted objects: plain data, under a format version.

Whatever a release has written must load in every later one. To change the form, raise
`FORMAT_VERSION`, convert older states in `check_format`, and add fixtures to the tests.
"""

from typing import Any

from ._link.links import BoxLink, LinearLink, Link, SplineLink

FORMAT_VERSION = 1

_LINKS: dict[str, type[Link]] = {"linear": LinearLink, "box": BoxLink, "spline": SplineLink}


def check_format(version: Any, what: str) -> None:
    if version != FORMAT_VERSION:
        raise ValueError(
            f"This {what} was stored in format version {version}, and this fastsim reads up to "
            f"version {FORMAT_VERSION}. Upgrade fastsim."
        )


def pack_link(link: Any) -> Any:
    """A fitted link as a dictionary. A user's own link is left to pickle."""
    kind = next((name for name, cls in _LINKS.items() if type(link) is cls), None)
    return link if kind is None else {"kind": kind, **vars(link)}


def unpack_link(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    return _LINKS[stored["kind"]](**{name: stored[name] for name in stored if name != "kind"})
