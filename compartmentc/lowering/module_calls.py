"""Lets plain Python run a generated module's own functions in place of the lowered ones."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from compartmentc.diagnostics.recursion import deep_recursion
from compartmentc.native.records import Array, Whole
from compartmentc.native.syntax import Built
from compartmentc.solvers.contract import Failure, Status
from compartmentc.solvers.events import note_shortfall
from compartmentc.solvers.problem import Events
from compartmentc.solvers.run import Run


class Call:
    """Of `_derivatives` or `_watch`. The lowered function is built only if native code asks for it."""

    def __init__(self, function: Any, n_states: int, tallied: Whole, lower: Callable[[], Built]) -> None:
        self._function, self._n_states, self._tallied, self._lower = function, n_states, tallied, lower

    def __call__(self, run: Run, t: float, y: Array, out: Array) -> None:
        self._function(np.float64(t), y[: self._n_states], run.p, run.work, out)
        if len(self._tallied):
            out[self._n_states : self._n_states + len(self._tallied)] = run.work[self._tallied]

    @cached_property
    def native(self) -> Built:
        with deep_recursion():
            return self._lower()


def firing(module: Mapping[str, Any], shapes: Sequence[tuple[int, ...]], events: Events) -> Callable[[Run, int], None]:
    def fire(run: Run, k: int) -> None:
        y, chosen = run.y[: run.model.problem.n_states], run.pending[events.starts[k] : events.starts[k + 1]] != 0
        shortfalls: list[tuple[int, float, float]] = []
        try:
            module["_EVENTS"][k](
                np.float64(run.t), y.copy(), run.p, chosen.reshape(shapes[k]) if len(chosen) else None, y, shortfalls
            )
        except ValueError as error:
            raise Failure(Status.BAD_EVENT, run.t, y, k, str(error)) from None
        for each in shortfalls:
            note_shortfall(run, *each)

    return fire
