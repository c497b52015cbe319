"""Numba compilation, set up the same way for every hot loop.

This is the only module that imports Numba, because it needs some of Numba's private API: for a
cache that cannot go stale, for machine instructions that Numba lacks, to compile less, and to hear
of compilation. `tests/test_compilation.py` lists what it relies on.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import caching, cgutils, codegen, compiler, event
from numba.core.runtime import rtsys
from numba.extending import (
    intrinsic,
    is_jitted,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

from sysim import _version
from sysim.core._code_digest import code_digest
from sysim.core._garbage import collecting_seldom

_F = TypeVar("_F", bound=Callable[..., Any])
# Kernels use this module's operators and data model without naming them.
_SOURCE = hashlib.sha256(inspect.getsource(sys.modules[__name__]).encode()).hexdigest()


def kernel(allocates: bool = True, **options: Any) -> Callable[[_F], _F]:
    """Compile a serial function, cached on disk where some folder is writable.

    The cached code is used only while the function, the helpers and constants that it takes from
    any file, and the package's version are unchanged.

    Args:
        allocates: False if it makes no array. It then needs no reference counting, and is faster.
        options: Passed to `numba.njit`.
    """
    if not allocates:
        options["_nrt"] = False

    def compile_lazily(function: _F) -> _F:
        dispatcher = _njit(function, **options)
        if is_jitted(dispatcher):  # It is not under NUMBA_DISABLE_JIT.
            dispatcher.compile = collecting_seldom()(dispatcher.compile)
            with suppress(RuntimeError):  # Numba found no writable folder.
                dispatcher._cache = _Cache(dispatcher)
        return cast(_F, dispatcher)

    return compile_lazily


def subroutine(function: _F) -> _F:
    """Compile a function that only kernels call and that allocates nothing, as a call."""
    return cast(_F, _njit(function, _nrt=False, no_cpython_wrapper=True))


def inner(function: _F) -> _F:
    """Compile a function that only kernels call and that allocates nothing, into its callers."""
    return cast(_F, _njit(function, forceinline=True, _nrt=False, no_cpython_wrapper=True))


def _njit(function: Any, **options: Any) -> Any:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _Compiler}
    return numba.njit(**options)(function)


@contextmanager
def watch_compilation(started: Callable[[str, bool], None]) -> Iterator[None]:
    """Call `started(module, will_be_cached)` whenever a function has to be compiled."""

    class Listener(event.Listener):
        def on_start(self, compilation: Any) -> None:
            dispatcher = compilation.data["dispatcher"]
            started(dispatcher.py_func.__module__, bool(dispatcher.stats.cache_path))

        def on_end(self, compilation: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


class _Compiler(compiler.Compiler):
    """Numba's compiler, which here makes machine code only for functions that Python can call."""

    def define_pipelines(self) -> Any:
        state = self.state
        if state.flags.no_cpython_wrapper:
            state.library = _CodeForCallers(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        return super().define_pipelines()


class _CodeForCallers(codegen.JITCodeLibrary):
    """A function that only kernels call. Each gets a copy of it, so its own would never run."""

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # This makes and keeps the copy.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM emits nothing for these.
        super()._finalize_specific()


class _Cache(caching.FunctionCache):
    """What `cache=True` installs, keyed by all that a kernel freezes and not by its file alone.

    A full disk or a damaged file only costs time.
    """

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Only now are the helpers below the kernel in its file defined.
        function, digest = self._dispatcher.py_func, _digest(self._dispatcher)
        name = f"{Path(inspect.getfile(function)).stem}.{function.__name__}"
        if "<" in function.__qualname__:  # Closures and lambdas may share a name.
            name = f"{name.replace('<', '').replace('>', '')}-{digest[:16]}"
        name += f".{sys.implementation.cache_tag}"
        self._cache_file = _CacheFile(self.cache_path, name, digest)
        # Numba's own method first imports all that its compiler knows, SciPy included, which
        # takes longer than loading every kernel. Compiled code needs only the runtime.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # Reading a damaged or outdated file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba's own key would miss a change to the order of a named tuple's fields."""
        return code_digest(signature, _unwrap), codegen.magic_tuple()


class _CacheFile(caching.IndexDataCacheFile):
    """Stores the key with the code.

    Numba writes the index before the code and reuses file names. A kill, a full disk or a second
    process can thus leave an index that points to other code.
    """

    def __init__(self, folder: str, name: str, digest: str) -> None:
        super().__init__(folder, name, digest)
        self._digest = digest

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._digest, key, data))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        return stored[2] if stored and stored[:2] == (self._digest, key) else None


def _digest(dispatcher: Any) -> str:
    versions = [module.__version__ for module in (_version, numba, llvmlite, np)]
    return code_digest((versions, _SOURCE, dispatcher), _unwrap)


def _unwrap(value: Any) -> Any:
    """What one of Numba's objects stands for, as far as compiled code depends on it."""
    if is_jitted(value):
        return value.py_func, sorted(value.targetoptions.items()), value.locals
    if isinstance(value, _MachineType):
        return value.name, str(value.machine_type), value.operators
    if isinstance(value, types.BaseTuple):
        return str(value), getattr(value, "fields", None), value.types
    if isinstance(value, types.Type):
        return str(value)
    if isinstance(value, _Intrinsic):
        return value.__wrapped__
    return value


class _MachineType(types.Type):
    """A value that compiled code holds as one LLVM type."""

    def __init__(self, name: str, machine_type: ir.Type) -> None:
        super().__init__(name=name)
        self.machine_type = machine_type
        self.operators: dict[str, str] = {}


@register_model(_MachineType)
class _MachineModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _MachineType) -> None:
        super().__init__(manager, kind, kind.machine_type)


def machine_type(name: str, llvm_type: ir.Type, operators: dict[Any, str]) -> Any:
    """A new type for `instruction` to take and return.

    Args:
        name: A name that no other type has.
        llvm_type: How a value is held.
        operators: For each binary operator, such as `operator.add`, its LLVM instruction.
    """
    kind = _MachineType(name, llvm_type)
    for operation, opcode in operators.items():
        kind.operators[operation.__name__] = opcode
        _define_operator(kind, operation, opcode)
    return kind


def _define_operator(kind: _MachineType, operation: Any, opcode: str) -> None:
    @type_callable(operation)
    def typed(context: Any) -> Any:
        return lambda left, right: kind if left == right == kind else None

    @lower_builtin(operation, kind, kind)
    def apply(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, opcode)(*arguments)


def instruction(result: Any, *parameters: Any) -> Callable[[Any], Callable[..., Any]]:
    """Make a function that emits LLVM instructions callable from kernels.

    The function receives llvmlite's builder and the arguments, and returns the result.

    Args:
        result: A NumPy scalar type, a `machine_type`, or None for no result.
        parameters: The same, or `np.ndarray` for an array, which arrives as a pointer to its data.
    """

    def define(emit: Any) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            value = emit(builder, *values)
            return context.get_dummy_value() if result is None else value

        def typed(*given: Any) -> Any:
            kinds = [
                actual if wanted is np.ndarray else _numba_type(wanted)
                for wanted, actual in zip(parameters, given, strict=True)
            ]
            return _numba_type(result)(*kinds), generate

        # Numba reads the number of arguments from the signature, and would pack `*given`.
        typers = (
            lambda context, a: typed(a),
            lambda context, a, b: typed(a, b),
            lambda context, a, b, c: typed(a, b, c),
            lambda context, a, b, c, d: typed(a, b, c, d),
        )
        typer = typers[len(parameters) - 1]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return cast(Callable[..., Any], intrinsic(typer))

    return define


def _numba_type(kind: Any) -> Any:
    if kind is None:
        return types.none
    return kind if isinstance(kind, _MachineType) else numba.from_dtype(np.dtype(kind))


def call_llvm(builder: Any, name: str, *arguments: Any) -> None:
    """Within an `instruction`, call one of LLVM's own functions that has no result."""
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


# Reinterpreting bits lets polynomial logarithms and exponentials vectorise; libm's do not.
@instruction(np.int32, np.float32)
def float_bits(builder: Any, value: Any) -> Any:
    """The bits of a float32, as an int32."""
    return builder.bitcast(value, ir.IntType(32))


@instruction(np.float32, np.int32)
def bits_float(builder: Any, value: Any) -> Any:
    """The float32 that has the bits of an int32."""
    return builder.bitcast(value, ir.FloatType())


_Intrinsic: Any = type(float_bits)
