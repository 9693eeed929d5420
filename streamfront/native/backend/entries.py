"""The C entries of a compiled function. numba's own would call into numba, so their code could not run without it."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.numpy_support import as_dtype

from streamfront.native.backend.intrinsics import WORD, array_at
from streamfront.native.loader import REPORT
from streamfront.native.parameters import CLOCK

_BYTE, _INT, _POINTER = ir.IntType(8), ir.IntType(32), cgutils.voidptr_t

# From NumPy's ndarraytypes.h: offsets after an object's header, in an array and then in its dtype.
_DATA, _NDIM, _SHAPE, _DTYPE, _FLAGS = 0, 8, 16, 40, 48
_KIND, _ITEMSIZE = 8, 24
_C_CONTIGUOUS = 1


class _Entry:
    def __init__(self, compiled: Any, module: Any, symbol: str, kind: Any) -> None:
        self.compiled, self.context = compiled, compiled.target_context
        self.function = ir.Function(module, kind, symbol)
        self.builder = ir.IRBuilder(self.function.append_basic_block())

    def run(self, arguments: list[Any]) -> tuple[Any, Any]:
        """Call the function; give its status and its result."""
        compiled = self.compiled
        return self.context.call_internal_no_propagate(self.builder, compiled.fndesc, compiled.signature, arguments)

    def report(self, status: Any) -> Any:
        raised = self.builder.load(status.excinfoptr)
        return self.external(REPORT, _POINTER, *(self.builder.extract_value(raised, field) for field in (0, 1)))

    def external(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)


class FromTable(_Entry):
    """A kernel's entry, `kernel.ENTRY`. It reads what `Parameter.words` wrote."""

    def __init__(self, compiled: Any, module: Any, symbol: str) -> None:
        super().__init__(compiled, module, symbol, ir.FunctionType(WORD, [WORD] * 3))

    def write(self, names: Iterable[str]) -> None:
        builder, (address, *times) = self.builder, self.function.args
        table, clock = builder.inttoptr(address, WORD.as_pointer()), dict(zip(CLOCK, times, strict=True))
        words = (builder.load(builder.gep(table, [WORD(i)])) for i in itertools.count())
        kinds = zip(names, self.compiled.signature.args, strict=True)
        arguments = [self._read(kind, iter([clock[name]]) if name in clock else words) for name, kind in kinds]
        status, _ = self.run(arguments)
        with cgutils.if_unlikely(builder, status.is_user_exc):
            self.report(status)
        builder.ret(builder.zext(status.is_ok, WORD))

    def _read(self, kind: Any, words: Iterator[Any]) -> Any:
        builder, context = self.builder, self.context
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [self._read(field, words) for field in kind])
        if isinstance(kind, types.Array):
            return array_at(context, builder, kind, next(words), [next(words) for _ in range(kind.ndim)])
        if isinstance(kind, types.Float):
            return context.cast(builder, builder.bitcast(next(words), ir.DoubleType()), types.float64, kind)
        return context.cast(builder, next(words), types.int64, kind)


class FromPython(_Entry):
    """A `METH_FASTCALL` function, whose `self` is `numpy.ndarray`. It runs without the GIL."""

    def __init__(self, compiled: Any, module: Any, symbol: str) -> None:
        super().__init__(compiled, module, symbol, ir.FunctionType(_POINTER, [_POINTER, _POINTER.as_pointer(), WORD]))
        self.python = self.context.get_python_api(self.builder)

    def write(self, names: Iterable[str]) -> None:
        builder, python, signature = self.builder, self.python, self.compiled.signature
        _, given, count = self.function.args
        self._require(f"it takes {len(signature.args)} arguments", (count, len(signature.args)))
        arguments = [
            self._unbox(name, kind, builder.load(builder.gep(given, [WORD(i)])))
            for i, (name, kind) in enumerate(zip(names, signature.args, strict=True))
        ]
        self._leave_on_error()
        thread = python.save_thread()
        status, result = self.run(arguments)
        python.restore_thread(thread)
        with cgutils.if_unlikely(builder, status.is_user_exc):
            exception = self.report(status)
            kind = self.external("PyObject_Type", _POINTER, exception)
            python.err_set_object(kind, exception)
            python.decref(kind)
        self._leave_on_error()
        builder.ret(python.from_native_return(signature.return_type, result, None))

    def _unbox(self, name: str, kind: Any, value: Any) -> Any:
        builder, context, python = self.builder, self.context, self.python
        if isinstance(kind, types.Array):
            return self._array(name, kind, value)
        if isinstance(kind, types.Bytes):
            size = self.external("PyBytes_Size", WORD, value)
            self._leave_on_error()
            return array_at(context, builder, kind, builder.ptrtoint(python.bytes_as_string(value), WORD), [size])
        if isinstance(kind, types.BaseTuple):
            self._require(f"{name} must be a tuple of {len(kind)}", (python.tuple_size(value), len(kind)))
            items = [self._unbox(f"{name}[{i}]", item, python.tuple_getitem(value, i)) for i, item in enumerate(kind)]
            return context.make_tuple(builder, kind, items)
        if isinstance(kind, types.Float):
            return context.cast(builder, python.float_as_double(value), types.float64, kind)
        if isinstance(kind, types.Boolean):
            return cgutils.is_true(builder, python.object_istrue(value))
        return context.cast(builder, python.long_as_longlong(value), types.int64, kind)

    def _array(self, name: str, kind: Any, value: Any) -> Any:
        """Read in place, since the buffer protocol would cost more than the rest of the call."""
        builder, dtype = self.builder, as_dtype(kind.dtype)
        problem = f"{name} must be a contiguous {kind.ndim}-D array of {dtype}"
        self._require(problem, (self.external("PyObject_IsInstance", _INT, value, self.function.args[0]), 1))
        descriptor = self._field(value, _DTYPE, _POINTER)
        self._require(
            problem,
            (self._field(value, _NDIM, _INT), kind.ndim),
            (builder.and_(self._field(value, _FLAGS, _INT), _INT(_C_CONTIGUOUS)), _C_CONTIGUOUS),
            (self._field(descriptor, _KIND, _BYTE), ord(dtype.kind)),
            (self._field(descriptor, _ITEMSIZE, WORD), dtype.itemsize),
        )
        lengths = self._field(value, _SHAPE, WORD.as_pointer())
        shape = [builder.load(builder.gep(lengths, [WORD(axis)])) for axis in range(kind.ndim)]
        return array_at(self.context, builder, kind, self._field(value, _DATA, WORD), shape)

    def _field(self, value: Any, offset: int, kind: Any) -> Any:
        return self.builder.load(
            cgutils.pointer_add(self.builder, value, object.__basicsize__ + offset, kind.as_pointer())
        )

    def _require(self, problem: str, *pairs: tuple[Any, int]) -> None:
        wrong = cgutils.false_bit
        for found, wanted in pairs:
            wrong = self.builder.or_(wrong, self.builder.icmp_signed("!=", found, found.type(wanted)))
        with cgutils.if_unlikely(self.builder, wrong):
            self.python.err_set_string("PyExc_TypeError", problem)
            self.builder.ret(_POINTER(None))

    def _leave_on_error(self) -> None:
        with cgutils.if_unlikely(self.builder, cgutils.is_not_null(self.builder, self.python.err_occurred())):
            self.builder.ret(_POINTER(None))
