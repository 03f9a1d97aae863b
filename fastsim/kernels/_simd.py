"""Eight float64 lanes as a Numba type, for the loops that must keep up with memory.

LLVM's own vectoriser gives up, unpredictably, on loops over eight streams, and cannot prefetch.
LLVM lowers these lanes to whatever the CPU has. Arithmetic mixes lanes and floats freely.
`load_line` and `decode` can give sixteen float32 lanes instead, to be added, scaled and stored.
`add_products` works on half a cache line of float32 or int16, and keeps eight sums.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from ._jit import INTERPRETED

WIDTH, LINE_BYTES = 8, 64
PANEL_BYTES = 32  # Eight sums and their operands then fit in the registers of AVX2.
PREFETCHED_LINES = 8  # How far ahead `prefetch` reaches.
_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

Lanes = Any

# Callers do not pass an intrinsic's first argument, which Numba's own annotations miss.
intrinsic: Callable[..., Any] = extending.intrinsic


class _LanesType(types.Type):
    def __init__(self, entry: Any, vector: Any) -> None:
        self.entry, self.vector = entry, vector
        super().__init__(name=f"fastsim.Lanes({vector.count} x {entry})")


_LANES = _LanesType(types.f8, _VECTOR)
_SINGLES = _LanesType(types.f4, ir.VectorType(ir.FloatType(), 2 * WIDTH))
_SINGLE_SUMS = _LanesType(types.f4, ir.VectorType(ir.FloatType(), WIDTH))
_WHOLE_SUMS = _LanesType(types.i4, ir.VectorType(_INT, WIDTH))
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _splat(builder: Any, value: Any, vector: Any) -> Any:
    blank = ir.Constant(vector, None)
    first = builder.insert_element(blank, value, _INT(0))
    return builder.shuffle_vector(
        first, blank, ir.Constant(ir.VectorType(_INT, vector.count), None)
    )


def _as_lanes(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    lanes = signature.return_type
    return [
        value
        if kind == lanes
        else _splat(builder, context.cast(builder, value, kind, lanes.entry), lanes.vector)
        for kind, value in zip(signature.args, values)
    ]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of the entry at a flat position (the second argument) of an array (the first)."""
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
def line_length(_: Any, array: Any) -> Any:
    """How many entries of a float array fill a cache line, as a constant."""
    length = 8 * LINE_BYTES // array.dtype.bitwidth
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, length)


@intrinsic
def load_line(_: Any, array: Any, position: Any) -> Any:
    """Read a cache line's worth of a float array, in its own precision."""
    lanes = _SINGLES if array.dtype == types.f4 else _LANES

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(start, lanes.vector.as_pointer()), align=1)

    return lanes(array, position), generate


@intrinsic
def store(_: Any, array: Any, position: Any, lanes: Any) -> Any:
    """Write all lanes at a flat position of a contiguous array of floats or signed integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, signature, values)
        stored = ir.VectorType(start.type.pointee, lanes.vector.count)
        convert = builder.fptosi if isinstance(array.dtype, types.Integer) else builder.fptrunc
        vector = convert(values[2], stored)
        builder.store(vector, builder.bitcast(start, stored.as_pointer()), align=1)

    return types.none(array, position, lanes), generate


def _look_up(builder: Any, table: Any, words: Any, first: int) -> Any:
    """Decode the codes from ``first`` on. LLVM compiles this form to one register permutation.

    The table repeats its four values, so the bits above a code do no harm.
    """
    count = table.type.count
    shifts = ir.Constant(words.type, [2 * k for k in range(first, first + count)])
    places = builder.and_(builder.lshr(words, shifts), ir.Constant(words.type, [count - 1] * count))
    out = ir.Constant(table.type, None)
    for k in range(count):
        entry = builder.extract_element(table, builder.extract_element(places, _INT(k)))
        out = builder.insert_element(out, entry, _INT(k))
    return out


@intrinsic
def decode(_: Any, bits: Any, position: Any, four: Any) -> Any:
    """A cache line of floats, each picked from a tuple of four by two bits among four bytes."""
    lanes = _SINGLES if four.dtype == types.f4 else _LANES
    width = four.dtype.bitwidth

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, _, features = context.codegen().magic_tuple()
        count = lanes.vector.count // (1 if "+avx512f" in features else 2)
        start = _address(context, builder, signature, values)
        word = builder.load(builder.bitcast(start, _INT.as_pointer()), align=1)
        copies = _splat(builder, word, ir.VectorType(_INT, count * width // _INT.width))
        words = builder.bitcast(copies, ir.VectorType(ir.IntType(width), count))
        table = ir.Constant(ir.VectorType(lanes.vector.element, count), None)
        for k in range(count):
            table = builder.insert_element(table, builder.extract_value(values[2], k % 4), _INT(k))
        parts = [
            _look_up(builder, table, words, first) for first in range(0, lanes.vector.count, count)
        ]
        order = ir.Constant(ir.VectorType(_INT, lanes.vector.count), [*range(lanes.vector.count)])
        return builder.shuffle_vector(parts[0], parts[-1], order)

    return lanes(bits, types.intp, four), generate


def _prefetch(builder: Any, address: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _INT(0), _INT(3), _INT(1)])  # Read; keep; data.


@intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """Start loading what lies a little beyond a flat position. Past the end it is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        _prefetch(builder, builder.gep(start, [_INT(PREFETCHED_LINES * LINE_BYTES)]))

    return types.none(array, position), generate


@intrinsic
def align_stack(_: Any) -> Any:
    """Start the calling kernel's frame on a cache line.

    Lanes that spill from the registers straddle two lines otherwise, in half of all processes.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot = cgutils.alloca_once(builder, ir.IntType(8))
        slot.align = LINE_BYTES
        _prefetch(builder, slot)  # A use that LLVM cannot drop.

    return types.none(), generate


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
        add = builder.add if lanes == _WHOLE_SUMS else builder.fadd
        count = lanes.vector.count
        for gap in (gap for gap in (8, 4, 2, 1) if gap < count):
            swap = ir.Constant(ir.VectorType(_INT, count), [lane ^ gap for lane in range(count)])
            vector = add(vector, builder.shuffle_vector(vector, vector, swap))
        return builder.extract_element(vector, _INT(0))

    return lanes.entry(lanes), generate


@intrinsic
def no_products(_: Any, array: Any) -> Any:
    """Zeros, for `add_products` on that array."""
    lanes = _WHOLE_SUMS if array.dtype == types.i2 else _SINGLE_SUMS
    return lanes(array), lambda *_: ir.Constant(lanes.vector, None)


@intrinsic
def add_products(_: Any, sums: Any, array: Any, first: Any, second: Any) -> Any:
    """Add the products of the entries at two flat positions. int16's go two to a lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[1]).data
        stored = ir.VectorType(data.type.pointee, 8 * PANEL_BYTES // array.dtype.bitwidth)
        left, right = (
            builder.load(builder.bitcast(builder.gep(data, [at]), stored.as_pointer()), align=1)
            for at in values[2:]
        )
        if sums == _SINGLE_SUMS:
            products = builder.fmul(left, right, flags=("contract",))
            return builder.fadd(values[0], products, flags=("contract",))
        wide = ir.VectorType(_INT, stored.count)
        products = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
        even, odd = (  # LLVM knows this form as one instruction.
            builder.shuffle_vector(
                products, products, ir.Constant(sums.vector, list(range(start, stored.count, 2)))
            )
            for start in (0, 1)
        )
        return builder.add(values[0], builder.add(even, odd))

    return sums(sums, array, types.intp, types.intp), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Register an operator on lanes. An overload would be compiled for each mix of types."""

    def result_type(left: Any, right: Any) -> Any:
        return next((kind for kind in (left, right) if isinstance(kind, _LanesType)), None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _as_lanes(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    extending.type_callable(operation)(lambda _: result_type)
    for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        extending.lower_builtin(operation, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


if INTERPRETED:  # Lanes are then an array.

    def _store(array: Any, position: Any, lanes: Any) -> None:
        array.reshape(-1)[int(position) : int(position) + len(lanes)] = lanes

    def _load(array: Any, position: Any) -> Any:
        return array.reshape(-1)[int(position) : int(position) + WIDTH].astype(np.float64)

    def _load_line(array: Any, position: Any) -> Any:
        return array.reshape(-1)[int(position) :][: LINE_BYTES // array.itemsize].copy()

    def _add_products(sums: Any, array: Any, first: Any, second: Any) -> Any:
        flat, count = array.reshape(-1), PANEL_BYTES // array.itemsize
        products = flat[first : first + count].astype(np.float64) * flat[second : second + count]
        return sums + products.reshape(WIDTH, -1).sum(axis=1)

    def _decode(bits: Any, position: Any, four: Any) -> Any:
        values, word = np.array(four), int.from_bytes(bits[position : position + 4], "little")
        return values[word >> 2 * np.arange(LINE_BYTES // values.itemsize) & 3]

    globals().update(
        decode=_decode,
        add_products=_add_products,
        no_products=lambda _: np.zeros(WIDTH),
        line_length=lambda array: LINE_BYTES // array.itemsize,
        load_line=_load_line,
        load=_load,
        store=_store,
        align_stack=lambda: None,
        prefetch=lambda *_: None,
        if_greater=lambda left, right, then, otherwise: np.where(left > right, then, otherwise),
        splat=lambda value: np.full(WIDTH, value),
        total=np.sum,
    )
