"""Errors in the use of lags and exact stays."""

import re
from collections.abc import Iterator

from compartmentc.diagnostics import Diagnostic, Note
from compartmentc.ir.expressions import Add, Delayed, Expr, Neg, Number, Ref
from compartmentc.ir.system import Flow, Let, System, with_their_ends


def delay_faults(system: System) -> Iterator[Diagnostic]:
    if system.has_delays or system.conserved:
        yield from _bad_lags(system)
        yield from _misplaced_lags(system)
    if any(flow.is_exact for flow in system.flows):
        yield from _bad_stays(system)
        yield from _rates_of_stays(system)


def _bad_lags(system: System) -> Iterator[Diagnostic]:
    lags = [("a lag", lag, span) for lag, span in system.lags]
    lags += [("an exact stay", flow.wait, flow.span) for flow in system.flows if flow.is_exact]
    for what, lag, span in lags:
        if not system.is_constant(lag):
            varying = min(lag.names & (system.follows_state | system.follows_time))
            message = f"{what} cannot use `{varying}`, which changes during a run"
            yield Diagnostic("E209", message, lag.span or span, "use numbers, parameters and groups")
        elif _net_dates(system, lag):
            hint = "give a length, such as `14 days`; for a condition from a date on, write `... and t >= DATE`"
            yield Diagnostic("E219", f"{what} is a length of time, but this is a date", lag.span or span, hint)
    noisy = system.follows_noise
    for node in system.delayed:
        assert isinstance(node.value, Ref)
        name = node.value.name
        if name in noisy:
            message = f"`{name}` holds white noise, which has no value at an earlier time"
            yield Diagnostic("E219", message, node.span, "delay the compartments in its formula instead")
        elif system.is_constant(node.value):
            message = f"`{name}` never changes, so this could be a product that lacks its `*`"
            yield Diagnostic("E105", message, node.span, f"write `{name}*(...)`, or `{name}` alone")


def _net_dates(system: System, expr: Expr, seen: frozenset[str] = frozenset()) -> int:
    """A date counts as 1, so the difference of two counts as 0."""
    match expr:
        case Number(_, written):
            return int(bool(re.fullmatch(r"\d{4}-\d+-\d+", written)))
        case Neg(operand):
            return -_net_dates(system, operand, seen)
        case Add(terms):
            return sum(_net_dates(system, term, seen) for term in terms)
        case Ref(name) if name in system.definitions and name not in seen:
            return _net_dates(system, system.definitions[name].value, seen | {name})
    return 0


def _misplaced_lags(system: System) -> Iterator[Diagnostic]:
    places: list[tuple[str, Expr]] = [(f"the initial value of `{each.name}`", each.value) for each in system.states]
    for what, expr in (*places, *(("a conserved sum", each) for each in system.conserved)):
        if expr.names and (node := next((n for n in system.nodes_under([expr]) if isinstance(n, Delayed)), None)):
            hint = "before the start, each state holds its initial value, so use the present one"
            yield Diagnostic("E219", f"{what} cannot read an earlier value", node.span, hint)


def _bad_stays(system: System) -> Iterator[Diagnostic]:
    exact = {flow.origins[0].state.name: flow for flow in system.flows if flow.is_exact}
    for flow in system.moves:
        losses, gains = ({end.name for end, n in flow.changes.items() if sign * n > 0} for sign in (-1, 1))
        for name in sorted(losses & gains & exact.keys()) if not flow.is_exact else ():
            message = f"this moves people within `{name}`, but an exact stay cannot follow them to another group"
            hint = f"a stay with stages can, and comes close with many; or leave `{name}` out of this move"
            notes = (Note(stay, "the exact stay"),) if (stay := exact[name].span) else ()
            yield Diagnostic("E207", message, flow.span, hint, notes)
    for ends in with_their_ends(flow for flow in system.flows if flow.is_exact):
        shifts = {frozenset(p for end in flow.ends for p in end.subscripts if p.index and p.offset) for flow in ends}
        if len(shifts) > 1:
            message = "at the end of the group, one end of this branch does not exist, so its share could not leave"
            yield Diagnostic("E207", message, ends[0].span, "let all ends move along the group, or none")


def _rates_of_stays(system: System) -> Iterator[Diagnostic]:
    """Those who arrived together leave together, and no rate can pass that on."""
    leaving = system.following(flow.name for flow in system.flows if flow.is_exact)
    readers = [flow.value for flow in system.flows] + [state.value for state in system.states]
    readers += [*(expr for event in system.events for expr in event.expressions), *system.delayed]
    for expr in (each for each in readers if not leaving.isdisjoint(each.names)):
        use = next(node for node in expr.walk() if isinstance(node, Ref) and node.name in leaving)
        needed = system.needed_by([use], (Let, Flow))
        flow = next(each for each in needed if isinstance(each, Flow) and each.is_exact)
        message = f"this reads the rate of `{flow.name}`, which would miss those who leave it at the same instant"
        hint = "let that flow reach each compartment itself, as in `I -> R + C` or `I -> R with p or D`"
        notes = (Note(flow.span, "the exact stay"),) if flow.span else ()
        yield Diagnostic("E207", message, use.span or flow.span, hint, notes)
