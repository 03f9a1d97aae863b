"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

Kernel = Callable[..., Any]


def kernel(*fastmath: str, inline: bool = False) -> Callable[[Kernel], Kernel]:
    """Compile lazily, with only the named fast-math flags, so that NaN keeps its meaning."""
    # Division vectorises only under NumPy's error model.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": set(fastmath)}
    if inline:  # A callee of other kernels, which needs no entry point for Python.
        options |= {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

    def compile_lazily(function: Kernel) -> Kernel:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No cache directory is writable.
            return numba.njit(**options)(function)

    return compile_lazily
