"""The whole state of a run: a record of numbers, and arrays carved from one block of memory.

Plain Python and native code work on the same bytes, so a run can pause, and resume on either engine.
"""

import ctypes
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

_WHOLE_NUMBERS = (
    # Sizes. `width` counts the states and then the tallies, which add up flows since the last row.
    "states width populations parameters work_size watch_size watched stages degree most_degree"
    " rows stop_count log_capacity arena_size"
    # Settings.
    " is_adaptive is_relative is_last_leg"
    # Progress.
    " phase row stop grid steps budget logged has_slope has_polynomial is_restart forced worst"
    " went_negative underflowed"
    # Addresses, for native code.
    " arena times stops out log derivatives watch"
)
_REAL_NUMBERS = (
    "rtol atol span grid_origin grid_step grid_divisor"
    # `halt` is where the caller wants control back; rates are read at times between `earliest` and `latest`.
    " t h halt end earliest latest step_end step_size fraction filling largest"
)


class Control(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int64) for name in _WHOLE_NUMBERS.split()),
        *((name, ctypes.c_double) for name in _REAL_NUMBERS.split()),
    ]


class Workspace(NamedTuple):
    y: Array
    p: Array
    tableau: Array  # a row of couplings for each stage, then the weights, the nodes and the error weights
    dense: Array
    tallied: Array  # the place in `work` of each tally's rate
    floor: Array  # absolute tolerance
    allowance: Array  # more of it, while a compartment fills from empty
    new: Array
    trial: Array
    peak: Array
    at_last_row: Array  # a tally's increment within this step when it was last written out
    negative_since: Array
    vanished_at: Array
    work: Array
    signs: Array
    samples: Array
    slopes: Array
    polynomial: Array  # y(x) = y + sum of polynomial[d] * x^(d + 1), a fraction x into the step
    times: Array
    stops: Array  # for each break: just before it, at it, and just after it
    out: Array
    log: Array
    derivatives: Any
    watch: Any


def arena_size(c: Control) -> int:
    tables = c.stages * (c.stages + 3 + c.most_degree)
    watching = c.watch_size * (1 + WATCH_SAMPLES)
    return int(c.width * (10 + c.stages + c.most_degree) + c.parameters + tables + c.work_size + watching)


def block(arena: Array, start: int, rows: int, columns: int) -> Array:
    return arena[start : start + rows * columns].reshape(rows, columns)


def carve(
    c: Control, arena: Array, times: Array, stops: Array, out: Array, log: Array, derivatives: Any, watch: Any
) -> Workspace:
    width, stages = c.width, c.stages
    tableau = width + c.parameters
    dense = tableau + stages * (stages + 3)
    vectors = dense + stages * c.most_degree
    each = block(arena, vectors, 9, width)
    work = vectors + 9 * width
    signs = work + c.work_size
    slopes = signs + c.watch_size * (1 + WATCH_SAMPLES)
    return Workspace(
        arena[:width],
        arena[width:tableau],
        block(arena, tableau, stages + 3, stages),
        block(arena, dense, c.most_degree, stages),
        each[0],
        each[1],
        each[2],
        each[3],
        each[4],
        each[5],
        each[6],
        each[7],
        each[8],
        arena[work:signs],
        arena[signs : signs + c.watch_size],
        block(arena, signs + c.watch_size, WATCH_SAMPLES, c.watch_size),
        block(arena, slopes, stages, width),
        block(arena, slopes + stages * width, c.most_degree, width),
        times,
        stops,
        out,
        log,
        derivatives,
        watch,
    )


def call_model(function: ModelFunction, t: float, y: Array, states: int, p: Array, work: Array, out: Array) -> None:
    function(np.float64(t), y[:states], p, work, out)
