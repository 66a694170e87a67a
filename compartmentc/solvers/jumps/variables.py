"""Variables with equations change smoothly between events. Dormand-Prince steps them, compartments frozen."""

from compartmentc.native.primitives import outlined
from compartmentc.solvers.contract import Status
from compartmentc.solvers.dense_output import need_dense_output
from compartmentc.solvers.jumps.run import JumpRun
from compartmentc.solvers.step_control import attempt_adaptive_step, restart


@outlined
def step_variables(run: JumpRun, latest: float) -> None:
    """Takes one step that ends by `latest`, at `step_end`, without going there."""
    problem, end, is_accepted = run.model.problem, run.end, False
    run.end, run.needs_restart, run.has_dense, run.step_start = latest, True, False, run.t
    while run.status == Status.RUNNING and not is_accepted:
        if run.needs_restart:
            run.needs_restart = False
            restart(run)
        is_accepted = attempt_adaptive_step(run)
    run.end = end
    run.budget -= 7 * run.model.n_flows
    need_dense_output(run)
    for i in range(problem.n_populations, problem.n_states):
        terms, powers = run.dense, run.polynomial
        powers[0, i], powers[1, i] = run.y[i], terms[0, i] + terms[1, i]
        powers[2, i], powers[3, i] = terms[2, i] - terms[1, i] + terms[3, i], -terms[2, i] - 2.0 * terms[3, i]
        powers[4, i], run.largest[i] = terms[3, i], max(run.largest[i], abs(run.new[i]))


def move_variables(run: JumpRun, t: float) -> None:
    x, powers = (t - run.step_start) / run.step_size, run.polynomial
    for i in range(run.model.problem.n_populations, run.model.problem.n_states):
        run.y[i] = powers[0, i] + x * (powers[1, i] + x * (powers[2, i] + x * (powers[3, i] + x * powers[4, i])))


def bound_variables(run: JumpRun) -> None:
    """Each power of the fraction lies between 0 and 1."""
    m, powers = run.model, run.polynomial
    for i in range(m.problem.n_populations, m.problem.n_states):
        run.values[i] = sum((max(powers[k, i], 0.0) for k in range(1, 5)), powers[0, i])
        run.values[m.n_nodes + i] = sum((min(powers[k, i], 0.0) for k in range(1, 5)), powers[0, i])
