"""The operations that `lanes` and `kernel` declare, in LLVM's instructions."""

import operator
import platform
from collections.abc import Callable
from typing import Any, ClassVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

from streamfront.native.lanes import LANES, WIDE

_INT = ir.IntType(32)
WORD = ir.IntType(64)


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


class _Arithmetic(templates.AbstractTemplate):
    metadata: ClassVar = {"target": "cpu"}  # so it is tried before NumPy's rules, which are slow to refuse

    def generic(self, operands: Any, _: Any) -> Any:
        kind = _common(*operands)
        return kind and kind(*operands)


def _operator(name: str, on_floats: str | None, on_words: str | None) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, (on_words if left.type.element == _INT else on_floats) or "")(left, right)

    for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        templates.infer_global(function)(type(name, (_Arithmetic,), {}))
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


# Memory.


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
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _spread(context, builder, values[1], count, _Vector(types.uint32, vector.width))
        inside = builder.icmp_signed("<", ir.Constant(limit.type, list(range(vector.width))), limit)
        return builder.select(inside, values[0], _spread(context, builder, values[2], filler, vector))

    return vector(vector, count, filler), generate


# The processor and its addresses.


@intrinsic
def swap_float_mode(_: Any, mode: Any) -> Any:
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


@intrinsic
def call(_: Any, address: Any, table: Any, frame: Any, ended: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = builder.inttoptr(values[0], ir.FunctionType(WORD, [WORD] * 3).as_pointer())
        return builder.call(entry, values[1:])

    return types.int64(*[types.int64] * 4), generate


@intrinsic
def floats_at(_: Any, address: Any, length: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return array_at(context, builder, signature.return_type, values[0], [values[1]])

    return types.float32[::1](types.int64, types.int64), generate


def array_at(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    """A contiguous array of memory that something else owns."""
    array = context.make_array(kind)(context, builder)
    strides = [WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
