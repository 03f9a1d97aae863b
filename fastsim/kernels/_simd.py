"""Eight float64 lanes as a Numba type, for the loops that must keep up with memory.

LLVM's own vectoriser gives up, unpredictably, on loops over eight streams, and cannot prefetch.
LLVM lowers these lanes to whatever the CPU has. Arithmetic mixes lanes and floats freely.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from ._jit import INTERPRETED

WIDTH = 8
_PREFETCH_BYTES = 512
_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

Lanes = Any

# Callers do not pass an intrinsic's first argument, which Numba's own annotations miss.
intrinsic: Callable[..., Any] = extending.intrinsic


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="fastsim.Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _splat(builder: Any, value: Any) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(vector, value, _INT(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(_INT, WIDTH), None))


def _as_lanes(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        value if kind == _LANES else _splat(builder, context.cast(builder, value, kind, types.f8))
        for kind, value in zip(signature.args, values)
    ]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of the entry at a flat position (the second argument) of an array (the first)."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)])


@intrinsic
def load(_: Any, array: Any, position: Any) -> Any:
    """Read eight entries of any real type from a flat position of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, signature, values)
        stored = ir.VectorType(start.type.pointee, WIDTH)
        vector = builder.load(builder.bitcast(start, stored.as_pointer()), align=1)
        if isinstance(array.dtype, types.Integer):
            signed = array.dtype in types.signed_domain
            return (builder.sitofp if signed else builder.uitofp)(vector, _VECTOR)
        return builder.fpext(vector, _VECTOR)

    return _LANES(array, position), generate


@intrinsic
def store(_: Any, array: Any, position: Any, lanes: Any) -> Any:
    """Write all lanes at a flat position of a contiguous float64 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(start, _VECTOR.as_pointer()), align=1)

    return types.none(array, position, lanes), generate


@intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """Start loading what lies a little beyond a flat position. Past the end it is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        ahead = builder.gep(start, [_INT(_PREFETCH_BYTES)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [ahead, _INT(0), _INT(3), _INT(1)])  # Read; keep; data.

    return types.none(array, position), generate


@intrinsic
def if_greater(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then`` in the lanes where left > right, which NaN never is, else ``otherwise``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, chosen, other = _as_lanes(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", a, b), chosen, other)

    return _LANES(left, right, then, otherwise), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _LANES(value), lambda *arguments: _as_lanes(*arguments)[0]


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for gap in (4, 2, 1):
            swap = ir.Constant(ir.VectorType(_INT, WIDTH), [lane ^ gap for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, swap))
        return builder.extract_element(vector, _INT(0))

    return types.f8(lanes), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = _as_lanes(context, builder, signature, values)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _LANES(left, right), generate

    @overload(operation, jit_options={"forceinline": True})
    def on_lanes(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures.
        return (lambda left, right: apply(left, right)) if _LANES in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


if INTERPRETED:  # Lanes are then an array.

    def _store(array: Any, position: Any, lanes: Any) -> None:
        array.reshape(-1)[int(position) : int(position) + WIDTH] = lanes

    def _load(array: Any, position: Any) -> Any:
        return array.reshape(-1)[int(position) : int(position) + WIDTH].astype(np.float64)

    globals().update(
        load=_load,
        store=_store,
        prefetch=lambda *_: None,
        if_greater=lambda left, right, then, otherwise: np.where(left > right, then, otherwise),
        splat=lambda value: np.full(WIDTH, value),
        total=np.sum,
    )
