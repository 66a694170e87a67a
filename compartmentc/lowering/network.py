"""Describes a model to the stochastic solvers: what each flow changes, and which rates read what."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from compartmentc.diagnostics import Diagnostic, SimulationError
from compartmentc.diagnostics.recursion import deep_recursion
from compartmentc.ir.expressions import ZERO, Compare, Conditional, Expr, Number, Ref, all_of
from compartmentc.ir.groups import size_of
from compartmentc.ir.places import ends_of, flat_places, stoichiometry
from compartmentc.ir.system import Definition, Flow, Let, Noise, System, lay_out, total_size
from compartmentc.lowering.dynamics import after_moves, values_of
from compartmentc.lowering.program import Lowering
from compartmentc.lowering.propensities import NodeWriter, burst
from compartmentc.native.records import Whole
from compartmentc.solvers.jumps.network import FIRST_CONDITION, INNER, N_DRAWS, Graph, Lists, Network, Noises

MOST_LINKS = 50_000_000


def with_enough_to_take(system: System) -> System:
    """Equations write a pair as `k*A^2`, which is not 0 when one is left."""

    def guarded(flow: Flow) -> Flow:
        enough: list[Expr] = [Compare((">=",), (state, Number(float(n)))) for state, n in flow.origins if n > 1]
        return replace(flow, value=Conditional(all_of(enough), flow.value, ZERO)) if enough else flow

    flows = tuple(guarded(flow) if flow.from_equation else flow for flow in system.flows)
    return system if flows == system.flows else replace(system, flows=flows)


class NetworkLowering:
    @deep_recursion()
    def __init__(self, lowering: Lowering) -> None:
        self._storage, self._conditions = lowering.storage, lowering.watched.conditions
        self._intensities = lowering.intensities
        self._system = system = lowering.storage.system
        self._transfers = {flow.name for flow in system.transfers}
        needed = system.needed_by(each.ref for each in (*system.transfers, *self._conditions))
        self._formulas = [
            each for each in needed if isinstance(each, Let | Flow) and each.name in self._storage.varying
        ]
        flowing = [flow.targets[0].state.name for flow in system.flows if flow.name not in self._transfers]
        self._drifting = system.following(["t", *flowing])
        self._drifts = bool(flowing) or any(each.name in self._drifting for each in self._formulas)
        self._jumping = system.following(each.name for each in (*system.compartments, *system.lagged))
        self._n_states = total_size(system.states)
        self._n_nodes = self._n_states + 1 + total_size(self._formulas)

    @cached_property
    def _nodes(self) -> dict[str, slice]:
        time = slice(self._n_states, self._n_states + 1)
        return {**lay_out(self._system.states), "t": time, **lay_out(self._formulas, time.stop)}

    @deep_recursion()
    def network(self, reverses: Mapping[str, str]) -> Network:
        flows, slices = self._system.flows, self._system.slices
        is_transfer = np.repeat([flow.name in self._transfers for flow in flows], [flow.size for flow in flows])
        changes = csr_array(stoichiometry(self._system, self._system.transfers).T)
        changes.eliminate_zeros()
        touching = stoichiometry(self._system, flows)
        touching.eliminate_zeros()
        reverse_of = np.full(len(is_transfer), len(is_transfer))
        for name, reverse in reverses.items():
            reverse_of[slices[name]] = np.r_[slices[reverse]]
        losses = -changes.minimum(0)
        is_exit = losses.sum(axis=1) == 1
        exits = csr_array(losses.multiply(is_exit[:, np.newaxis]).T)
        exits.eliminate_zeros()
        return Network(
            values_of(self._storage, flows, "propensities"),
            after_moves(self._storage),
            Lists.of(changes),
            Lists.of(touching),
            Lists.of(exits),
            np.flatnonzero(is_transfer.astype(bool) & ~is_exit),
            is_transfer.astype(np.int64),
            reverse_of,
            np.concatenate([np.empty(0, dtype=np.int64), *map(self._exact_origins, flows)]),
            self._drifts,
        )

    def _exact_origins(self, flow: Flow) -> Whole:
        return ends_of(self._system, flow, flow.origins[0].state) if flow.is_exact else np.full(flow.size, -1)

    @deep_recursion()
    def noises(self, drawn: Sequence[Noise]) -> Noises:
        system, normal = self._system, [each for each in drawn if each.kind == "normal"]
        noisy, signed = (system.following(each.name for each in names) for names in (drawn, normal))
        flows = [flow for flow in system.transfers if flow.name in signed]
        return Noises(
            total_size(drawn),
            total_size(normal),
            values_of(self._storage, self._intensities, "intensities"),
            np.array([k for flow in flows for k in np.r_[system.slices[flow.name]]], dtype=np.int64),
            any(flow.name in noisy and flow.name not in self._transfers for flow in system.flows),
        )

    @deep_recursion()
    def graph(self) -> Graph:
        system, nodes = self._system, self._nodes
        role, level = np.full(self._n_nodes, INNER), np.zeros(self._n_nodes, dtype=np.int64)
        for flow in system.transfers:
            role[nodes[flow.name]] = np.r_[system.slices[flow.name]]
        for name, place in lay_out(self._conditions).items():
            role[nodes[name]] = FIRST_CONDITION - np.r_[place]
        for each in self._formulas:
            used = (level[nodes[name].start] for name in each.value.names if name in nodes)
            level[nodes[each.name]] = 1 + max(used, default=0)
        sizes = np.bincount(level)
        return Graph(
            NodeWriter(self._storage, nodes, self._drifting, self._n_nodes).node(self._formulas),
            None if self._drifts or system.lagged else burst(self._storage, self._formulas, self._conditions, N_DRAWS),
            self._readers(),
            role,
            level,
            np.cumsum(sizes) - sizes,
        )

    def _readers(self) -> Lists:
        system, pairs, count = self._system, [np.empty((2, 0), dtype=np.int32)], 0
        for each in self._formulas:
            for ref in self._changing_refs(each):
                axes = tuple(dict.fromkeys((*each.indices, *ref.indices)))
                if (count := count + size_of(axes)) > MOST_LINKS:
                    message = f"the rates read each other in more places than `gillespie`'s limit of {MOST_LINKS:,}"
                    raise SimulationError(Diagnostic("E002", message, each.span, "use the method `tau`"))
                ends = [self._nodes[end.name].start + flat_places(system, end, axes) for end in (ref, each.ref)]
                pairs.append(np.array(ends, dtype=np.int32))
        sources, readers = np.hstack(pairs)
        return Lists.of(csr_array((np.ones(len(sources), dtype=bool), (sources, readers)), (self._n_nodes,) * 2))

    def _changing_refs(self, formula: Definition) -> list[Ref]:
        refs = (node for node in formula.value.walk() if isinstance(node, Ref))
        return list(dict.fromkeys(ref for ref in refs if ref.name in self._jumping))
