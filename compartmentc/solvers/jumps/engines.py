"""The choice between plain Python and native code for stochastic runs, whose length nobody knows beforehand."""

import threading
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from compartmentc.diagnostics.progress import waiting
from compartmentc.solvers import cache
from compartmentc.solvers.engines import Engines, Native, NoNativeCode, seconds_to_compile
from compartmentc.solvers.jumps.network import Graph, Network
from compartmentc.solvers.jumps.record import DRAWS

# Work that has taken a while is expected to take this many times as long.
_EXTRAPOLATION = 8


class NativeJumps(NamedTuple):
    """`addresses` are those of the model's functions, and of the deterministic kernel if variables need it."""

    advance_runs: Any
    model: Native
    addresses: dict[str, int]
    owners: list[Any]


class JumpEngines:
    """Without a graph, they serve tau steps."""

    def __init__(self, engines: Engines, network: Network, graph: Graph | None) -> None:
        self.network, self.graph = network, graph
        self.seconds_in_python = 0.0
        self._engines = engines
        self._native: NativeJumps | None = None
        self._refusal: str | None = None
        self._lock = threading.Lock()

    def choose(self, wanted: str | None) -> NativeJumps | None:
        if wanted == "python":
            return None
        is_open = self._native is None and self._refusal is None
        if is_open and (wanted == "native" or _EXTRAPOLATION * self.seconds_in_python > self._seconds_to_compile):
            self._compile()
        if self._native is None and wanted == "native":
            raise NoNativeCode(self._refusal)
        return self._native

    @cached_property
    def _functions(self) -> dict[str, tuple[Any, str]]:
        found = {"node": self.graph.node, "burst": self.graph.burst} if self.graph else {}
        return {name: (each, self._engines.key_for(each)) for name, each in found.items() if each}

    @cached_property
    def _seconds_to_compile(self) -> float:
        problem = self._engines.problem
        models = [self._engines.key_for(problem.derivatives), *(key for _, key in self._functions.values())]
        return seconds_to_compile(_kernel_key(), models, problem.code_size)

    def _compile(self) -> None:
        with self._lock, waiting("preparing native code"):
            if self._native or self._refusal:
                return
            try:
                self._native = self._compiled()
            except Exception as error:  # Numba may be broken, or may refuse a module that was edited by hand
                self._refusal = f"{type(error).__name__}: {error}"

    def _compiled(self) -> NativeJumps:
        from compartmentc.solvers.jumps.native import native_advance_runs
        from compartmentc.solvers.native import compile_model, native_advance

        model = self._engines.compiled_model()
        addresses, owners = {"derivatives": model.derivatives, "watch": model.watch}, []
        if self.network.has_variables:
            addresses["advance"] = native_advance().address
        for name, (function, key) in self._functions.items():
            assert self.graph
            problem = replace(self._engines.problem, work_size=2 * max(DRAWS, len(self.graph.role)))
            addresses[name], owner = compile_model(function, problem, 2, key, is_loose=name == "burst")
            owners.append(owner)
        return NativeJumps(native_advance_runs(_kernel_key()), model, addresses, owners)


def _kernel_key() -> str:
    return cache.key_of(cache.solver_key(), "jumps")
