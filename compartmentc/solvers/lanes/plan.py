"""What a kernel is compiled for, and how its arguments are laid out."""

from typing import Any, NamedTuple

# What a kernel may call in the C library.
C_FUNCTIONS = (
    *("log", "log10", "pow", "fmod", "tgamma"),
    *("tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh"),
)
ENTRY = "run"
MOST_LANES = 32
# Rows are computed up to this many at a time, so their times end in as many infinities. They begin with one too.
ROW_STRETCH = 8
# The results of a run are these two, then a final value, a peak and a peak time for each tracked sum.
IS_DONE, EVALUATIONS, FIRST_TRACKED = range(3)


class Trigger(NamedTuple):
    """`conditions` are the places of a `when` among the watched values, and `shape` arranges them by group."""

    fire: Any
    conditions: range | None
    shape: tuple[int, ...]
    is_after_start: bool


class Design(NamedTuple):
    """`shares_schedule` lets fixed steps keep one clock for all lanes. `tracked` are sums of states."""

    method: str
    is_relative: bool
    tallied: tuple[int, ...]
    events: tuple[Trigger, ...]
    # States on which the breaks depend: a run in which an event changes one needs a new schedule.
    timing_states: tuple[int, ...]
    is_single: bool = True
    has_rows: bool = True
    tracked: tuple[tuple[int, ...], ...] = ()
    shares_schedule: bool = True


class Settings(NamedTuple):
    """The kernel's first argument. Setting `most_steps` to 0 from another thread makes it return."""

    most_steps: Any
    start: Any
    until: Any
    rtol: Any
    atol: Any
    longest_step: Any
    grid_origin: Any
    grid_step: Any
    grid_divisor: Any
    rows: Any
