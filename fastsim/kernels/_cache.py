"""Compiled kernels on disk.

Numba keeps an index of numbered files. A save that fails, or two processes that save at once, can
leave it pointing at another signature's code. Here each entry is one file, named by its key.
"""

import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import llvmlite
import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from ._digest import DIGEST, digest

_VERSIONS = DIGEST, numba.__version__, llvmlite.__version__, sys.version


class _Entries:
    """In place of Numba's index and data files."""

    def __init__(self, folder: str, others: list[str], name: str) -> None:
        """The folders in ``others`` are only read, as a container image's may be read-only."""
        self._folder, self._name = Path(folder), name
        self._folders = [self._folder, *map(Path, others)]

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{digest(repr((key, _VERSIONS)).encode())}.nbc"

    def load(self, key: object) -> object:
        paths = (folder / self._path(key).name for folder in self._folders)
        if (path := next(filter(os.path.isfile, paths), None)) is None:
            return None
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum.decode() != digest(content):  # A crash of the machine can leave any bytes.
            return None
        stored_key, compiled = pickle.loads(content)
        return compiled if stored_key == key else None

    def save(self, key: object, compiled: object) -> None:
        """Write the file atomically."""
        path, content = self._path(key), dumps((key, compiled))
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            draft.write_bytes(digest(content).encode() + b"\n" + content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def paths(self) -> list[Path]:
        return list(self._folder.glob(f"{self._name}.*.nbc"))

    def flush(self) -> None:
        for path in self.paths():
            path.unlink(missing_ok=True)


def _unchecked(locator: type) -> type:
    """One of Numba's places for a cache, whether or not it can be written."""
    return type(locator.__name__, (locator,), {"ensure_cache_path": lambda _: None})


_WRITABLE = CompileResultCacheImpl._locator_classes
_READABLE: list[type[object]] = [_unchecked(locator) for locator in _WRITABLE]


class _Places(CompileResultCacheImpl):
    _locator_classes = _WRITABLE + _READABLE


class KernelCache(FunctionCache):
    """A cache in which a full disk or a damaged file causes a recompilation, and not an error."""

    _impl_class = _Places

    def __init__(self, function: Callable[..., object]) -> None:
        """It raises AttributeError if Numba has renamed what it uses."""
        super().__init__(function)
        found = (each.from_function(function, inspect.getfile(function)) for each in _READABLE)  # type: ignore[attr-defined]
        others = [each.get_cache_path() for each in found if each is not None]
        if self.folder is not None:  # Only those that were passed over, as they cannot be written.
            others = list(takewhile(self._cache_path.__ne__, others))
        self._load = self._load_overload
        self._cache_file = _Entries(self._cache_path, others, self._impl.filename_base)

    @property
    def folder(self) -> Path | None:
        """The cache folder, or None if it is not writable."""
        return None if type(self._impl.locator) in _READABLE else Path(self._cache_path)

    def load_overload(self, signature: object, context: object) -> object:
        """Load without Numba's compiler imports, which would take most of a warm start."""
        with suppress(Exception):
            rtsys.initialize(context)
            return self._load(signature, context)
        return None

    def save_overload(self, *arguments: object) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)
