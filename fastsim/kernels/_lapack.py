"""SciPy's BLAS and LAPACK, callable from kernels without the GIL.

Each routine takes one tuple of its Fortran arguments, and follows the type of the first array
among them. It returns the last integer as the call left it, which is LAPACK's ``info``.

SciPy may be built with integers of 32 bits or of 64. Ours have 64, and only small values. On a
little-endian machine, which Numba's all are, either kind of routine reads and writes them rightly.
"""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from ._jit import INTERPRETED
from ._simd import intrinsic

# Fortran sees a C-order matrix transposed, so its upper triangle is our lower one.
UPPER, LEFT, RIGHT, PLAIN, TRANSPOSED = (np.uint8(ord(letter)) for letter in "ULRNT")


def _address(library: str, name: str) -> int:
    return int(get_cython_function_address(f"scipy.linalg.cython_{library}", name))


def _call_from_python(library: str, name: str, arguments: tuple[Any, ...]) -> int:
    real = next(each.dtype for each in arguments if isinstance(each, np.ndarray))
    kinds = {"f": real, "i": np.int64, "u": np.uint8}
    arrays = [
        each if np.ndim(each) else np.array(each, kinds[np.asarray(each).dtype.kind])
        for each in arguments
    ]
    form = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))
    form(_address(library, "sd"[real == np.float64] + name))(*(each.ctypes.data for each in arrays))
    return int([each for each in arrays if each.dtype == np.int64][-1].astype(np.int32))


def _routine(library: str, name: str) -> Callable[[tuple[object, ...]], int]:
    if INTERPRETED:
        return partial(_call_from_python, library, name)
    for prefix in "sd":  # Linked by name: a kernel that holds an address cannot be cached.
        binding.add_symbol(f"fastsim_{prefix}{name}", _address(library, prefix + name))

    @intrinsic
    def call(_: Any, arguments: Any) -> Any:
        real = next(kind.dtype for kind in arguments if isinstance(kind, types.Array))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[0])):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    whole = types.uint8 if kind == types.uint8 else types.int64
                    passed = real if isinstance(kind, types.Float) else whole
                    pointer = cgutils.alloca_once_value(
                        builder, context.cast(builder, value, kind, passed)
                    )
                    if passed == types.int64:
                        info = pointer
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            form = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            symbol = f"fastsim_{'s' if real == types.float32 else 'd'}{name}"
            builder.call(cgutils.get_or_insert_function(builder.module, form, symbol), pointers)
            return builder.trunc(builder.load(info), ir.IntType(32))

        return types.int32(arguments), generate

    return call


potrf, trtri = (_routine("lapack", name) for name in ("potrf", "trtri"))
gemm, syrk, trmm, trsv = (_routine("blas", name) for name in ("gemm", "syrk", "trmm", "trsv"))
