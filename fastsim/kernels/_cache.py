"""Compiled kernels on disk.

Numba keeps an index of numbered files. A save that fails, or two processes that save at once, can
leave it pointing at another signature's code. Here each entry is one file, named by its key.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

if TYPE_CHECKING:
    from importlib.abc import Traversable


def _sources(folder: "Traversable") -> Iterator[bytes]:
    """In a folder or in a zip file, and as bytecode where that is all there is."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)
        elif entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


# Numba watches only a kernel's own file, and would miss an edit to a callee in another.
DIGEST = _digest(b"".join(_sources(resources.files(__package__))))
_VERSIONS = DIGEST, numba.__version__, llvmlite.__version__, sys.version


class _Entries:
    """In place of Numba's index and data files."""

    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = Path(folder), name

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{_digest(repr((key, _VERSIONS)).encode())}.nbc"

    def load(self, key: object) -> object:
        checksum, _, content = self._path(key).read_bytes().partition(b"\n")
        if checksum.decode() != _digest(content):  # A crash of the machine can leave any bytes.
            return None
        stored_key, compiled = pickle.loads(content)
        return compiled if stored_key == key else None

    def save(self, key: object, compiled: object) -> None:
        """The whole file, or none."""
        path, content = self._path(key), dumps((key, compiled))
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            draft.write_bytes(_digest(content).encode() + b"\n" + content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def paths(self) -> list[Path]:
        return list(self._folder.glob(f"{self._name}.*.nbc"))

    def flush(self) -> None:
        for path in self.paths():
            path.unlink(missing_ok=True)


class KernelCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, and not the fit."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(self._cache_path, self._impl.filename_base)

    @property
    def folder(self) -> Path:
        return Path(self._cache_path)

    def load_overload(self, signature: object, context: object) -> object:
        """Numba's own first imports all that a compiler needs, which is most of a warm start."""
        with suppress(Exception):
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return None

    def save_overload(self, *arguments: object) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)
