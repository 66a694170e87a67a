"""Plans the sparse LU factorisation of a stiff step, as tables that the kernel follows.

The matrix has an unknown for each state, and one for each element of a let or a flow. So its entries are local partial
derivatives, and eliminating a let is the chain rule. A let that many rates share, such as a total, is kept to the
end, where it costs a border instead of filling the matrix in. The rest follows Markowitz's rule (1957).

There is no pivoting, so one plan serves every lane. The diagonal dominates if the step is short enough, and a step with
a poor pivot fails its error test.
"""

import heapq
from typing import NamedTuple

import numpy as np

from compartmentc.native.records import Array, Whole

MOST_OPERATIONS = 1_500_000


class Elimination(NamedTuple):
    """The tables hold places in the list of entries. Pivot k owns the stretch from `starts[k]` to `starts[k + 1]`."""

    n_unknowns: int
    n_partials: int
    n_entries: int
    # The entries before the partial derivatives are subtracted, and where each of those goes.
    constant_part: Array
    partial_places: Whole
    # The diagonal entry of each unknown that a solve needs: the states, then the border.
    diagonal: Whole
    pivots: Whole
    # For each pivot: the entries below it, then triples of (target, below, beside), then the entries beside it.
    below_starts: Whole
    below: Whole
    update_starts: Whole
    updates: Whole
    beside_starts: Whole
    beside: Whole
    # Triples of (entry, row, column), in the order of forward and then of back substitution.
    lower_and_upper: Whole
    n_lower: int

    @property
    def operations(self) -> int:
        return self.n_entries + self.n_partials + len(self.updates) + len(self.below) + len(self.beside)


class TooDense(Exception):
    pass


def plan_elimination(n_states: int, size: int, partials: Whole, constants: Array) -> Elimination:
    """`partials` has rows of (row, column), and `constants` of (row, column, value). Raises TooDense.

    The unknowns after the states are the formulas, each after those that it uses. A partial in row -1 is dropped.
    """
    if len(partials) > MOST_OPERATIONS:
        raise TooDense
    plan = _Plan(size)
    places = [plan.entry(i, j) if i >= 0 else plan.spare for i, j in partials.tolist()]
    constant_places = [plan.entry(int(i), int(j)) for i, j, _ in constants.tolist()]
    border = []
    for k in reversed(range(n_states, size)):
        if plan.cost(k) <= 3 * (len(plan.rows[k]) + len(plan.columns[k])) + 20:
            plan.eliminate(k)
        else:
            border.append(k)
    number = {k: place for place, k in enumerate([*range(n_states), *border])}
    queue = [(plan.cost(k), k) for k in number]
    heapq.heapify(queue)
    lower: list[tuple[int, int, int]] = []
    upper: list[tuple[int, int, int]] = []
    left = set(number)
    while queue:
        cost, k = heapq.heappop(queue)
        if k in left and cost == plan.cost(k):
            left.remove(k)
            below, beside = plan.eliminate(k)
            lower += [(entry, number[i], number[k]) for i, entry in below.items()]
            upper += [(entry, number[k], number[j]) for j, entry in beside.items()]
            plan.beside += beside.values()
            plan.beside_starts[-1] = len(plan.beside)
            for other in {*below, *beside}:
                heapq.heappush(queue, (plan.cost(other), other))
    constant_part = np.zeros(plan.n_entries)
    constant_part[n_states:size] = 1.0
    np.add.at(constant_part, constant_places, constants[:, 2])
    return Elimination(
        n_unknowns=len(number),
        n_partials=len(places),
        n_entries=plan.n_entries,
        constant_part=constant_part,
        partial_places=_table(places),
        diagonal=_table(list(number)),
        pivots=_table(plan.pivots),
        below_starts=_table(plan.below_starts),
        below=_table(plan.below),
        update_starts=_table(plan.update_starts),
        updates=_table(plan.updates).reshape(-1, 3),
        beside_starts=_table(plan.beside_starts),
        beside=_table(plan.beside),
        lower_and_upper=_table(lower + upper[::-1]).reshape(-1, 3),
        n_lower=len(lower),
    )


def _table(values: object) -> Whole:
    return np.array(values, dtype=np.int64)


class _Plan:
    """Entry k is the diagonal of unknown k. `rows` and `columns` hold the other entries that are still in play."""

    def __init__(self, size: int) -> None:
        self.rows: list[dict[int, int]] = [{} for _ in range(size)]
        self.columns: list[dict[int, int]] = [{} for _ in range(size)]
        self.spare, self.n_entries = size, size + 1
        self.pivots: list[int] = []
        self.below: list[int] = []
        self.beside: list[int] = []
        self.updates: list[tuple[int, int, int]] = []
        self.below_starts, self.update_starts, self.beside_starts = [0], [0], [0]

    def entry(self, i: int, j: int) -> int:
        if i == j:
            return i
        if j not in self.rows[i]:
            self.rows[i][j] = self.columns[j][i] = self.n_entries
            self.n_entries += 1
        return self.rows[i][j]

    def cost(self, k: int) -> int:
        return len(self.rows[k]) * len(self.columns[k])

    def eliminate(self, k: int) -> tuple[dict[int, int], dict[int, int]]:
        below, beside = self.columns[k], self.rows[k]
        if len(self.updates) + self.cost(k) > MOST_OPERATIONS:
            raise TooDense
        for j in beside:
            del self.columns[j][k]
        for i, factor in below.items():
            del self.rows[i][k]
            self.updates += [(self.entry(i, j), factor, entry) for j, entry in beside.items()]
        self.pivots.append(k)
        self.below += below.values()
        self.below_starts.append(len(self.below))
        self.update_starts.append(len(self.updates))
        self.beside_starts.append(len(self.beside))
        return below, beside
