"""Writes a System as a spec that lowers to the same System."""

from compartmentc.ir.expressions import Conditional, Expr, within_group
from compartmentc.ir.system import Assignment, Definition, Event, Flow, Parameter, System, Term
from compartmentc.ir.text import Printer, label_text, loops_text, number_text, quoted


def unparse(system: System) -> str:
    show = Printer(system.definitions)
    lines = [f"model {quoted(system.title)}"] if system.title else []
    if system.clock.unit:
        lines.append(f"time in {system.clock.unit}" + (f" from {system.clock.origin}" if system.clock.origin else ""))
    for group in system.groups:
        elements = group.elements
        members = (
            f"{elements[0]}..{elements[-1]}" if isinstance(elements, range) else ", ".join(map(label_text, elements))
        )
        lines.append(f"group {group.name} = {members}")
    kinds = {"parameter": system.parameters, "compartment": system.compartments, "variable": system.variables}
    for word, definitions in (*kinds.items(), ("let", system.lets)):
        lines += [f"{word} {declaration_text(each, show)}{label_suffix(system, each.name)}" for each in definitions]
    transfers = {flow.name for flow in system.transfers}
    for flow in system.flows:
        if flow.name in transfers:
            lines.append(f"{flow.name}: {movement_text(flow, show)}")
        else:
            lines.append(f"d{show(flow.targets[0].state)}/dt = {show(flow.value)}")
    lines += [event_text(event, show) for event in system.events]
    lines += [f"conserve {show(expr)}" for expr in system.conserved]
    lines += [f"infected {', '.join(system.infected)}"] if system.infected else []
    lines += [each.span.text for each in system.observations]
    lines += [f"estimate {each.span.text}" for each in system.estimated]
    for name, value in system.settings:
        lines.append(f"simulate {name} = {value if isinstance(value, str) else number_text(value)}")
    return "".join(line + "\n" for line in lines)


def declaration_text(definition: Definition, show: Printer) -> str:
    groups = ", ".join(index.group.name for index in definition.indices)
    left = f"{definition.name}[{groups}]" if groups else definition.name
    return left if isinstance(definition, Parameter) and definition.required else f"{left} = {show(definition.value)}"


def label_suffix(system: System, name: str) -> str:
    """What follows the declaration of a name that has a label."""
    return f" {quoted(system.label_of[name])}" if name in system.label_of else ""


def route_text(flow: Flow, show: Printer) -> str:
    def side(terms: tuple[Term, ...]) -> str:
        return " + ".join((f"{number_text(number)} " if number != 1 else "") + show(state) for state, number in terms)

    return f"{side(flow.origins)} -> {side(flow.targets)}".strip()


def movement_text(flow: Flow, show: Printer) -> str:
    rate = f"after {show(flow.wait)} in {flow.stages} stages" if flow.stages > 1 else show(written_rate(flow))
    loops = loops_text(tuple(index for index in flow.indices if not index.is_current))
    return f"{route_text(flow, show)} : {rate}{loops}"


def written_rate(flow: Flow) -> Expr:
    """Without the condition that lowering adds at the end of a group."""
    is_guarded = within_group(pick for term in (*flow.origins, *flow.targets) for pick in term.state.subscripts)
    return flow.value.then if is_guarded and isinstance(flow.value, Conditional) else flow.value


def event_text(event: Event, show: Printer) -> str:
    period = f" every {show(event.period)}" if event.period else " after start" * event.is_after_start
    actions = [
        f"{show(action.target)} = {show(action.value)}"
        if isinstance(action, Assignment)
        else movement_text(action, show)
        for action in event.actions
    ]
    return f"{'at' if event.timed else 'when'} {show(event.trigger)}{period} : {'; '.join(actions)}"
