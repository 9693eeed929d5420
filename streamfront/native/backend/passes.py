"""numba's compiler, arranged so that helpers stop at LLVM's IR and only an entry becomes machine code."""

import os
from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler, compiler_machinery, environment, lowering, typed_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.intrinsics import INTR_MATH
from numba.core.registry import cpu_target
from numba.extending import typeof_impl

from streamfront.native import loader
from streamfront.native.backend import entries, intrinsics
from streamfront.native.fingerprint import fingerprint
from streamfront.native.parameters import Group, Parameter, parameters
from streamfront.native.stand_ins import Role, StandIn

# Without the reference-counting runtime a kernel cannot allocate, and passing an array costs
# nothing. Multiply-adds may fuse, but sums are never reordered, so rounding is as written.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "nsz"}}

_ENTRIES: dict[str, Any] = {"table": entries.FromTable, "python": entries.FromPython}
_ENVIRONMENT = "_ZN08NumbaEnv"
_OF_THIS_PROCESS = (_ENVIRONMENT, "numba.dynamic.globals", codegen.RuntimeLinker.PREFIX)  # globals that hold addresses
_dispatchers: dict[Any, Any] = {}

with global_compiler_lock:  # numba may be part-way through a function that uses the intrinsics
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()


@global_compiler_lock
def build(function: Callable[..., Any], entry: str, signature: Any) -> tuple[int, loader.Code | None]:
    """Compile into this process. Gives the entry's address, and its code if another process could run that."""
    symbol = f"streamfront_{os.urandom(8).hex()}"
    signature = signature or tuple(map(_numba_type, parameters(function).values()))
    body = _new_dispatcher(function, "inline")
    body.compile(signature)
    [compiled] = body.overloads.values()

    loader.bind_maths()
    library = _Whole(cpu_target.target_context.codegen(), symbol)
    library.enable_object_caching()
    module = library.create_ir_module(symbol)
    with compiled.target_context.push_code_library(library):
        _ENTRIES[entry](compiled, module, symbol).write(compiled.fndesc.args)
    library.add_ir_module(module)
    library.add_linking_library(compiled.library)
    return library.get_pointer_to_function(symbol), library.portable(symbol)


@typeof_impl.register(StandIn)
def _type_of(stand_in: StandIn, _: Any) -> Any:
    """numba's type for what a stand-in stands for."""
    function = stand_in.__wrapped__
    if stand_in.role == "intrinsic":
        return cpu_target.typing_context.resolve_value_type(getattr(intrinsics, function.__name__))
    key = stand_in, fingerprint(function)  # compiled anew when a global that it reads has changed
    if key not in _dispatchers:
        _dispatchers[key] = _new_dispatcher(function, stand_in.role)
    return numba.typeof(_dispatchers[key])


def _new_dispatcher(function: Callable[..., Any], role: Role) -> Any:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": role == "inline", **OPTIONS}
    return numba.njit(pipeline_class=_Pipeline, **options)(function)


def _numba_type(parameter: Parameter | Group) -> Any:
    if isinstance(parameter, Group):
        return numba.types.BaseTuple.from_types([*map(_numba_type, parameter.fields.values())], parameter.kind)
    if parameter.dtype.kind == "S":
        return numba.types.Bytes(numba.uint8, 1, "C", readonly=True)
    element = numba.from_dtype(parameter.dtype)
    return numba.types.Array(element, parameter.ndim, "C") if parameter.ndim else element


class _Part(codegen.JITCodeLibrary):
    """A helper, only simplified. numba would optimise it in full at every depth of calls, and make machine code too."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self.codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):
    """An entry with all that it calls."""

    def _optimize_final_module(self) -> None:
        for variable in self._globals(_ENVIRONMENT):
            variable.linkage = "linkonce_odr"  # so that only those in use remain, as for `print`
        super()._optimize_final_module()

    def _finalize_specific(self) -> None:
        super()._finalize_specific()
        for variable in self._globals(_ENVIRONMENT):
            self.codegen.set_env(variable.name, environment.lookup_environment(variable.name))

    def portable(self, entry: str) -> loader.Code | None:
        if self._globals(*_OF_THIS_PROCESS):
            return None
        contents, module = self._get_compiled_object(), self._final_module
        declared = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
        lowered = [name for name in INTR_MATH if f"{name}\0".encode() in contents]  # what `llvm.exp` and so on became
        return loader.Code(contents, entry, sorted({*lowered, *(n for n in declared if not n.startswith("llvm."))}))

    def _globals(self, *prefixes: str) -> list[Any]:
        return [variable for variable in self._final_module.global_variables if variable.name.startswith(prefixes)]


class _Lower(lowering.Lower):
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        if not description.inline:
            for attribute in ("optsize", "noinline"):
                self.function.attributes.add(attribute)

    def delvar(self, name: str) -> None:
        """There are no references to release."""


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name, lowering_class = "streamfront_lowering", _Lower

    def run_pass(self, state: Any) -> bool:
        state.library = _Part(state.targetctx.codegen(), state.func_id.func_qualname)
        state.flags.no_compile = True
        super().run_pass(state)
        handle = [state.library].copy  # numba files each function under a built-in, which it would call from Python
        state.targetctx.insert_user_function(handle, state.cr.fndesc, [state.library])
        state.cr = state.cr._replace(cfunc=handle)
        return True


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swapped = {typed_passes.NativeLowering: _Lowering}
        needless = typed_passes.NopythonRewrites  # it fuses expressions of arrays, which a kernel cannot allocate
        manager.passes = [(swapped.get(kind, kind), text) for kind, text in manager.passes if kind is not needless]
        manager.finalize()
        return [manager]
