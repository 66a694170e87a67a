"""What a solver is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartmentc.solvers.workspace import Array, ModelFunction


@dataclass(frozen=True)
class Problem:
    """The first `populations` states should not go negative. `watch` gives conditions, their gaps, then rates' gaps."""

    derivatives: ModelFunction
    differential: ModelFunction
    watch: ModelFunction | None
    states: int
    populations: int
    parameters: int
    work_size: int
    watched: tuple[int, int, int]
    # Rough counts of the arithmetic in one call and of the code's length, for choosing an engine.
    operations: int
    code_size: int
    # Gives the text of the module that defines the functions.
    source: Callable[[], str]


class Task(NamedTuple):
    """`atol` is None for relative accuracy at every size. `tallied` are the places in `work` of rates to add up.

    `forced_step` is the length that an adaptive method starts with and never exceeds.
    """

    method: str
    start: float
    until: float
    times: Array
    dt: float
    rtol: float
    atol: float | None
    engine: str | None = None
    tallied: tuple[int, ...] = ()
    floors: Array | None = None
    forced_step: float = 0.0
    runs: int = 0  # of a stochastic method
    seed: int | None = None


class Steps(NamedTuple):
    """A stretch of the dense output: y(t) = y + sum of polynomial[d] * ((t - start)/size)^(d + 1), up to `end`."""

    start: Array
    end: Array
    size: Array
    y: Array
    polynomial: Array

    def at(self, step: NDArray[np.intp], t: Array) -> Array:
        fraction = ((t - self.start[step]) / self.size[step])[:, np.newaxis]
        change = np.zeros((len(step), self.y.shape[1]))
        for degree in reversed(range(self.polynomial.shape[1])):
            change = (change + self.polynomial[step, degree]) * fraction
        state: Array = self.y[step] + change
        return state


class Cause(Enum):
    NOT_FINITE = auto()
    STEP_COLLAPSED = auto()
    TOO_MANY_STEPS = auto()
    TOO_STIFF = auto()
    CHATTER = auto()
    EVENTS_CHASE = auto()
    BAD_EVENT = auto()
    # Of stochastic runs, where `index` is a flow and `detail` a state.
    BAD_RATE = auto()
    BELOW_ZERO = auto()
    TOO_MANY_EVENTS = auto()
    TOO_LARGE = auto()
    STALLED = auto()


class Failure(Exception):
    """`index` is the state, or the event, at fault."""

    def __init__(self, cause: Cause, t: float, y: Array, index: int = 0, detail: Any = None) -> None:
        super().__init__(cause.name)
        self.cause, self.t, self.y, self.index, self.detail = cause, t, y.copy(), index, detail
