"""SciPy's BLAS and LAPACK, callable from kernels without the GIL.

Each routine takes one tuple of its Fortran arguments, and follows the type of the first array
among them. It returns the last integer as the call left it, which is LAPACK's ``info``.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from ._simd import intrinsic

# Fortran sees a C-order matrix transposed, so its upper triangle is our lower one.
UPPER, LEFT, PLAIN, TRANSPOSED = (np.uint8(ord(letter)) for letter in "ULNT")


def _routine(library: str, name: str) -> Any:
    for prefix in "sd":  # Linked by name: a kernel that holds an address cannot be cached.
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", prefix + name)
        binding.add_symbol(f"fastsim_{prefix}{name}", address)

    @intrinsic
    def call(_: Any, arguments: Any) -> Any:
        real = next(kind.dtype for kind in arguments if isinstance(kind, types.Array))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[0])):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    whole = types.uint8 if kind == types.uint8 else types.intc
                    passed = real if isinstance(kind, types.Float) else whole
                    pointer = cgutils.alloca_once_value(
                        builder, context.cast(builder, value, kind, passed)
                    )
                    if passed == types.intc:
                        info = pointer
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            form = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            symbol = f"fastsim_{'s' if real == types.float32 else 'd'}{name}"
            builder.call(cgutils.get_or_insert_function(builder.module, form, symbol), pointers)
            return builder.load(info)

        return types.intc(arguments), generate

    return call


potrf, trtri = (_routine("lapack", name) for name in ("potrf", "trtri"))
syrk, trmm, trsv = (_routine("blas", name) for name in ("syrk", "trmm", "trsv"))
