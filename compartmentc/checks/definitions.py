"""Errors in how definitions fit together: cycles, things that must be constant, and sizes."""

from collections.abc import Iterator

from compartmentc.diagnostics import Diagnostic, Note, Span, shortened
from compartmentc.ir.expressions import Compare, Expr, Input, Ref
from compartmentc.ir.groups import size_of
from compartmentc.ir.limits import MOST_COMBINATIONS, MOST_COMPARTMENTS
from compartmentc.ir.ordering import dependency_order
from compartmentc.ir.system import Flow, State, System, total_size

_MOST_CYCLES = 50


def cycles(system: System) -> list[Diagnostic]:
    """A state's initial value takes part too, since in it other states mean their initial values."""
    found: list[Diagnostic] = []

    def report(names: list[str]) -> None:
        if len(found) < _MOST_CYCLES:
            first, *others = (system.definitions[name] for name in names)
            notes = tuple(Note(other.span, "part of the cycle") for other in others[:4] if other.span)
            chain = shortened(" -> ".join([*names, names[0]]))
            hint = "give one of them a value that does not use the others" if others else ""
            found.append(Diagnostic("E203", f"`{first.name}` depends on itself: {chain}", first.span, hint, notes))

    dependency_order(system.definitions, lambda name: system.in_order(system.definitions[name].value.names), report)
    return found


def misplaced_names(system: System) -> Iterator[Diagnostic]:
    varying = system.follows_state | system.follows_time
    for parameter in system.parameters:
        if use := _first_use(parameter.value, varying):
            hint = f"write `let {parameter.name} = ...` if it is to change, or give it a constant value"
            yield _not_constant(f"the parameter `{parameter.name}`", use, hint)
    for event in system.events:
        for expr in (event.trigger, event.period, event.last) if event.timed else ():
            if expr and (use := _first_use(expr, varying)):
                yield _not_constant("the time of an event", use, "for a time that depends on the run, use `when`")
    for node in system.inputs:
        for expr in node.children:
            if use := _first_use(expr, varying):
                hint = "use numbers and parameters" + ", and multiply by the rest outside" * (expr is not node.period)
                yield _not_constant("a period" if expr is node.period else "a knot", use, hint)


def _first_use(expr: Expr, names: frozenset[str]) -> Expr | None:
    if names.isdisjoint(expr.names):
        return None
    return next(n for n in expr.walk() if isinstance(n, Input) or (isinstance(n, Ref) and n.name in names))


def _not_constant(what: str, use: Expr, hint: str) -> Diagnostic:
    name = use.name if isinstance(use, Ref) else "t"
    return Diagnostic("E209", f"{what} cannot use `{name}`, which changes during a run", use.span, hint)


def exact_triggers(system: System) -> Iterator[Diagnostic]:
    triggers = [event.trigger for event in system.events if not event.timed]
    for node in system.nodes_under(triggers) if triggers else ():
        if isinstance(node, Compare) and "==" in node.operators and _changes_smoothly(system, node):
            message = "a value that changes smoothly is equal to another only for an instant"
            yield Diagnostic("E217", message, node.span, "write `>=` or `<=`, or `at` for a time")


def _changes_smoothly(system: System, comparison: Compare) -> bool:
    """Whether a side is plainly the time, or a state that flows."""
    return any(
        isinstance(side, Ref)
        and (
            side.name == "t"
            or (side.name in system.follows_flowing_state and isinstance(system.definitions[side.name], State))
        )
        for side in comparison.operands
    )


def stages_and_sizes(system: System) -> Iterator[Diagnostic]:
    staged: dict[str, Flow] = {}
    count = total_size(system.states)
    for flow in system.flows:
        if (flow.stages == 1 and not flow.is_exact) or flow.is_later_end:
            continue
        name = flow.origins[0].state.name
        if (earlier := staged.setdefault(name, flow)) is not flow:
            hint = f"for one stay with two ends, write `{name} -> I with p or A`; or split `{name}` by outcome"
            notes = (Note(earlier.span, "the first one"),) if earlier.span else ()
            kind = "a stay of a set length" if flow.is_exact or earlier.is_exact else "stages"
            yield Diagnostic("E207", f"`{name}` has two outflows with {kind}", flow.span, hint, notes)
        count += system.definitions[name].size * (flow.stages - 1)
        if count > MOST_COMPARTMENTS:
            yield Diagnostic(
                "E002", f"these stages make {count:,} compartments, past the limit of {MOST_COMPARTMENTS:,}", flow.span
            )
            return
    for node in system.nodes_under(system.expressions) if system.groups else ():
        if size_of(node.indices) > MOST_COMBINATIONS:
            message = f"this runs over {size_of(node.indices):,} combinations, past the limit of {MOST_COMBINATIONS:,}"
            yield Diagnostic("E002", message, node.span)
            return


def no_state(system: System, start: Span) -> Iterator[Diagnostic]:
    if not system.states:
        yield Diagnostic(
            "E212", "this spec has no compartments", start, "declare some: `compartment S = 762, I = 1, R`"
        )
