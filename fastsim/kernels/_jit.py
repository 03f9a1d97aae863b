"""The one way in which kernels are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

Kernel = Callable[..., Any]

# Numba's cache watches only a kernel's own file, and would miss an edit to a callee in another.
# It files a kernel under its qualified name, so that name carries a digest of them all.
_DIGEST = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def kernel(
    *fastmath: str, inline: bool = False, callee: bool = False
) -> Callable[[Kernel], Kernel]:
    """Compile lazily, with only the named fast-math flags, so that NaN keeps its meaning.

    A ``callee`` of other kernels, or one that is ``inline``, gets no entry point for Python.
    """
    # Division vectorises only under NumPy's error model.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": set(fastmath)}
    options |= {"forceinline": inline, "no_cpython_wrapper": inline or callee}
    options["no_cfunc_wrapper"] = True

    def compile_lazily(function: Kernel) -> Kernel:
        function.__qualname__ += f"_{_DIGEST:08x}"
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No cache directory is writable.
            return numba.njit(**options)(function)

    return compile_lazily
