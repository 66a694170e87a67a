"""What a stochastic run has put off until later: a queue for each lagged state, and for each exact stay.

The lag of a queue is constant, so its entries fall due in the order in which they came. A binary tree holds the time
of the first in each.
"""

from math import inf

from compartmentc.native.primitives import lane, per_run
from compartmentc.native.records import Array
from compartmentc.solvers.history import QUEUE_WIDTH, delays_of
from compartmentc.solvers.jumps.run import JumpRun

# An entry is a time, and a value or a number of people. Those in a stay are numbered, and SERIAL is the first number.
DUE, AMOUNT, SERIAL = range(QUEUE_WIDTH)
# More than one step can add to a queue.
_SPARE_ENTRIES = 6


def entry(run: JumpRun, q: int, number: int) -> Array:
    ring = lane() * len(delays_of(run).read_places) + q
    return run.history[(ring * run.capacity + (number & (run.capacity - 1))) * QUEUE_WIDTH :]


def clear_queues(run: JumpRun) -> None:
    for q in range(len(delays_of(run).read_places)):
        run.heads[q] = run.tails[q] = 0
    for node in range(2 * run.model.n_queue_leaves):
        run.soonest[node] = inf


@per_run
def _post(run: JumpRun, q: int) -> None:
    node = run.model.n_queue_leaves + q
    run.soonest[node] = entry(run, q, run.heads[q])[DUE] if run.heads[q] < run.tails[q] else inf
    while node > 1:
        node >>= 1
        run.soonest[node] = min(run.soonest[2 * node], run.soonest[2 * node + 1])


def next_due(run: JumpRun) -> float:
    return run.soonest[1] if run.model.problem.delays else inf


def first_queue(run: JumpRun) -> int:
    node = 1
    while node < run.model.n_queue_leaves:
        node = 2 * node + int(run.soonest[2 * node] > run.soonest[2 * node + 1])
    return node - run.model.n_queue_leaves


def last_entry(run: JumpRun, q: int, due: float, serial: float) -> Array:
    """The one for this time, which is added with an amount of 0 if the queue ends earlier."""
    if run.heads[q] == run.tails[q] or entry(run, q, run.tails[q] - 1)[DUE] < due:
        added = entry(run, q, run.tails[q])
        added[DUE], added[AMOUNT], added[SERIAL] = due, 0.0, serial
        run.tails[q] += 1
        if run.tails[q] - run.heads[q] == 1:
            _post(run, q)
        if run.tails[q] - run.heads[q] + _SPARE_ENTRIES >= run.capacity:
            run.needs_room, run.budget = True, 0
    return entry(run, q, run.tails[q] - 1)


def pop(run: JumpRun, q: int) -> float:
    amount: float = entry(run, q, run.heads[q])[AMOUNT]
    run.heads[q] += 1
    _post(run, q)
    return amount
