"""Describes a model to the stochastic solvers: what each flow changes, and which rates read what."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from compartmentc.codegen.burst import burst_text, suits_a_burst
from compartmentc.codegen.events import with_watched
from compartmentc.codegen.expressions import Shared
from compartmentc.codegen.flat import FlatPrinter
from compartmentc.codegen.hoisting import hoisted
from compartmentc.codegen.module import helpers_text
from compartmentc.codegen.names import Names
from compartmentc.codegen.nodes import RANGE_PREFIX, NodeWriter
from compartmentc.diagnostics import Diagnostic, SimulationError, Source
from compartmentc.ir.expressions import ZERO, Compare, Conditional, Expr, Number, Ref, all_of
from compartmentc.ir.groups import size_of
from compartmentc.ir.limits import deep_recursion
from compartmentc.ir.places import flat_places, stoichiometry
from compartmentc.ir.reversal import with_reverse_flows
from compartmentc.ir.system import Definition, Flow, Let, System, lay_out, total_size
from compartmentc.simulation.jump_faults import refuse_fractional_flows
from compartmentc.simulation.program import Program, module_in_memory
from compartmentc.solvers.jumps import intervals
from compartmentc.solvers.jumps.engines import JumpEngines
from compartmentc.solvers.jumps.network import Graph, Network
from compartmentc.solvers.jumps.record import DRAWS, FIRST_CONDITION, INNER

MOST_LINKS = 50_000_000


class JumpModel(NamedTuple):
    """The program has the states and flows of the spec's own, and then any flows that undo some of them."""

    program: Program
    engines: JumpEngines


@deep_recursion()
def jump_model(program: Program, source: Source, is_exact: bool) -> JumpModel:
    refuse_fractional_flows(program.unfolded)
    system, reverses = with_reverse_flows(_with_enough_to_take(program.system))
    if system is not program.system:
        program = Program(system, module_in_memory(system, source))
    describer = _Describer(program)
    graph = describer.graph() if is_exact else None
    return JumpModel(program, JumpEngines(program.engines, describer.network(reverses), graph))


def _with_enough_to_take(system: System) -> System:
    """Equations write a pair as `k*A^2`, which is not 0 when one is left."""

    def guarded(flow: Flow) -> Flow:
        enough: list[Expr] = [Compare((">=",), (state, Number(float(n)))) for state, n in flow.origins if n > 1]
        return replace(flow, value=Conditional(all_of(enough), flow.value, ZERO)) if enough else flow

    flows = tuple(guarded(flow) if flow.from_equation else flow for flow in system.flows)
    return system if flows == system.flows else replace(system, flows=flows)


class _Describer:
    def __init__(self, program: Program) -> None:
        watching, watched = with_watched(program.unfolded)
        self._system = system = hoisted(watching)
        self._conditions, self._transfers = watched.conditions, {flow.name for flow in system.transfers}
        needed = system.needed_by(each.ref for each in (*system.transfers, *self._conditions))
        self._formulas = [each for each in needed if isinstance(each, Let | Flow)]
        flowing = [flow.targets[0].state.name for flow in system.flows if flow.name not in self._transfers]
        self._drifting = system.following(["t", *flowing])
        self._drifts = bool(flowing) or any(each.name in self._drifting for each in self._formulas)
        self._states = total_size(system.states)
        self._nodes = self._states + 1 + total_size(self._formulas)

    @cached_property
    def _places(self) -> dict[str, slice]:
        time = slice(self._states, self._states + 1)
        return {**lay_out(self._system.states), "t": time, **lay_out(self._formulas, time.stop)}

    def network(self, reverses: dict[str, str]) -> Network:
        flows, slices = self._system.flows, self._system.slices
        is_transfer = np.repeat([flow.name in self._transfers for flow in flows], [flow.size for flow in flows])
        changes = csr_array(stoichiometry(self._system, self._system.transfers).T)
        changes.eliminate_zeros()
        reverse_of = np.full(len(is_transfer), len(is_transfer))
        for name, reverse in reverses.items():
            reverse_of[slices[name]] = np.r_[slices[reverse]]
        return Network(changes, is_transfer.astype(bool), reverse_of, self._drifts)

    def graph(self) -> Graph:
        system, places = self._system, self._places
        role, level = np.full(self._nodes, INNER), np.zeros(self._nodes, dtype=int)
        for flow in system.transfers:
            role[places[flow.name]] = np.r_[system.slices[flow.name]]
        for name, place in lay_out(self._conditions).items():
            role[places[name]] = FIRST_CONDITION - np.r_[place]
        for each in self._formulas:
            used = (level[places[name].start] for name in each.value.names if name in places)
            level[places[each.name]] = 1 + max(used, default=0)
        functions = self._functions()
        return Graph(functions["_node"], functions.get("_burst"), self._readers(), role, level)

    def _readers(self) -> Any:
        system, pairs, count = self._system, [np.empty((2, 0), dtype=np.int32)], 0
        for each in self._formulas:
            for ref in self._changing_refs(each):
                axes = tuple(dict.fromkeys((*each.indices, *ref.indices)))
                if (count := count + size_of(axes)) > MOST_LINKS:
                    message = f"the rates read each other in more places than `gillespie`'s limit of {MOST_LINKS:,}"
                    raise SimulationError(Diagnostic("E002", message, each.span, "use the method `tau`"))
                ends = [self._places[end.name].start + flat_places(system, end, axes) for end in (ref, each.ref)]
                pairs.append(np.array(ends, dtype=np.int32))
        sources, readers = np.hstack(pairs)
        return csr_array((np.ones(len(sources), dtype=bool), (sources, readers)), (self._nodes, self._nodes))

    def _changing_refs(self, formula: Definition) -> list[Ref]:
        refs = (node for node in formula.value.walk() if isinstance(node, Ref))
        return list(dict.fromkeys(ref for ref in refs if ref.name in self._system.follows_compartments))

    def _functions(self) -> dict[str, Any]:
        system, shared = self._system, Shared(Names([]))
        show = FlatPrinter(system, shared, {name: place.start for name, place in self._places.items()})
        texts = [NodeWriter(system, show, self._drifting, self._nodes).text(self._formulas)]
        if not (self._drifts or self._conditions) and suits_a_burst(system, self._formulas):
            texts.append(burst_text(system, show, self._formulas, DRAWS))
        ranges = {
            name: getattr(intervals, name[len(RANGE_PREFIX) :]) for name in re.findall(rf"{RANGE_PREFIX}\w+", texts[0])
        }
        namespace = {"np": np, **ranges, **show.tables}
        exec(compile("\n".join([helpers_text(shared.helpers), *texts]), "<generated events>", "exec"), namespace)
        return namespace
