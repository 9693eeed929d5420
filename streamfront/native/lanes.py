"""Explicit vectors for kernels: 8 or 16 float32 or uint32 values that act as one number.

LLVM maps them to whatever the processor has (SSE, AVX2, AVX-512, NEON). They take the usual
operators, and a plain number beside them is repeated across the lanes.

Every array that the engine hands to a kernel is followed by `WIDE` values of slack, so a vector
may start anywhere in a row and loops need no remainder. The slack holds anything: never let it
reach a real lane. A table's rows have no slack between them, so give it `padded` columns.
"""

from __future__ import annotations

import operator
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
WIDE = 16

Lanes = Any
"""How a vector is annotated in a helper's signature."""

_INT = ir.IntType(32)


def padded(size: int, multiple: int = WIDE) -> int:
    """`size`, rounded up to whole vectors."""
    return -(-size // multiple) * multiple


class _Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"{dtype}x{width}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: _Vector) -> Any:
    if isinstance(given, _Vector):
        return value
    blank = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, wanted.dtype), _INT(0))
    return _shuffle(builder, first, blank, [0] * wanted.width)


def _common(*kinds: Any) -> _Vector | None:
    """The one vector type among operands that are otherwise numbers."""
    others = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return others.pop() if len(others) == 1 and isinstance(next(iter(others)), _Vector) else None


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, v, kind, signature.return_type) for v, kind in pairs))

    return generate


def _operator(name: str, on_floats: str | None, on_words: str | None) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, (on_words if left.type.element == _INT else on_floats) or "")(left, right)

    for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        type_callable(function)(lambda _: lambda left, right: _common(left, right))
        for operands in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            lower_builtin(function, *operands)(_lanewise(emit))


_operator("add", "fadd", "add")
_operator("sub", "fsub", "sub")
_operator("mul", "fmul", "mul")
_operator("truediv", "fdiv", None)
_operator("and", None, "and_")
_operator("or", None, "or_")
_operator("xor", None, "xor")
_operator("lshift", None, "shl")
_operator("rshift", None, "lshr")


# Memory. An index is a column, or a tuple for a table; it is never negative.


def _pointer(context: Any, builder: Any, signature: Any, values: Any, kind: _Vector) -> Any:
    array_kind, index_kind = signature.args[:2]
    array = context.make_array(array_kind)(context, builder, values[0])
    if isinstance(index_kind, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True))
    else:
        parts = [(values[1], index_kind)]
    index = [context.cast(builder, value, given, types.intp) for value, given in parts]
    if context.enable_boundscheck:
        for position, length in zip(index, cgutils.unpack_tuple(builder, array.shape), strict=True):
            cgutils.do_boundscheck(context, builder, position, length)
    pointer = cgutils.get_item_pointer(context, builder, array_kind, array, index, boundscheck=False)
    return builder.bitcast(pointer, context.get_value_type(kind).as_pointer())


def _loader(width: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values, signature.return_type), align=4)

    return intrinsic(lambda _, array, index: (_Vector(array.dtype, width)(array, index), generate))


load = _loader(LANES)
load_wide = _loader(WIDE)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values, vector), align=4)

    return types.void(array, index, vector), generate


def _repeater(width: int) -> Any:
    return intrinsic(lambda _, number: (_Vector(types.float32, width)(number), _lanewise(lambda _, v: v)))


splat = _repeater(LANES)
splat_wide = _repeater(WIDE)


# Lane by lane.


@intrinsic
def where_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `left < right`, `otherwise` in the rest."""
    generate = _lanewise(lambda b, x, y, yes, no: b.select(b.fcmp_ordered("<", x, y), yes, no))
    kind = _common(left, right, then, otherwise)
    return kind and (kind(left, right, then, otherwise), generate)


def _chooser(comparison: str) -> Any:
    generate = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(comparison, x, y), x, y))
    return intrinsic(lambda _, left, right: (kind := _common(left, right)) and (kind(left, right), generate))


minimum = _chooser("<")
maximum = _chooser(">")


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(value.type, [value.type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{value.type.count}f32")
        return builder.call(function, [value])

    return vector(vector), _lanewise(emit)


def _converter(instruction: str, dtype: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(values[0], context.get_value_type(signature.return_type))

    return intrinsic(lambda _, vector: (_Vector(dtype, vector.width)(vector), generate))


to_bits = _converter("bitcast", types.uint32)
from_bits = _converter("bitcast", types.float32)
to_float = _converter("sitofp", types.float32)  # reads the words as signed


# Across lanes.


def _permuter(order: list[int]) -> Any:
    generate = _lanewise(lambda builder, first, second: _shuffle(builder, first, second, order))
    return intrinsic(lambda _, first, second: (first(first, second), generate))


evens = _permuter([0, 2, 4, 6, 8, 10, 12, 14])
odds = _permuter([1, 3, 5, 7, 9, 11, 13, 15])


@intrinsic
def reverse(_: Any, vector: Any) -> Any:
    return vector(vector), _lanewise(lambda b, v: _shuffle(b, v, v, list(range(v.type.count))[::-1]))


@intrinsic
def transpose(_: Any, rows: Any) -> Any:
    """Exchange the rows and columns of a tuple of eight 8-lane vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, values[0])
        for step in (1, 2, 4):  # swap the off-diagonal blocks of each size
            upper = [LANES + i - step if i & step else i for i in range(LANES)]
            for row in (r for r in range(LANES) if not r & step):
                pair = vectors[row], vectors[row + step]
                vectors[row] = _shuffle(builder, *pair, upper)
                vectors[row + step] = _shuffle(builder, *pair, [i + step for i in upper])
        return context.make_tuple(builder, rows, vectors)

    return rows(rows), generate


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        while half := sums.type.count // 2:
            sums = builder.fadd(*(_shuffle(builder, sums, sums, list(range(at, at + half))) for at in (0, half)))
        return builder.extract_element(sums, _INT(0))

    return vector.dtype(vector), generate


@intrinsic
def first_lanes(_: Any, vector: Any, count: Any, filler: Any) -> Any:
    """The first `count` lanes of `vector`, and `filler` in the rest: masks a row's slack."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _spread(context, builder, values[1], count, _Vector(types.uint32, vector.width))
        inside = builder.icmp_signed("<", ir.Constant(limit.type, list(range(vector.width))), limit)
        return builder.select(inside, values[0], _spread(context, builder, values[2], filler, vector))

    return vector(vector, count, filler), generate


# Denormals.

FLUSH_DENORMALS = 0x9FC0


@intrinsic
def swap_float_mode(_: Any, mode: Any) -> Any:
    """Set x86's floating-point mode and return the old one.

    A filter ringing down in digital silence passes through denormal numbers, which x86
    computes slowly unless told to flush them. Other processors need no help.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return values[0]
        old, new = cgutils.alloca_once(builder, _INT), cgutils.alloca_once_value(builder, values[0])
        for name, slot in (("stmxcsr", old), ("ldmxcsr", new)):
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
            function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])
        return builder.load(old)

    return types.uint32(types.uint32), generate
