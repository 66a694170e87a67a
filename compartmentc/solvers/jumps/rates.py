"""Keeps the propensities up to date, and their sums in a binary tree.

A node is one element of a state, a let, a flow or a condition, or time itself. `values` holds the highest value that
each takes within the window, and then the lowest. After an event, only the nodes that read a changed one are computed.
"""

from math import inf

from compartmentc.native.primitives import outlined
from compartmentc.solvers.contract import Status
from compartmentc.solvers.jumps.network import FIRST_CONDITION, INNER, Graph
from compartmentc.solvers.jumps.run import JumpRun
from compartmentc.solvers.run import between_breaks

_ROUNDING = 1e-13


@outlined
def read_exact_rates(run: JumpRun, t: float) -> bool:
    """Into `rates`, where one that is below zero only by rounding is 0. False if the run has failed."""
    network = run.model.network
    run.time_at_fault = between_breaks(run, t)
    network.propensities(run, run.time_at_fault, run.y, run.rates)
    run.budget -= run.model.n_flows
    lowest = highest = 0.0
    for flow in range(run.model.n_flows):
        if network.is_transfer[flow]:
            rate = run.rates[flow]
            if rate < lowest:
                lowest, run.at_fault = rate, flow
            lowest, highest = lowest if rate < inf else -inf, max(highest, rate if rate < inf else 0.0)
            run.rates[flow] = max(rate, 0.0)
    if lowest < -run.negligible - _ROUNDING * highest:
        run.status = Status.BAD_RATE
    return run.status == Status.RUNNING


def _graph(run: JumpRun) -> Graph:
    assert run.model.graph
    return run.model.graph


@outlined
def _compute(run: JumpRun, node: int) -> bool:
    """Gives whether it has changed."""
    m = run.model
    _graph(run).node(run, node)
    run.budget -= 1
    low, high, role = run.low, run.high, _graph(run).role[node]
    has_changed: bool = (high != run.values[node]) | (low != run.values[m.n_nodes + node])
    run.values[node], run.values[m.n_nodes + node] = high, low
    if role >= 0:
        run.tree[m.n_leaves + role] = high if 0.0 < high < inf else 0.0
        run.least_rates[role] = low if low < high else inf
        if not (low >= -run.negligible and high < inf):
            run.is_doubtful = True
            run.is_suspect |= not -run.negligible <= high < inf
            run.is_vague |= low < high and high == inf
    elif role != INNER:
        if low < high:
            run.is_vague = True
        else:
            run.has_crossed |= high != run.truths[FIRST_CONDITION - role]
            run.truths[FIRST_CONDITION - role] = high
    return has_changed


@outlined
def compute_all(run: JumpRun) -> None:
    m = run.model
    run.is_vague = run.is_doubtful = run.is_suspect = False
    node = m.problem.n_states + 1
    while node < m.n_nodes:
        _compute(run, node)
        node += 1
    for k in range(m.n_leaves - 1, 0, -1):
        run.tree[k] = run.tree[2 * k] + run.tree[2 * k + 1]


def queue_readers(run: JumpRun, node: int) -> None:
    for e in range(run.reader_starts[node], run.reader_starts[node + 1]):
        reader = run.readers[e]
        if not run.is_queued[reader]:
            run.is_queued[reader] = 1
            level = _graph(run).level[reader]
            run.queue[run.queue_ends[level]] = reader
            run.queue_ends[level] += 1


def compute_queued(run: JumpRun) -> None:
    """Sums are made afresh from their halves, so no rounding builds up."""
    graph = _graph(run)
    for level in range(1, len(graph.level_starts)):
        for place in range(graph.level_starts[level], run.queue_ends[level]):
            node = run.queue[place]
            run.is_queued[node] = 0
            if _compute(run, node):
                queue_readers(run, node)
                if graph.role[node] >= 0:
                    k = run.model.n_leaves + graph.role[node]
                    total = run.tree[k]
                    while k > 1:
                        total += run.tree[k ^ 1]
                        k >>= 1
                        run.tree[k] = total
        run.queue_ends[level] = graph.level_starts[level]


def flow_at(run: JumpRun, pick: float) -> tuple[int, float]:
    """The flow whose stretch of the total holds `pick`, and how far into that stretch it lies."""
    k = 1
    while k < run.model.n_leaves:
        left = run.tree[2 * k]
        is_right = (pick >= left) & (run.tree[2 * k + 1] > 0.0)
        pick -= left * is_right
        k = 2 * k + int(is_right)
    return k - run.model.n_leaves, pick
