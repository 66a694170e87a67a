"""The bodies of `_derivatives` and `_differential`."""

from collections.abc import Iterable, Mapping

from compartmentc.codegen.body import Body
from compartmentc.ir.derivative import differential
from compartmentc.ir.expressions import ZERO, Expr, Ref
from compartmentc.ir.system import Definition, Flow, Let, State, lay_out, total_size
from compartmentc.passes.balance import balance


def derivatives_body(body: Body) -> tuple[str, int]:
    """The body, and the length of `work` that it needs. The flows' rates come first in `work`."""
    system = body.system
    work_size = compute_in_work(body, system.needed_by(flow.ref for flow in system.flows), system.flows)
    body.line()
    _balance(body, "dydt", {flow.name: flow.name for flow in system.flows}, "")
    return body.text(), work_size


def compute_in_work(body: Body, needed: list[Definition], reported: Iterable[Flow] = ()) -> int:
    """A call allocates nothing, so its arrays are parts of `work`."""
    formulas = [each for each in needed if isinstance(each, Let | Flow)]
    stored = {each.name: each for each in (*reported, *(each for each in formulas if each.indices))}
    places = lay_out(stored.values())
    body.read_arguments(needed)
    for each in stored.values():
        if each.indices:
            body.view(body.names.of(each.name), "work", places[each.name], each.shape)
    body.line()
    for each in formulas:
        body.define(each, f"work[{places[each.name].start}]" if each.name in stored and not each.indices else "")
    return total_size(stored.values())


def differential_body(body: Body) -> str:
    system = body.system
    changes: dict[str, Let] = {}

    def seed(ref: Ref) -> Expr:
        varies = isinstance(system.definitions.get(ref.name), State) or ref.name in changes
        return Ref(_change_name(body, ref.name), ref.subscripts) if varies else ZERO

    for each in system.needed_by(flow.ref for flow in system.flows):
        if isinstance(each, Let | Flow) and (value := differential(each.value, seed)) != ZERO:
            changes[each.name] = Let(_change_name(body, each.name), each.indices, value)
    rates = {flow.name: changes[flow.name].name for flow in system.flows if flow.name in changes}
    used = set(rates.values())
    for change in reversed(changes.values()):
        used.update(change.value.names if change.name in used else ())
    kept = [change for change in changes.values() if change.name in used]

    compute_in_new_arrays(body, system.needed_by(change.value for change in kept))
    body.line()
    if any(len(each.indices) > 1 for each in system.states) or any(change.indices for change in kept):
        body.line("rest = dy.shape[1:]")
    for state in system.states:
        if (name := _change_name(body, state.name)) in used:
            body.view(body.names.of(name), "dy", system.slices[state.name], state.shape, ", *rest")
    for change in kept:
        if change.indices:
            body.line(
                f"{body.names.of(change.name)} = np.zeros(({', '.join(map(str, change.shape))}, *rest), dy.dtype)"
            )
    for change in kept:
        body.assign(body.show(change.ref), change.indices, change.value, change.name)
    body.line()
    _balance(body, "out", rates, ", *rest")
    return body.text()


def compute_in_new_arrays(body: Body, needed: list[Definition]) -> None:
    formulas = [each for each in needed if isinstance(each, Let | Flow)]
    body.read_arguments(needed)
    for each in formulas:
        body.allocate(each)
    for each in formulas:
        body.define(each)


def _change_name(body: Body, name: str) -> str:
    key = f"change in {name}"
    body.names.of(key, f"d{name}" if len(name) < 3 else f"d_{name}")
    return key


def _balance(body: Body, array: str, rates: Mapping[str, str], rest: str) -> None:
    system = body.system
    aligned, scattered = balance(system, rates)
    targets = {}
    for each in system.states:
        targets[each.name] = f"{array}[{system.slices[each.name].start}]"
        if each.indices:
            targets[each.name] = body.names.of(("net", each.name), f"d{each.name}_dt")
            body.view(targets[each.name], array, system.slices[each.name], each.shape, rest)
    for each in system.states:
        target = body.show.element(targets[each.name], each.ref.subscripts)
        body.assign(target, each.indices, aligned[each.name], comment="" if each.indices else each.name)
    previous = None
    for flow, state, is_loss, amount in scattered:
        depth = len(flow.indices) if flow is previous else body.loops(flow.indices)
        if inside := body.show.inside_group(state.subscripts):
            body.line(f"if {inside}:", depth)
            depth += 1
        body.statement(
            f"{body.show.element(targets[state.name], state.subscripts)} {'-=' if is_loss else '+='}",
            body.show(amount),
            depth,
        )
        previous = flow
