"""A digest of all the kernels' sources."""

import hashlib
from collections.abc import Iterator
from importlib import resources
from typing import TYPE_CHECKING

from .._version import __version__

if TYPE_CHECKING:
    from importlib.abc import Traversable


def _sources(folder: "Traversable") -> Iterator[bytes]:
    """The contents of each source file in a folder or zip file, or of its bytecode."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)
        elif entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _of_kernels() -> str:
    try:
        return digest(b"".join(_sources(resources.files(__package__))))
    except OSError:  # A frozen app has no such folder.
        return digest(__version__.encode())


# Numba watches only a kernel's own file, and would miss an edit to a callee in another.
DIGEST = _of_kernels()
