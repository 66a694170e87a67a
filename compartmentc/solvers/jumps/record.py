"""What a stochastic run keeps beside `Control` and `Workspace`. Native code reads the same names through addresses."""

import ctypes
from typing import Any

import numpy as np

from compartmentc.solvers.workspace import address_of

# What the kernel returns, beside ARRIVED, PAUSED, CROSSED, NOT_FINITE and COLLAPSED.
GOING, FINISHED, BAD_RATE, BELOW_ZERO, TOO_MANY_EVENTS, TOO_LARGE, STALLED = range(10, 17)
# Random numbers are made this many at a time.
DRAWS = 256
# The role of a node that is no flow. Condition k has the role FIRST_CONDITION - k.
INNER, FIRST_CONDITION = -1, -2
LARGEST_COUNT = 2.0**53

_WHOLE_NUMBERS = (
    # Sizes and settings. A model `drifts` if time or a variable changes a rate or a condition between events.
    "flows leaves nodes first_node levels conditions tracked tallies row_count loose_count most_events most_windows"
    " is_tau drifts has_variables has_burst generator"
    # Progress.
    " run stop_run has_begun is_settled row drawn events windows budget misses has_crossed is_still"
    " flow_at_fault state_at_fault"
    # A vague window leaves a rate unbounded or a condition open. A rate may be bad within a doubtful one, and
    # probably is at the start of a suspect one.
    " is_vague is_doubtful is_suspect"
)
_REAL_NUMBERS = "start until first_halt negligible shortest window window_start window_end time_at_fault"
# A list of lists is stored flat: those of item k lie from `starts[k]` to `starts[k + 1]`.
_PLACES = (
    "change_starts changed is_transfer reverse_of exit_starts exits loose_flows"
    " reader_starts readers role level queue_starts queue_ends queue is_queued"
    " part_starts parts effect_starts affected tallied"
)
_VALUES = (
    "y p rates slopes changes effects values answer tree least_rates truths watched counts moved left gained"
    " draws picks tracks starts_y starts_p rows summary binomial_setup"
)
WHOLE_NUMBERS, REAL_NUMBERS = _WHOLE_NUMBERS.split(), _REAL_NUMBERS.split()
ARRAYS: dict[str, Any] = {
    **dict.fromkeys(_PLACES.split(), np.int32),
    **dict.fromkeys(_VALUES.split(), np.float64),
    "seeds": np.int64,
    "generator_state": np.int64,
}
MODEL_FUNCTIONS = ("node", "burst", "derivatives", "watch")
FUNCTIONS = (*MODEL_FUNCTIONS, "advance", "fill_uniform", "binomial", "poisson")


class Jumps(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int64) for name in (*WHOLE_NUMBERS, *(f"{each}_at" for each in (*ARRAYS, *FUNCTIONS)))),
        *((name, ctypes.c_double) for name in REAL_NUMBERS),
    ]

    def hold(self, **arrays: Any) -> None:
        """Arrays of the right type and layout are shared, not copied."""
        for name, given in arrays.items():
            array = np.ascontiguousarray(given, dtype=ARRAYS[name]).reshape(-1)
            setattr(self, f"{name}_at", address_of(array))
            # A memoryview gives Python's own integers, which are quicker.
            setattr(self, name, array if array.dtype == np.float64 else array.data)
