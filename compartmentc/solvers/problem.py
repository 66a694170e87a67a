"""A model as the solvers see it: kernel functions over the record of a run, and tables of whole numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from compartmentc.native.records import Whole
from compartmentc.solvers.elimination import Elimination

Function = Callable[..., Any]


class Watch(NamedTuple):
    """`values(run, t, y, out)` gives the events' conditions as 0 or 1, then their gaps, then the gaps in rates.

    A gap is the difference between the two sides of a comparison.
    """

    values: Function
    n_conditions: int
    n_event_gaps: int
    n_rate_gaps: int


class Breaks(NamedTuple):
    """Where the rates have a discontinuity or a turning point in time.

    `next_knot(run, t)` gives the first time after `t` that the model names. `markers(run, t, out)` gives values whose
    sign, or floor, changes at any other break. Both depend only on the listed places in `p` and `y`.
    """

    next_knot: Function
    n_knots: int
    markers: Function
    is_floor: Whole
    is_turn: Whole
    is_piecewise_linear: bool
    parameters: Whole
    states: Whole


class Events(NamedTuple):
    """`timing(run)` sets `first_time`, `period` and `last_time` of the timed events. `fire(run, k)` changes `run.y`.

    Event k has the conditions from `starts[k]` to `starts[k + 1]`. One that is `held` must turn false before it fires.
    """

    number: int
    timing: Function
    fire: Function
    starts: Whole
    held: Whole


class Observers(NamedTuple):
    """Quantities whose peaks or zeros are wanted. `values(run, t, y, out)` gives them.

    If all are smooth functions of the state, `with_speeds(run, y, dydt, out)` also gives their derivatives in time.
    """

    number: int
    values: Function
    with_speeds: Function | None


class Stays(NamedTuple):
    """The compartments that are left after an exact time. For each element, four places in `y` and the number of a lag.

    `ir.system.Stay` says what the four are. `exits` is called like `rhs`, and leaves out all other flows.
    """

    compartment: Whole
    arrivals: Whole
    surviving: Whole
    due: Whole
    lag: Whole
    exits: Function


class Delays(NamedTuple):
    """`lags(run)` sets `run.lags`: first those at which values are read, and then the lengths of exact stays.

    A history is kept of the places in `y` that are `recorded`, of which the stays' arrivals come last. Lag j has the
    reads from `read_starts[j]` to `read_starts[j + 1]`, each of which fills a place in `y` from a recorded column.
    The last `n_lagged` states are filled in this way.
    """

    lags: Function
    n_lags: int
    n_value_lags: int
    recorded: Whole
    read_starts: Whole
    read_places: Whole
    read_columns: Whole
    stays: Stays
    n_lagged: int


class Jacobian(NamedTuple):
    """`partials(run, t, y, out)` gives the entries that `elimination` assembles. `by_time` is called like `rhs`."""

    partials: Function
    by_time: Function | None
    elimination: Elimination


@dataclass(frozen=True, eq=False)
class Problem:
    """`prepare(run)` works out `run.constants`. `rhs(run, t, y, out)` gives the derivatives, then the tallied rates.

    The first `n_populations` states should not go negative. A state with a place in `atol_places`, rather than -1,
    has that parameter as its absolute tolerance.
    """

    n_states: int
    n_populations: int
    n_parameters: int
    n_tallies: int
    n_constants: int
    n_work: int
    n_inputs: int
    prepare: Function
    rhs: Function
    watch: Watch
    breaks: Breaks
    events: Events
    observers: Observers
    jacobian: Jacobian | None
    atol_places: Whole | None
    # Whether a rate has a corner or an edge as a function of the states.
    has_corners: bool
    # The module's `_differential`, from which SciPy's methods get their Jacobian.
    differential: Function | None
    # Rough counts of the arithmetic in one call of `rhs`, and of the length of its code.
    operations: int
    code_size: int
    # Why it can run only as plain Python, if that is so.
    not_native: str = ""
    delays: Delays | None = None
