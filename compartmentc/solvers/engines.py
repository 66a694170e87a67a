"""Plain Python and native code behind one face, and the choice between them. No clock has a say in it."""

import threading
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from compartmentc.diagnostics.progress import waiting
from compartmentc.native.records import Layout
from compartmentc.solvers.design import Design
from compartmentc.solvers.history import make_room
from compartmentc.solvers.run import Run

R = TypeVar("R", bound=Run)
# Plain Python does about so many operations in the time that a kernel takes to compile, and so many more for each
# node in the model's code.
_OPERATIONS_WORTH_COMPILING, _OPERATIONS_FOR_A_NODE = 2e6, 1e4
# The operations in one call of a kernel. Between calls, Ctrl-C works and progress is shown.
NATIVE_BURST, PYTHON_BURST = 1e8, 3e5
MOST_LANES = 16
# Unrolling the loops of a longer model would cost more than a hundred runs gain.
_MOST_UNROLLED_CODE = 200


class NoNativeCode(Exception):
    pass


class Engine(NamedTuple, Generic[R]):
    """`entries` take the record, in the order in which the kernel lists them."""

    name: str
    layout: Layout[R]
    entries: Sequence[Callable[[R], None]]


class Kernel(Generic[R]):
    """Goes native once plain Python has cost, or is about to cost, as much as compiling would."""

    def __init__(self, design: Design, record: type[R], entries: Sequence[Callable[[R], None]], note: str = "") -> None:
        """`note` says why a part of the work is done outside the kernel."""
        self.design, self.note, self._record, self._entries = design, note, record, entries
        self.native: Engine[R] | None = None
        self.refusal = design.problem.not_native
        self.operations_in_python = 0.0
        self._lock = threading.Lock()

    @cached_property
    def python(self) -> Engine[R]:
        return Engine("python", Layout(self._record, self.design, 1), self._with_room(map(_quietly, self._entries)))

    def _with_room(self, entries: Iterable[Callable[[R], None]]) -> list[Callable[[R], None]]:
        """A kernel cannot allocate. When its history is nearly full it returns, and gets more before its next call."""

        def with_room(entry: Callable[[R], None], run: R) -> None:
            if run.needs_room or not run.capacity:
                make_room(run)
            entry(run)

        return [partial(with_room, each) if self.design.problem.delays else each for each in entries]

    def choose(self, wanted: str | None, operations_ahead: float) -> Engine[R]:
        """Raises NoNativeCode if native code is asked for on a system that cannot run any."""
        if wanted == "python":
            return self.python
        worth = _OPERATIONS_WORTH_COMPILING + _OPERATIONS_FOR_A_NODE * self.design.problem.code_size
        if not (self.native or self.refusal) and (wanted or self.operations_in_python + operations_ahead > worth):
            self._compile()
        if wanted and not self.native and not self.design.problem.not_native:
            raise NoNativeCode(self.refusal)
        return self.native or self.python

    def lanes(self, numbers_in_a_vector: int) -> int:
        """The runs of a block should fit the processor's cache. In fixed steps, a second vector hides latency."""
        design, problem = self.design, self.design.problem
        size = 20 * design.n_columns + problem.n_parameters + problem.n_constants + problem.n_work
        size += problem.jacobian.elimination.n_entries if design.rosenbrock and problem.jacobian else 0
        if not design.is_batch or design.is_stochastic or design.scipy or design.dual_size > 1 or size > 40_000:
            return 1
        return min(numbers_in_a_vector, 4) if size > 400 else numbers_in_a_vector * (1 if design.is_adaptive else 2)

    def _compile(self) -> None:
        with self._lock, waiting("preparing native code"):
            if self.native or self.refusal:
                return
            try:
                from compartmentc.native import machine_code
                from compartmentc.native.compiler import module_text

                lanes = self.lanes(machine_code.host().numbers_in_a_vector)
                size = self.design.dual_size
                is_plain = lanes == size == 1
                layout = self.python.layout if is_plain else Layout(self._record, self.design, lanes, size)
                names = [each.__name__ for each in self._entries]
                unrolls = is_plain and self.design.problem.code_size <= _MOST_UNROLLED_CODE
                functions = machine_code.functions_of(module_text(self._entries, layout), names, unrolls)
            except (ImportError, OSError) as error:  # no llvmlite, or a system that forbids a program to write code
                self.refusal = f"{type(error).__name__}: {error}"
            else:
                self.native = Engine("native", layout, self._with_room(map(_by_address, functions)))


def _quietly(entry: Callable[[R], None]) -> Callable[[R], None]:
    def call(run: R) -> None:
        with np.errstate(all="ignore"):
            entry(run)

    return call


def _by_address(function: Callable[[int], None]) -> Callable[[Any], None]:
    return lambda run: function(run.address)
