"""Compiles the kernel and a model's functions with Numba.

Each becomes a C function. The kernel calls the model through a pointer, so it is compiled once for all models.
"""

import ctypes
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache as once
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from compartmentc.solvers import cache
from compartmentc.solvers.contract import Problem
from compartmentc.solvers.kernel import advance
from compartmentc.solvers.workspace import LOG_HEADER, Control, ModelFunction, block, call_model, carve

# Nothing here allocates, so Numba's reference counting can be left out.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_DOUBLES = types.CPointer(types.float64)
_MODEL_SIGNATURE = types.void(types.float64, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES)
_CONTROL = numba.from_dtype(np.dtype(Control))


class Compiled(NamedTuple):
    address: int
    owner: Any  # the machine code lives as long as this does


def _view(context: Any, builder: Any, kind: Any, pointer: Any, shape: list[Any]) -> Any:
    """An array that owns nothing. `numba.carray` does the same, but only with reference counting."""
    array = context.make_array(kind)(context, builder)
    item_size = context.get_constant(types.intp, context.get_abi_sizeof(array.data.type.pointee))
    strides = [builder.mul(item_size, length) for length in shape[1:]] + [item_size]
    data = builder.bitcast(pointer, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_size, meminfo=None)
    return array._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def _doubles_at(typing_context: Any, address: Any, shape: Any) -> Any:
    """`shape` is a tuple of one or two lengths."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        return _view(context, builder, signature.return_type, pointer, cgutils.unpack_tuple(builder, arguments[1]))

    return types.Array(types.float64, len(shape), "C")(types.intp, types.UniTuple(types.intp, len(shape))), generate


@intrinsic  # type: ignore[untyped-decorator]
def _vector_at(typing_context: Any, pointer: Any, length: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _view(context, builder, signature.return_type, arguments[0], [arguments[1]])

    return types.Array(pointer.dtype, 1, "C")(pointer, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def _block(typing_context: Any, arena: Any, start: Any, rows: Any, columns: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(arena)(context, builder, arguments[0]).data
        return _view(context, builder, signature.return_type, builder.gep(data, [arguments[1]]), list(arguments[2:]))

    return types.Array(types.float64, 2, "C")(arena, types.intp, types.intp, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def _call_pointer(typing_context: Any, address: Any, t: Any, y: Any, states: Any, p: Any, work: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [cgutils.create_struct_proxy(signature.args[k])(context, builder, arguments[k]) for k in (2, 4, 5, 6)]
        kind = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), *(array.data.type for array in arrays)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [arguments[1], *(a.data for a in arrays)])
        return context.get_dummy_value()

    return types.void(address, types.float64, y, states, p, work, out), generate


def _enter_kernel(pointer: Any) -> int:
    c = _vector_at(pointer, 1)[0]
    w = carve(
        c,
        _doubles_at(c.arena, (c.arena_size,)),
        _doubles_at(c.times, (c.rows,)),
        _doubles_at(c.stops, (c.stop_count, 3)),
        _doubles_at(c.out, (c.rows, c.width)),
        _doubles_at(c.log, (c.log_capacity, LOG_HEADER + (1 + c.most_degree) * c.states)),
        c.derivatives,
        c.watch,
    )
    return advance(c, w)


def _with_native_helpers(function: Any, jitted: dict[Any, Any], options: dict[str, Any]) -> FunctionType:
    """A copy of `function` whose Python helpers, and theirs in turn, are compiled too."""
    namespace = {**function.__globals__, "__name__": __name__}
    for name in function.__code__.co_names:
        helper = namespace.get(name)
        if isinstance(helper, FunctionType):
            if helper not in jitted:
                copy = _with_native_helpers(helper, jitted, options)
                jitted[helper] = numba.njit(copy, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)
            namespace[name] = jitted[helper]
    return FunctionType(function.__code__, namespace, function.__name__, None, function.__closure__)


def _cached(key: str, build: Callable[[], Any]) -> Compiled:
    """Numba's own cache needs a source file and has no checksum, so its machine code is stored here instead."""
    with global_compiler_lock:
        codegen = cpu_target.target_context.codegen()
        name = f"{key}-{cache.key_of(codegen.magic_tuple())}"
        with suppress(Exception):
            if stored := cache.load(name):
                symbol, code = pickle.loads(stored)
                library = codegen.unserialize_library(code)
                if address := library.get_pointer_to_function(symbol):
                    return Compiled(address, library)
        function = build()
        with suppress(Exception):
            if not function._library.has_dynamic_globals:
                cache.save(name, pickle.dumps((function.native_name, function._library.serialize_using_object_code())))
        return Compiled(function.address, function)


@once
def native_advance() -> Any:
    def build() -> Any:
        options = {**_OPTIONS, "forceinline": True}
        entry = _with_native_helpers(_enter_kernel, {call_model: _call_pointer, block: _block}, options)
        return numba.cfunc(types.int64(types.CPointer(_CONTROL)), **_OPTIONS)(entry)

    compiled = _cached(cache.solver_key(), build)
    function: Any = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.POINTER(Control))(compiled.address)
    function.owner = compiled.owner
    return function


def compile_model(function: ModelFunction, problem: Problem, outputs: int, key: str) -> Compiled:
    states, parameters, work_size = problem.states, problem.parameters, problem.work_size

    def build() -> Any:
        # Reordering lets long sums over groups use vector instructions. NaN and infinity keep their meaning.
        is_grouped = problem.operations > 4 * problem.code_size
        options = {**_OPTIONS, "fastmath": {"reassoc", "contract"} if is_grouped else False}
        # Numba names symbols by function and counter, which two processes could give to different models.
        copy = _with_native_helpers(function, {}, options)
        copy.__qualname__ = f"model_{key}"
        inner = numba.njit(copy, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)

        def entry(t: float, y: Any, p: Any, work: Any, out: Any) -> None:
            inner(
                t,
                _vector_at(y, states),
                _vector_at(p, parameters),
                _vector_at(work, work_size),
                _vector_at(out, outputs),
            )

        entry.__qualname__ = f"entry_{key}"
        return numba.cfunc(_MODEL_SIGNATURE, **_OPTIONS)(entry)

    return _cached(key, build)
