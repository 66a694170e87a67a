"""What a stochastic run keeps beside all that a deterministic one does."""

from collections.abc import Callable

from compartmentc.native.records import Array, Whole, array, external, foreign, shared
from compartmentc.solvers.jumps.network import N_DRAWS, JumpDesign
from compartmentc.solvers.run import Run

# For each tracked sum.
LEVEL, PEAK, PEAK_TIME = range(3)


class JumpRun(Run):
    model: JumpDesign

    most_events: int = shared()
    # A rate nearer to 0 than this is 0, and no window of time is shorter than that.
    negligible: float = shared()
    shortest_window: float = shared()
    seeds: Whole = external()
    reader_starts: Whole = external()
    readers: Whole = external()

    # NumPy's generator, its state, and its distributions.
    generator: int = shared()
    generator_state: Whole = external()
    fill_uniform: Callable[..., None] = foreign(None)
    binomial: Callable[..., int] = foreign(int)
    poisson: Callable[..., int] = foreign(int)
    # More than NumPy's `binomial_t` takes.
    binomial_setup: Array = array(lambda m: 64)
    waits: Array = array(lambda m: N_DRAWS)
    picks: Array = array(lambda m: N_DRAWS)
    n_drawn: int
    # The random offset by which an event rounds its amounts.
    carried: Array = array(lambda m: 1)

    n_events: int
    n_windows: int
    state_at_fault: int
    time_at_fault: float
    is_settled: bool
    has_crossed: bool
    truths: Array = array(lambda m: m.problem.watch.n_conditions)
    rates: Array = array(lambda m: m.n_flows)
    counts: Array = array(lambda m: m.n_flows + 1)
    tracks: Array = array(lambda m: (len(m.tracked), 3))

    # Gillespie's method. A vague window leaves a rate unbounded or a condition open. A rate may be bad within a
    # doubtful one, and probably is at the start of a suspect one.
    window: float
    window_start: float
    window_end: float
    n_misses: int
    is_vague: bool
    is_doubtful: bool
    is_suspect: bool
    low: float
    high: float
    values: Array = array(lambda m: 2 * m.n_nodes)
    tree: Array = array(lambda m: 2 * m.n_leaves)
    least_rates: Array = array(lambda m: m.n_leaves)
    queue: Whole = array(lambda m: m.n_nodes)
    queue_ends: Whole = array(lambda m: len(m.graph.level_starts) if m.graph else 0)
    is_queued: Whole = array(lambda m: m.n_nodes)

    # Tau steps.
    is_still: bool
    moved: Array = array(lambda m: m.n_flows)
    left: Array = array(lambda m: m.problem.n_states)
    gained: Array = array(lambda m: m.problem.n_states)

    # The last step of the variables: its start, and the coefficients of 1, x, x², ... a fraction x into it.
    step_start: float
    polynomial: Array = array(lambda m: (5, m.problem.n_states))
