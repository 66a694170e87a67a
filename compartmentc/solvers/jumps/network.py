"""A model as the stochastic kernel sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from compartmentc.solvers.jumps.record import Jumps
from compartmentc.solvers.workspace import ModelFunction


@dataclass(frozen=True)
class Graph:
    """What Gillespie's method needs. The nodes are the states, time, and then what is computed from them, in order.

    `node(k, y, p, values, out)` gives the range of node k. `readers` is sparse: nodes by the nodes that read them.
    `burst(t, y, p, draws, out)`, which small models have, takes events from draw `out[0]` on until the time `out[1]`.
    """

    node: ModelFunction
    burst: ModelFunction | None
    readers: Any
    role: Any
    level: Any

    def load(self, j: Jumps, states: int) -> None:
        j.nodes, j.first_node, j.has_burst = len(self.role), states + 1, self.burst is not None
        j.leaves = 1 << max(1, (j.flows - 1).bit_length())
        j.node, j.burst = self.node, self.burst
        sizes = np.bincount(self.level)
        j.levels, queue_starts = len(sizes), np.cumsum(sizes) - sizes
        j.hold(reader_starts=self.readers.indptr, readers=self.readers.indices, role=self.role, level=self.level)
        j.hold(queue_starts=queue_starts, queue_ends=queue_starts, queue=np.zeros(j.nodes), is_queued=np.zeros(j.nodes))
        j.hold(values=np.zeros(2 * j.nodes), tree=np.zeros(2 * j.leaves), least_rates=np.zeros(j.leaves))


@dataclass(frozen=True)
class Network:
    """`changes` is sparse: flows by states. A flow that is no transfer is a variable's equation, and never fires.

    `reverse_of` gives the flow that undoes each, or else the number of flows.
    """

    changes: Any
    is_transfer: Any
    reverse_of: Any
    drifts: bool

    @property
    def has_variables(self) -> bool:
        return not self.is_transfer.all()

    def load(self, j: Jumps, tracked: list[tuple[int, ...]]) -> None:
        from scipy.sparse import csr_array

        changes, (flows, states) = self.changes, self.changes.shape
        j.flows, j.tracked, j.has_variables, j.drifts = flows, len(tracked), self.has_variables, self.drifts
        j.hold(change_starts=changes.indptr, changed=changes.indices, changes=changes.data)
        j.hold(
            is_transfer=self.is_transfer, reverse_of=self.reverse_of, counts=np.zeros(flows + 1), moved=np.zeros(flows)
        )
        j.hold(left=np.zeros(states), gained=np.zeros(states), slopes=np.zeros(states))

        losses = -changes.minimum(0)
        is_exit = losses.sum(axis=1) == 1
        exits = csr_array(losses.multiply(is_exit[:, np.newaxis]).T)
        exits.eliminate_zeros()
        loose = np.flatnonzero(self.is_transfer & ~is_exit)
        j.loose_count = len(loose)
        j.hold(exit_starts=exits.indptr, exits=exits.indices, loose_flows=loose)

        parts, part_starts = [k for each in tracked for k in each], np.cumsum([0, *map(len, tracked)])
        effects = csr_array(changes @ csr_array((np.ones(len(parts)), parts, part_starts), (len(tracked), states)).T)
        j.hold(part_starts=part_starts, parts=parts)
        j.hold(effect_starts=effects.indptr, affected=effects.indices, effects=effects.data)
