"""Gives a spec with equations the flows that a module or a pickle of format 1 knows by name.

Format 1 paired terms as they were bracketed, so it could misread them: `dI/dt = (beta*S/N - gamma)*I` became a flow
`S_to_I` at that whole rate. The equations were right all the same, and so were deterministic runs.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from compartmentc.compat.format_1_equations import Equation, infer_flows
from compartmentc.diagnostics import Source
from compartmentc.ir import polynomial as poly
from compartmentc.ir.expansion import Expander
from compartmentc.ir.expressions import Expr, add
from compartmentc.ir.system import Flow, Let, NameMaker, System
from compartmentc.language.data_files import DataFiles
from compartmentc.language.lower import Lowered, _Lowering
from compartmentc.language.parser import parse
from compartmentc.language.scope import Scope

AS_STORED = "format 1"
# The same names, but a flow that was misread reports the rate that this release finds for it.
CORRECTED = "format 1, corrected"
# As stochastic runs took them, so that a stored seed gives the stored runs.
JOINED = "format 1, joined"


class _Format1Lowering(_Lowering):
    reading = AS_STORED

    def _with_equations(self, system: System) -> System:
        current = super()._with_equations(system)
        if self.scope.errors:
            return current
        by_name = defaultdict(list)
        for written in map(self._equation, self._of_kind("equation")):
            if self.scope.symbols[written.state.name].kind == "compartment":
                by_name[written.state.name].append(Equation(written.state, written.value, written.span))
        new_name = NameMaker(self.scope.symbols)
        flows = infer_flows(system, [each for found in by_name.values() for each in found], new_name)
        transfers = {flow.name for flow in current.transfers}
        of_variables = [flow for flow in current.flows if flow.from_equation and flow.name not in transfers]
        lets: list[Let] = []
        if self.reading == CORRECTED:
            flows = _corrected(system, flows, [flow for flow in current.flows if flow.from_equation], new_name)
        elif self.reading == JOINED:
            flows, lets = _joined(system, flows)
        return replace(system, lets=(*system.lets, *lets), flows=(*system.flows, *flows, *of_variables))


def lower_as(reading: str, source: Source, files: DataFiles) -> Lowered:
    parsed = parse(source)
    scope = Scope(source, files, doubtful_names=parsed.doubtful_names, errors=parsed.errors)
    lowering = _Format1Lowering(scope, parsed.statements)
    lowering.reading = reading
    return Lowered(lowering.system(), scope.errors, lowering.is_whole)


def _joined(system: System, flows: list[Flow]) -> tuple[list[Flow], list[Let]]:
    """A lone term, such as that of a counter, joins the flow that has its rate. Its name then stands for that flow."""
    hosts: dict[object, Flow] = {}
    lone: list[tuple[Flow, object]] = []
    for flow in flows:
        if not system.follows_compartments.isdisjoint(flow.value.names):
            with suppress(poly.TooLarge):
                key: object = flow.indices, frozenset(Expander(system, inline=False)(flow.value).items())
                if flow.origins and flow.targets:
                    hosts.setdefault(key, flow)
                else:
                    lone.append((flow, key))
    by_name, lets = {flow.name: flow for flow in flows}, []
    for flow, key in lone:
        if (host := hosts.get(key)) and not flow.changes.keys() & host.changes.keys():
            joint = replace(host, origins=host.origins + flow.origins, targets=host.targets + flow.targets)
            hosts[key] = by_name[host.name] = joint
            lets.append(Let(by_name.pop(flow.name).name, flow.indices, host.ref, span=flow.span))
    return list(by_name.values()), lets


def _corrected(system: System, flows: list[Flow], current: Iterable[Flow], new_name: NameMaker) -> list[Flow]:
    """A misread flow stays in the equations under another name. Its own goes to one that only counts."""
    stored_rates, current_rates = _rates_by_route(flows), _rates_by_route(current)
    kept, counting = [], []
    for flow in flows:
        route = (flow.origins[0].state, flow.targets[0].state) if flow.origins and flow.targets else None
        rates = current_rates.get(route)
        if rates and len(stored_rates[route]) == 1 and _is_net_of_a_loss(system, flow.value, add(rates)):
            kept.append(replace(flow, name=new_name(f"{flow.name}_as_stored")))
            counting.append(Flow(flow.name, flow.indices, add(rates), span=flow.span))
        else:
            kept.append(flow)
    return kept + counting


def _is_net_of_a_loss(system: System, stored: Expr, current: Expr) -> bool:
    """Such a rate counts nobody. A flow that is merely routed otherwise today still counts what it always did."""
    try:
        kept = Expander(system)(current)
        return any(factor < 0 and monomial not in kept for monomial, factor in Expander(system)(stored).items())
    except poly.TooLarge:
        return False


def _rates_by_route(flows: Iterable[Flow]) -> dict[object, list[Expr]]:
    rates: dict[object, list[Expr]] = defaultdict(list)
    for flow in flows:
        for origin in flow.origins:
            for target in flow.targets:
                rates[origin.state, target.state].append(flow.value)
    return rates


def _are_equal(system: System, one: list[Expr], other: list[Expr]) -> bool:
    try:
        return Expander(system)(add(one)) == Expander(system)(add(other))
    except poly.TooLarge:
        return one == other


def has_same_jumps(one: System, other: System) -> bool:
    """Whether two readings of a spec make each change of state at the same rate, and so agree in stochastic runs."""
    rates: dict[object, tuple[list[Expr], list[Expr]]] = defaultdict(lambda: ([], []))
    for side, system in enumerate((one, other)):
        for flow in system.flows:
            if flow.from_equation:
                rates[frozenset(flow.changes.items())][side].append(flow.value)
    return all(_are_equal(one, *sides) for sides in rates.values())
