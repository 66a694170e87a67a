"""Compiles the kernel and a model's functions with Numba.

Each becomes a C function. The kernel calls the model through a pointer, so it is compiled once for all models.
"""

import ctypes
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache as once
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from compartmentc.solvers import cache
from compartmentc.solvers.contract import Problem
from compartmentc.solvers.intrinsics import (
    CONTROL_POINTER,
    call_pointer,
    small_dot,
    vector_at,
    vector_largest,
    vector_sum,
    workspace_at,
)
from compartmentc.solvers.kernel import advance
from compartmentc.solvers.stepper import find_slope, interpolate, largest, weighted_sum
from compartmentc.solvers.workspace import Control, ModelFunction, call_model

# Nothing here allocates, so Numba's reference counting can be left out.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
# Inlining more than these adds seconds of compiling, and no speed.
_INLINED = (find_slope, interpolate)
DOUBLES = types.CPointer(types.float64)
_MOST_NUMBERS_WITHOUT_BLAS = 100_000
_NUMPY_WITHOUT_BLAS = ModuleType("numpy_without_blas")
vars(_NUMPY_WITHOUT_BLAS).update({name: vars(np)[name] for name in np.__all__ if name in vars(np)}, dot=small_dot)
MODEL_SIGNATURE = types.void(types.float64, DOUBLES, DOUBLES, DOUBLES, DOUBLES)


class Compiled(NamedTuple):
    address: int
    owner: Any  # the machine code lives as long as this does


def _enter_kernel(pointer: Any) -> int:
    return advance(vector_at(pointer, 1)[0], workspace_at(pointer))


def _jit(function: Any, **options: Any) -> Any:
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def _with_native_helpers(
    function: Any, jitted: dict[Any, Any], options: dict[str, Any], inlined: tuple[Any, ...] = ()
) -> FunctionType:
    """A copy of `function` whose Python helpers, and theirs in turn, are compiled too."""
    namespace = {**function.__globals__, "__name__": __name__}
    for name in function.__code__.co_names:
        helper = namespace.get(name)
        # The names include attributes, such as that of `np.cos` within a function `cos`.
        if isinstance(helper, FunctionType) and helper is not function:
            if helper not in jitted:
                copy = _with_native_helpers(helper, jitted, options, inlined)
                jitted[helper] = _jit(copy, forceinline=helper in inlined, **options)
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


def compile_kernel(
    key: str, entry: Any, signature: Any, inlined: tuple[Any, ...], stand_ins: dict[Any, Any]
) -> Compiled:
    """`stand_ins` are compiled in place of the functions that plain Python calls."""
    intrinsics = {call_model: call_pointer, weighted_sum: vector_sum, largest: vector_largest}
    intrinsics |= {plain: _jit(other, fastmath={"contract"}, **_OPTIONS) for plain, other in stand_ins.items()}
    return _cached(
        key, lambda: numba.cfunc(signature, **_OPTIONS)(_with_native_helpers(entry, intrinsics, _OPTIONS, inlined))
    )


@once
def native_advance() -> Any:
    compiled = compile_kernel(cache.solver_key(), _enter_kernel, types.int64(CONTROL_POINTER), _INLINED, {})
    function: Any = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.POINTER(Control))(compiled.address)
    function.address, function.owner = compiled
    return function


def compile_model(
    function: ModelFunction, problem: Problem, outputs: int, key: str, is_loose: bool = False
) -> Compiled:
    """A loose function may fuse a multiplication with an addition."""
    states, parameters, work_size = problem.states, problem.parameters, problem.work_size
    # Numba's `np.dot` needs reference counting, whose functions must exist before cached code is loaded.
    uses_blas = "dot" in function.__code__.co_names and max(parameters, work_size) > _MOST_NUMBERS_WITHOUT_BLAS
    if uses_blas:
        with global_compiler_lock:
            rtsys.initialize(cpu_target.target_context)

    def build() -> Any:
        # Reordering lets long sums over groups use vector instructions. NaN and infinity keep their meaning.
        is_grouped = problem.operations > 4 * problem.code_size
        freedoms = {"contract"} if is_loose else {"reassoc", "contract"} if is_grouped else False
        options = {**_OPTIONS, "_nrt": uses_blas, "fastmath": freedoms}
        # Numba names symbols by function and counter, which two processes could give to different models.
        copy = _with_native_helpers(function, {}, options)
        if not uses_blas:
            copy.__globals__["np"] = _NUMPY_WITHOUT_BLAS
        copy.__qualname__ = f"model_{key}"
        inner = _jit(copy, **options)

        def entry(t: float, y: Any, p: Any, work: Any, out: Any) -> None:
            inner(
                t,
                vector_at(y, states),
                vector_at(p, parameters),
                vector_at(work, work_size),
                vector_at(out, outputs),
            )

        entry.__qualname__ = f"entry_{key}"
        return numba.cfunc(MODEL_SIGNATURE, forceinline=True, **_OPTIONS)(entry)

    return _cached(key, build)
