"""Plain Python and native code behind one face, and the choice between them."""

import ctypes
import math
import sys
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from compartmentc.diagnostics.progress import waiting
from compartmentc.solvers import cache
from compartmentc.solvers.contract import Problem
from compartmentc.solvers.lanes.kernels import Kernels
from compartmentc.solvers.workspace import ModelFunction, address_of

# Rough seconds that going native costs: importing Numba, compiling the kernel, and compiling a model.
_IMPORT_SECONDS = 0.5
_KERNEL_SECONDS = 6.0
_MODEL_SECONDS = 0.3
_SECONDS_PER_NODE = 0.002
_LEAST_SECONDS = 0.1
_MODEL_TYPE = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 4)


class Native(NamedTuple):
    advance: Callable[[Any], int]
    derivatives: int
    watch: int
    owners: tuple[Any, ...]


def callable_at(address: int) -> ModelFunction:
    function = _MODEL_TYPE(address)
    return lambda t, y, p, work, out: function(t, address_of(y), address_of(p), address_of(work), address_of(out))


class NoNativeCode(Exception):
    pass


class Engines:
    """Goes native once plain Python has cost, or is about to cost, as much as compiling would."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.kernels = Kernels(problem)
        self.native: Native | None = None
        self.seconds_in_python = 0.0
        self._model: Native | None = None
        self._refusal: str | None = None
        self._lock = threading.Lock()

    def choose(self, wanted: str | None, seconds_ahead: float) -> Native | None:
        if wanted == "python":
            return None
        if self.native is None and self._refusal is None:
            # Runs that have been repeated are likely to be repeated again.
            seconds = 3 * self.seconds_in_python + seconds_ahead
            if wanted == "native" or (seconds > _LEAST_SECONDS and seconds > self._seconds_to_compile):
                self._compile()
        if self.native is None and wanted == "native":
            raise NoNativeCode(self._refusal)
        return self.native

    def go_native(self) -> None:
        """Where that is possible."""
        self.choose(None, math.inf)

    def key_for(self, function: ModelFunction) -> str:
        problem = self.problem
        sizes = (problem.states, problem.parameters, problem.work_size, problem.watched, problem.operations)
        return cache.key_of(cache.solver_key(), sizes, cache.fingerprint(function))

    @cached_property
    def _seconds_to_compile(self) -> float:
        return seconds_to_compile(cache.solver_key(), [self.key_for(self.problem.derivatives)], self.problem.code_size)

    def compiled_model(self) -> Native:
        """Its kernel is compiled when it is first called."""
        from compartmentc.solvers.native import compile_model, native_advance

        if not self._model:
            problem, watch = self.problem, self.problem.watch
            rates = compile_model(problem.derivatives, problem, problem.states, self.key_for(problem.derivatives))
            signs = watch and compile_model(watch, problem, sum(problem.watched), self.key_for(watch))
            self._model = Native(
                lambda c: native_advance()(c), rates.address, signs.address if signs else 0, (rates, signs)
            )
        return self._model

    def _compile(self) -> None:
        with self._lock, waiting("preparing native code"):
            if self.native:
                return
            try:
                from compartmentc.solvers.native import native_advance

                self.native = self.compiled_model()._replace(advance=native_advance())
            except Exception as error:  # Numba may be broken, or may refuse a module that was edited by hand
                self._refusal = f"{type(error).__name__}: {error}"


def seconds_to_compile(kernel_key: str, function_keys: list[str], code_size: int) -> float:
    seconds = _LEAST_SECONDS if "numba" in sys.modules else _IMPORT_SECONDS
    seconds += 0.0 if cache.may_hold(kernel_key) else _KERNEL_SECONDS
    for_each = _MODEL_SECONDS + _SECONDS_PER_NODE * code_size * (1 + code_size / 5000)
    return seconds + for_each * sum(not cache.may_hold(key) for key in function_keys)
