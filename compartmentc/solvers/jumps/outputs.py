"""A stochastic run's rows and peaks. Keeping them draws no random numbers, so it cannot change the run."""

from compartmentc.native.primitives import outlined, per_run, where
from compartmentc.solvers.jumps.run import LEVEL, PEAK, PEAK_TIME, JumpRun
from compartmentc.solvers.jumps.variables import move_variables


def write_rows(run: JumpRun, before: float) -> None:
    while run.model.has_rows and run.row_time < before:
        _write_row(run)


@per_run
def _write_row(run: JumpRun) -> None:
    """Within a step of a diffusion, a row lies on the straight line between its ends."""
    m, n_states = run.model, run.model.problem.n_states
    is_within = m.is_diffusion and run.row_time > run.t
    part = (run.row_time - run.t) / (run.step_end - run.t) if is_within else 0.0
    if m.has_variables and m.graph and run.row_time > run.t:
        move_variables(run, run.row_time)
    first = run.index * (n_states + len(m.tallied)) * run.n_rows + run.row
    for i in range(n_states):
        run.rows[first + i * run.n_rows] = run.y[i] + part * (run.new[i] - run.y[i]) if is_within else run.y[i]
    for i in range(len(m.tallied)):
        flow, reverse = m.tallied[i], m.network.reverse_of[m.tallied[i]]
        early = part * run.moved[flow] if is_within else 0.0
        run.rows[first + (n_states + i) * run.n_rows] = run.counts[flow] + early - run.counts[reverse]
        run.counts[reverse], run.counts[flow] = 0.0, 0.0 - early
    run.row += 1
    run.row_time = run.times[run.row]


def _set_level(run: JumpRun, k: int, level: float, t: float) -> None:
    run.tracks[k, LEVEL] = level
    is_higher = level > run.tracks[k, PEAK]
    run.tracks[k, PEAK] = where(is_higher, level, run.tracks[k, PEAK])
    run.tracks[k, PEAK_TIME] = where(is_higher, t, run.tracks[k, PEAK_TIME])


@outlined
def measure_levels(run: JumpRun) -> None:
    note_levels(run)


def note_levels(run: JumpRun) -> None:
    parts = run.model.parts
    for k in range(len(run.model.tracked)):
        level = 0.0
        for e in range(parts.starts[k], parts.starts[k + 1]):
            level += run.y[parts.places[e]]
        _set_level(run, k, level, run.t)


def note_event(run: JumpRun, flow: int, t: float, count: float) -> None:
    if len(run.model.tallied):
        run.counts[flow] += count
    if run.model.tracked:
        effects = run.model.effects
        for e in range(effects.starts[flow], effects.starts[flow + 1]):
            _set_level(run, effects.places[e], run.tracks[effects.places[e], LEVEL] + count * effects.values[e], t)
