"""Keeps the rates up to date, and their sums in a binary tree.

A node is one element of a state, a let, a flow or a condition, or time itself. `values` holds the highest value that
each takes within the window, and then the lowest. After an event, only the nodes that read a changed one are computed.
"""

from math import inf

import numpy as np

from compartmentc.solvers.jumps.record import BAD_RATE, FIRST_CONDITION, GOING, INNER, Jumps
from compartmentc.solvers.workspace import Control

_ROUNDING = 1e-13


def read_exact_rates(j: Jumps, c: Control, t: float) -> int:
    """Into `rates`. One that is below zero only by rounding is 0."""
    j.time_at_fault = min(max(t, c.earliest), c.latest)
    j.derivatives(np.float64(j.time_at_fault), j.y, j.p, j.rates, j.slopes)
    j.budget -= j.flows
    lowest = highest = 0.0
    for flow in range(j.flows):
        if j.is_transfer[flow]:
            rate = j.rates[flow]
            if not rate < inf:
                return BAD_RATE
            if rate < lowest:
                lowest, j.flow_at_fault = rate, flow
            highest = max(highest, rate)
            j.rates[flow] = max(rate, 0.0)
    return BAD_RATE if lowest < -j.negligible - _ROUNDING * highest else GOING


def compute(j: Jumps, node: int) -> bool:
    """Gives whether it has changed."""
    j.node(float(node), j.y, j.p, j.values, j.answer)
    j.budget -= 1
    low, high = j.answer[0], j.answer[1]
    has_changed: bool = high != j.values[node] or low != j.values[j.nodes + node]
    j.values[node], j.values[j.nodes + node] = high, low
    role = j.role[node]
    if role >= 0:
        j.tree[j.leaves + role] = high if 0.0 < high < inf else 0.0
        j.least_rates[role] = low if low < high else inf
        if not (low >= -j.negligible and high < inf):
            j.is_doubtful = 1
            j.is_suspect |= not -j.negligible <= high < inf
            j.is_vague |= low < high and high == inf
    elif role != INNER:
        if low < high:
            j.is_vague = 1
        else:
            j.has_crossed |= high != j.truths[FIRST_CONDITION - role]
            j.truths[FIRST_CONDITION - role] = high
    return has_changed


def compute_all(j: Jumps) -> None:
    j.is_vague = j.is_doubtful = j.is_suspect = 0
    for node in range(j.first_node, j.nodes):
        compute(j, node)
    for k in range(j.leaves - 1, 0, -1):
        j.tree[k] = j.tree[2 * k] + j.tree[2 * k + 1]


def queue_readers(j: Jumps, node: int) -> None:
    for e in range(j.reader_starts[node], j.reader_starts[node + 1]):
        reader = j.readers[e]
        if not j.is_queued[reader]:
            j.is_queued[reader] = 1
            level = j.level[reader]
            j.queue[j.queue_ends[level]] = reader
            j.queue_ends[level] += 1


def compute_queued(j: Jumps) -> None:
    """A node reads only nodes of lower levels. Sums are made afresh from their halves, so no rounding builds up."""
    for level in range(j.levels):
        for place in range(j.queue_starts[level], j.queue_ends[level]):
            node = j.queue[place]
            j.is_queued[node] = 0
            if compute(j, node):
                queue_readers(j, node)
                if j.role[node] >= 0:
                    k = j.leaves + j.role[node]
                    total = j.tree[k]
                    while k > 1:
                        total += j.tree[k ^ 1]
                        k >>= 1
                        j.tree[k] = total
        j.queue_ends[level] = j.queue_starts[level]


def flow_at(j: Jumps, pick: float) -> tuple[int, float]:
    """The flow whose stretch of the total holds `pick`, and how far into that stretch it lies."""
    k = 1
    while k < j.leaves:
        left = j.tree[2 * k]
        is_right = (pick >= left) & (j.tree[2 * k + 1] > 0.0)
        pick -= left * is_right
        k = 2 * k + int(is_right)
    return k - j.leaves, pick
