"""Methods with a fixed step look at the conditions of events between steps."""

from compartmentc.solvers.events import watch
from compartmentc.solvers.jumps.run import JumpRun
from compartmentc.solvers.run import between_breaks


def has_crossed(run: JumpRun) -> bool:
    """Whether any has changed since the last look."""
    found, n_conditions = False, run.model.problem.watch.n_conditions
    if n_conditions:
        watch(run, between_breaks(run, run.t), run.y, run.watched[0])
    for k in range(n_conditions):
        found |= run.watched[0, k] != run.truths[k]
        run.truths[k] = run.watched[0, k]
    return found
