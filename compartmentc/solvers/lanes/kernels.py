"""The kernels of one model, each compiled when it is first worth it."""

import threading
from typing import Any

from compartmentc.solvers import cache
from compartmentc.solvers.contract import Problem
from compartmentc.solvers.lanes.plan import Design
from compartmentc.solvers.tableaux import TABLEAUX

# A kernel is unrolled, so the time to compile it grows with the model.
MOST_STATES, _MOST_OPERATIONS, _MOST_PARAMETERS = 100, 3_000, 1_500
_LEAST_SECONDS, _SECONDS_PER_OPERATION = 0.15, 0.002


class Kernels:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._known: dict[Design, Any] = {}
        self.refusals: list[str] = []
        self._lock = threading.Lock()
        self._size = problem.operations + 10 * problem.states
        self.seconds_to_compile = _LEAST_SECONDS + _SECONDS_PER_OPERATION * self._size
        self.may_serve = (
            problem.states <= MOST_STATES
            and problem.operations <= _MOST_OPERATIONS
            and problem.parameters <= _MOST_PARAMETERS
        )

    def holds(self, design: Design) -> bool:
        return design in self._known

    def get(self, design: Design) -> Any:
        """None if there can be no such kernel. `refusals` then says why."""
        with self._lock:
            if design not in self._known:
                try:
                    self._known[design] = self._compile(design)
                except Exception as error:  # too large, edited by hand, or LLVM is broken: the general kernel serves
                    self._known[design] = None
                    self.refusals.append(f"{type(error).__name__}: {error}")
            return self._known[design]

    def _compile(self, design: Design) -> Any:
        from compartmentc.solvers.lanes.machine_code import host, kernel_function

        problem = self._problem
        # Several vectors side by side hide the wait for each result, as long as they fit in the registers.
        vectors = 1 if self._size > 150 else 2 if TABLEAUX[design.method].error else 4
        lanes = 1 if design.is_single else vectors * host().numbers_in_a_vector
        functions = [problem.derivatives, problem.watch, *(event.fire for event in design.events)]
        key = cache.key_of(
            cache.solver_key(),
            [cache.fingerprint(function) for function in functions if function],
            (problem.states, problem.populations, problem.parameters, problem.watched, lanes),
            design._replace(events=tuple(event._replace(fire=None) for event in design.events)),
        )

        def write() -> str:
            from compartmentc.solvers.lanes.kernel import kernel_text

            return kernel_text(problem, design, lanes)

        return kernel_function(key, write)
