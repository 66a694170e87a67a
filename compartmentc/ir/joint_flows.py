"""A term may stand in three equations, as when `dC/dt` counts infections. In a stochastic run that is one event."""

from contextlib import suppress
from dataclasses import replace

from compartmentc.ir import polynomial as poly
from compartmentc.ir.expansion import Expander
from compartmentc.ir.expressions import ZERO
from compartmentc.ir.system import Flow, System


def with_joint_flows(system: System) -> tuple[System, dict[str, str]]:
    """A lone term joins the flow that has its rate, and leaves a flow of 0. Also gives the flow that each joined."""
    hosts: dict[object, Flow] = {}
    lone: list[tuple[Flow, object]] = []
    for flow in system.transfers:
        if flow.from_equation and not system.follows_compartments.isdisjoint(flow.value.names):
            with suppress(poly.TooLarge):
                key: object = flow.indices, frozenset(Expander(system, inline=False)(flow.value).items())
                if flow.origins and flow.targets:
                    hosts.setdefault(key, flow)
                else:
                    lone.append((flow, key))
    changed, joined = dict[str, Flow](), {}
    for flow, key in lone:
        if (host := hosts.get(key)) and not flow.changes.keys() & host.changes.keys():
            hosts[key] = replace(host, origins=host.origins + flow.origins, targets=host.targets + flow.targets)
            changed[host.name] = hosts[key]
            joined[flow.name] = host.name
    if not joined:
        return system, {}
    # What reads a lone term by name must go on reading its rate.
    if any(not joined.keys().isdisjoint(expr.names) for expr in system.expressions):
        return system, {}
    flows = [replace(f, value=ZERO) if f.name in joined else changed.get(f.name, f) for f in system.flows]
    return replace(system, flows=tuple(flows)), joined
