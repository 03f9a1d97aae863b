"""The one way in which kernels are compiled."""

import gc
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np
from numba.core import event, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typing import Signature

from .._support.crew import Crew
from .._support.interrupts import checkpoint
from .._support.progress import announce_compiling
from ._digest import DIGEST

try:
    from ._cache import KernelCache
except (ImportError, AttributeError):  # It uses Numba's private names, which may change.
    KernelCache = None  # type: ignore[assignment, misc]

P = ParamSpec("P")
R = TypeVar("R")

INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

if hasattr(os, "register_at_fork"):  # A child would wait for ever on another thread's compilation.
    _lock = global_compiler_lock
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


Types = str | tuple[types.Type, ...] | Signature


class _Kernel(CPUDispatcher):
    def compile(self, signature: Types) -> Callable[..., object]:
        """Compile off the main thread, where Ctrl-C could leave Numba's registries half filled."""
        if threading.current_thread() is threading.main_thread():
            with Crew() as crew:
                crew.start(partial(self._compile_here, signature))
        return self._compile_here(signature)

    @global_compiler_lock
    def _compile_here(self, signature: Types) -> Callable[..., object]:
        """Compile if needed, with garbage collection off: it would take an eighth of the time."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_collecting:
                gc.enable()


class _BetweenPasses(event.Listener):
    """Where a compilation can stop after Ctrl-C."""

    def on_start(self, _: event.Event) -> None:
        checkpoint()

    def on_end(self, _: event.Event) -> None:
        pass


class _OnCompiling(event.Listener):
    def on_start(self, happening: event.Event) -> None:
        if isinstance(happening.data["dispatcher"], _Kernel):
            announce_compiling()

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:run_pass", _BetweenPasses())
event.register("numba:compile", _OnCompiling())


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
        function.__qualname__ += f"_{DIGEST}"  # Its callees are linked by their names.
        compiled = numba.njit(**options)(function)
        compiled.__class__ = _Kernel
        with suppress(RuntimeError, OSError):  # No cache directory is writable.
            try:
                compiled._cache = KernelCache(function)
            except (AttributeError, TypeError):  # Numba's own cache is correct, but slower.
                compiled.enable_caching()
        return compiled

    return compile_lazily


def cache_folder(compiled: object) -> Path | None:
    """Where a kernel is kept, or None if it cannot be."""
    cache = getattr(compiled, "_cache", None)
    folder = getattr(cache, "folder", getattr(cache, "cache_path", None))
    return folder and Path(folder)


def _silent(function: Callable[P, R]) -> Callable[P, R]:
    """Wrap a function so that, like compiled code, it does not warn of overflow or NaN."""

    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return call
