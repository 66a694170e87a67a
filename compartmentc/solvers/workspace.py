"""The whole state of a run: a record of numbers, and arrays carved from one block of memory.

Plain Python and native code work on the same bytes, so a run can pause, and resume on either engine.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# Called as function(t, y, p, work, out); it writes its answer to `out`.
ModelFunction = Callable[[Any, Array, Array, Array, Array], None]

# What `advance` returns.
ARRIVED, PAUSED, CROSSED, NOT_FINITE, COLLAPSED, ACCEPTED, REJECTED = range(7)
# Where it resumes.
NEW, BEFORE_STEP, STEPPED, INSPECTED = range(4)

WATCH_SAMPLES = 5
LOG_HEADER = 3  # a logged step holds its start, its end and its length, then the state, then the polynomial
MOST_TERMS = 7  # stages of a method, or coefficients of a step's polynomial
VECTOR = 8  # rows are padded to a multiple of this, so that native code can work on whole vectors


class Workspace(NamedTuple):
    y: Array
    p: Array
    tableau: Array  # a row of couplings for each stage, then the weights, the nodes and the error weights
    dense: Array
    tallied: Array  # the place in `work` of each tally's rate
    floor: Array  # absolute tolerance
    allowance: Array  # more of it, while a compartment fills from empty
    zeros: Array
    new: Array
    trial: Array
    ratios: Array  # of each state's error to what is allowed
    peak: Array
    at_last_row: Array  # a tally's increment within this step when it was last written out
    negative_since: Array
    vanished_at: Array
    work: Array
    signs: Array
    samples: Array
    slopes: Array
    polynomial: Array  # y(x) = y + sum of polynomial[d] * x^(d + 1), a fraction x into the step
    powers: Array
    times: Array
    stops: Array  # for each break: just before it, at it, and just after it
    out: Array
    log: Array
    derivatives: Any
    watch: Any


# The lengths of each array's axes: numbers, or fields of the record.
SHAPES: dict[str, tuple[str | int, ...]] = {
    **dict.fromkeys(Workspace._fields[:-2], ("padded",)),
    "p": ("parameters",),
    "tableau": (MOST_TERMS + 3, MOST_TERMS),
    "dense": (MOST_TERMS, MOST_TERMS),
    "work": ("work_size",),
    "signs": ("watch_size",),
    "samples": (WATCH_SAMPLES, "watch_size"),
    "slopes": ("stages", "padded"),
    "polynomial": ("most_degree", "padded"),
    "powers": (MOST_TERMS,),
    "times": ("rows",),
    "stops": ("stop_count", 3),
    "out": ("rows", "width"),
    "log": ("log_capacity", "log_width"),
}
# The record holds the addresses of these, and for each other array its offset in the arena.
OUTSIDE_ARENA = ("times", "stops", "out", "log", "derivatives", "watch")
_IN_ARENA = [name for name in SHAPES if name not in OUTSIDE_ARENA]

_WHOLE_NUMBERS = (
    # Sizes. `width` counts the states and then the tallies, which add up flows since the last row.
    "states width padded populations parameters work_size watch_size watched stages degree most_degree"
    " rows stop_count log_capacity log_width"
    # Settings. The first `frozen` states keep their values.
    " frozen is_adaptive is_relative is_last_leg"
    # Progress.
    " phase row stop grid steps budget logged has_slope has_polynomial is_restart forced worst"
    " went_negative underflowed evaluations"
)
_REAL_NUMBERS = (
    "rtol atol span longest_step grid_origin grid_step grid_divisor"
    # `halt` is where the caller wants control back; rates are read at times between `earliest` and `latest`.
    " t h halt end earliest latest step_end step_size fraction filling largest"
)


class Control(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int64) for name in (*_WHOLE_NUMBERS.split(), "arena", *Workspace._fields)),
        *((name, ctypes.c_double) for name in _REAL_NUMBERS.split()),
    ]


def _shape(c: Control, name: str) -> list[int]:
    return [getattr(c, length) if isinstance(length, str) else length for length in SHAPES[name]]


def new_arena(c: Control) -> Array:
    """Also notes in the record where each array lies."""
    c.padded = c.width + -c.width % VECTOR
    end = 0
    for name in _IN_ARENA:
        setattr(c, name, end)
        end += math.prod(_shape(c, name))
        end += -end % VECTOR
    return np.zeros(end)


def aligned_copy(arena: Array) -> Array:
    """Vectors are read twice as fast if each lies within one line of the cache."""
    memory = np.empty(len(arena) + VECTOR)
    copy = memory[-address_of(memory) // 8 % VECTOR :][: len(arena)]
    copy[:] = arena
    return copy


def address_of(array: Array) -> int:
    """Several times faster than `array.ctypes.data`, which matters for a solve of microseconds."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0  # type: ignore[arg-type]


def carve(c: Control, arena: Array, *outside_arena: Any) -> Workspace:
    arrays = []
    for name in _IN_ARENA:
        start, shape = getattr(c, name), _shape(c, name)
        arrays.append(arena[start : start + math.prod(shape)].reshape(shape))
    return Workspace._make([*arrays, *outside_arena])


def call_model(function: ModelFunction, t: float, y: Array, states: int, p: Array, work: Array, out: Array) -> None:
    function(np.float64(t), y[:states], p, work, out)
