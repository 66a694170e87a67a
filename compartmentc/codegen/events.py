"""The bodies of `_watch` and of the events."""

from compartmentc.codegen.body import Body
from compartmentc.codegen.dynamics import compute_in_new_arrays, compute_in_work
from compartmentc.ir.expressions import Ref
from compartmentc.ir.groups import subscripts_of
from compartmentc.ir.system import Assignment, Event, Flow, Let, Term, lay_out, with_their_ends
from compartmentc.passes.watching import Watched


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
    rest = iter(amounts)
    for action, *later in with_their_ends(event.actions):
        own = [next(rest) for _ in (action, *later)]
        depth, moved = body.loops(own[0].indices), body.show(own[0].ref)
        # An end of a branch that lies past the end of a group has the amount 0.
        terms = () if isinstance(action, Assignment) else action.origins + action.targets * (not later)
        ends = [term.state for term in terms]
        inside = body.show.inside_group(tuple(pick for end in ends for pick in end.subscripts))
        if conditions := " and ".join(filter(None, [body.show.element("where", chosen) if chosen else "", inside])):
            body.line(f"if {conditions}:", depth)
            depth += 1
        if isinstance(action, Assignment):
            body.line(f"after[{_place(body, action.target)}] = {moved}  # {action.target.name}", depth)
            continue
        helper, targets = body.show.shared.helper("_move"), _places(body, action.targets)
        if later:
            helper, moved = body.show.shared.helper("_branch"), f"[{', '.join(body.show(each.ref) for each in own)}]"
            targets = f"[{', '.join(_places(body, end.targets) for end in (action, *later) if isinstance(end, Flow))}]"
        body.line(f"{helper}(after, {moved}, {_places(body, action.origins)}, {targets}, short)", depth)
    return body.text()


def _places(body: Body, terms: tuple[Term, ...]) -> str:
    places = [(_place(body, state), number) for state, number in terms]
    return f"[{', '.join(place if number == 1 else f'*[{place}] * {number}' for place, number in places)}]"


def _place(body: Body, state: Ref) -> str:
    """Where an element lies in `y`."""
    shape, start = body.system.definitions[state.name].shape, body.system.slices[state.name].start
    return body.show.flat_place(shape, state.subscripts, start)
