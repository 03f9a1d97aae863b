"""The one way in which kernels are compiled."""

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

P = ParamSpec("P")
R = TypeVar("R")

INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

# Numba's cache watches only a kernel's own file, and would miss an edit to a callee in another.
# It files a kernel under its qualified name, so that name carries a digest of them all.
_DIGEST = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py")))))

if hasattr(os, "register_at_fork"):  # A child would wait for ever on another thread's compilation.
    _lock = global_compiler_lock
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class _OptionalCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, and not the fit."""

    def load_overload(self, *arguments: object) -> object:
        with suppress(Exception):
            return super().load_overload(*arguments)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, *arguments: object) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def kernel(
    *fastmath: str, inline: bool = False, callee: bool = False
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Compile lazily, with only the named fast-math flags, so that NaN keeps its meaning.

    A ``callee`` of other kernels, or one that is ``inline``, gets no entry point for Python.
    """
    # Division vectorises only under NumPy's error model.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": set(fastmath)}
    options |= {"forceinline": inline, "no_cpython_wrapper": inline or callee}
    options["no_cfunc_wrapper"] = True

    def compile_lazily(function: Callable[P, R]) -> Callable[P, R]:
        if INTERPRETED:
            return function if inline or callee else _silent(function)
        function.__qualname__ += f"_{_DIGEST:08x}"
        compiled = numba.njit(**options)(function)
        with suppress(RuntimeError):  # No cache directory is writable.
            compiled._cache = _OptionalCache(function)
        return compiled

    return compile_lazily


def _silent(function: Callable[P, R]) -> Callable[P, R]:
    """As compiled code is, about overflow and NaN."""

    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return call
