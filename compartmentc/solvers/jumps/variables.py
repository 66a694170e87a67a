"""Variables with equations change smoothly between events. The deterministic kernel steps them, compartments frozen."""

from compartmentc.solvers.jumps.record import GOING, Jumps
from compartmentc.solvers.stepper import enter_segment
from compartmentc.solvers.workspace import COLLAPSED, LOG_HEADER, NOT_FINITE, Control, Workspace


def step_variables(j: Jumps, c: Control, w: Workspace, latest: float) -> int:
    """Log one step that ends by `latest`, without going there."""
    t, halt = c.t, c.halt
    c.halt, c.logged, c.has_slope, c.is_restart = latest, 0, 0, 1
    while c.logged == 0:
        c.budget = 1
        status: int = j.advance(c)
        if status == NOT_FINITE or status == COLLAPSED:  # noqa: SIM109
            return status
    j.budget -= c.stages * j.flows
    c.t, c.halt = t, halt
    enter_segment(c, w)
    move_variables(c, w, t)
    return GOING


def end_of_step(w: Workspace) -> float:
    end: float = w.log[0, 1]
    return end


def move_variables(c: Control, w: Workspace, t: float) -> None:
    fraction = (t - w.log[0, 0]) / w.log[0, 2]
    for i in range(c.populations, c.states):
        change = 0.0
        for degree in range(c.degree):
            change = (change + w.log[0, LOG_HEADER + (c.degree - degree) * c.states + i]) * fraction
        w.y[i] = w.log[0, LOG_HEADER + i] + change


def bound_variables(j: Jumps, c: Control, w: Workspace) -> None:
    """Each power of the fraction lies between 0 and 1."""
    for i in range(c.populations, c.states):
        low = high = w.log[0, LOG_HEADER + i]
        for degree in range(c.degree):
            coefficient = w.log[0, LOG_HEADER + (1 + degree) * c.states + i]
            low += min(coefficient, 0.0)
            high += max(coefficient, 0.0)
        j.values[i], j.values[j.nodes + i] = high, low
