"""The bodies of `_watch` and of the events."""

from dataclasses import replace
from typing import NamedTuple

from compartmentc.codegen.body import Body
from compartmentc.codegen.dynamics import compute_in_new_arrays, compute_in_work
from compartmentc.ir.expressions import ZERO, Compare, Expr, Logic, Ref, subtract
from compartmentc.ir.groups import subscripts_of
from compartmentc.ir.system import Event, Flow, Let, NameMaker, System, Term, lay_out


class Watched(NamedTuple):
    """What a solver follows the sign of. A gap is the difference between the two sides of a comparison."""

    conditions: list[Let]
    event_gaps: list[Let]
    rate_gaps: list[Let]


def with_watched(system: System) -> tuple[System, Watched]:
    new_name = NameMaker(system.definitions)
    triggers = [event.trigger for event in system.events if not event.timed]
    truths = [each if isinstance(each, Compare | Logic) else Compare(("!=",), (each, ZERO)) for each in triggers]
    in_events = _gaps(system, triggers, system.follows_flowing_state | system.follows_time)
    in_rates = _gaps(system, [flow.ref for flow in system.flows], system.follows_flowing_state)
    watched = Watched(
        [Let(new_name("condition"), truth.indices, truth) for truth in truths],
        *([Let(new_name("gap"), gap.indices, gap) for gap in gaps] for gaps in (in_events, in_rates)),
    )
    added = tuple(let for lets in watched for let in lets)
    return (replace(system, lets=system.lets + added) if added else system), watched


def _gaps(system: System, roots: list[Expr], varying: frozenset[str]) -> list[Expr]:
    comparisons = (node for node in system.nodes_under(roots) if isinstance(node, Compare))
    gaps = (subtract(left, right) for node in comparisons for left, _, right in node.links)
    return list(dict.fromkeys(gap for gap in gaps if not varying.isdisjoint(gap.names)))


def watch_body(body: Body, watched: Watched) -> tuple[str, int]:
    outputs = [body.system.definitions[let.name] for lets in watched for let in lets]
    work_size = compute_in_work(body, body.system.needed_by(each.value for each in outputs))
    for each, place in zip(outputs, lay_out(outputs).values(), strict=True):
        if each.indices:
            body.view(body.names.of(each.name), "out", place, each.shape)
            body.define(each)
        else:
            body.assign(f"out[{place.start}]", (), each.value)
    return body.text(), work_size


def event_body(body: Body, event: Event) -> str:
    amounts = [
        Let(f"amount {k}", action.indices if isinstance(action, Flow) else action.target.indices, action.value)
        for k, action in enumerate(event.actions, 1)
    ]
    for k, amount in enumerate(amounts, 1):
        body.names.of(amount.name, f"amount_{k}")
    compute_in_new_arrays(body, [*body.system.needed_by(amount.value for amount in amounts), *amounts])
    body.line()
    chosen = () if event.timed else subscripts_of(event.trigger.indices)
    for action, amount in zip(event.actions, amounts, strict=True):
        depth = body.loops(amount.indices)
        ends = [term.state for term in action.origins + action.targets] if isinstance(action, Flow) else []
        inside = body.show.inside_group(tuple(pick for end in ends for pick in end.subscripts))
        if conditions := " and ".join(filter(None, [body.show.element("where", chosen) if chosen else "", inside])):
            body.line(f"if {conditions}:", depth)
            depth += 1
        if isinstance(action, Flow):
            origins, targets = (_places(body, terms) for terms in (action.origins, action.targets))
            body.line(
                f"{body.show.shared.helper('_move')}(after, {body.show(amount.ref)}, {origins}, {targets}, short)",
                depth,
            )
        else:
            body.line(f"after[{_place(body, action.target)}] = {body.show(amount.ref)}  # {action.target.name}", depth)
    return body.text()


def _places(body: Body, terms: tuple[Term, ...]) -> str:
    places = [(_place(body, state), number) for state, number in terms]
    return f"[{', '.join(place if number == 1 else f'*[{place}] * {number}' for place, number in places)}]"


def _place(body: Body, state: Ref) -> str:
    """Where an element lies in `y`."""
    shape, start = body.system.definitions[state.name].shape, body.system.slices[state.name].start
    return body.show.flat_place(shape, state.subscripts, start)
