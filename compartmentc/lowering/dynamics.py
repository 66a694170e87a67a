"""The right-hand side, the constants that it reads, and its Jacobian."""

from collections.abc import Mapping, Sequence

import numpy as np

from compartmentc.ir.derivative import differential
from compartmentc.ir.expressions import ONE, ZERO, Expr, Ref, Sum, add, total
from compartmentc.ir.groups import shape_of, size_of, subscripts_of
from compartmentc.ir.places import ends_of, flat_places, is_inside
from compartmentc.ir.system import Definition, Flow, Let, System, lay_out, total_size
from compartmentc.lowering.functions import finite_or_zero
from compartmentc.lowering.inputs import forget_pieces
from compartmentc.lowering.terms import RUN, name
from compartmentc.lowering.writer import Storage, Writer
from compartmentc.native.syntax import Built
from compartmentc.passes.balance import balance
from compartmentc.solvers.elimination import MOST_OPERATIONS, TooDense, plan_elimination
from compartmentc.solvers.problem import Jacobian

OUT = name("out")


def prepare(storage: Storage) -> Built:
    writer = Writer(storage)
    for each in storage.constants:
        writer.define(each)
    if storage.n_inputs:
        writer.do(writer.call(forget_pieces, RUN))
    return writer.built("prepare")


def values_of(storage: Storage, formulas: Sequence[Definition], function_name: str) -> Built:
    writer = Writer(storage)
    writer.compute(each.ref for each in formulas)
    writer.copy_out(formulas, OUT)
    return writer.built(function_name, "t", "y", "out")


def right_hand_side(storage: Storage, rates: Mapping[str, str], tallied: Sequence[Flow]) -> Built:
    """`rates` gives the name that holds each flow's rate. A flow that it lacks counts as 0."""
    writer, system = Writer(storage), storage.system
    writer.compute(system.definitions[held].ref for held in rates.values())
    _write_balance(writer, rates, False)
    for flow, place in zip(tallied, lay_out(tallied, total_size(system.states)).values(), strict=True):
        rate = Ref(rates[flow.name], flow.ref.subscripts) if flow.name in rates else ZERO
        writer.write(flow.indices, rate, OUT, place.start)
    return writer.built("rhs", "t", "y", "out")


def after_moves(storage: Storage) -> Built:
    """`after_moves(run, y, moved, out)` gives the states once each flow has moved its amount."""
    writer, system = Writer(storage), storage.system
    writer.places |= {key: (name("moved"), place.start) for key, place in lay_out(system.flows).items()}
    _write_balance(writer, {flow.name: flow.name for flow in system.flows}, True)
    return writer.built("after_moves", "y", "moved", "out")


def _write_balance(writer: Writer, rates: Mapping[str, str], adds_state: bool) -> None:
    system = writer.system
    aligned, scattered = balance(system, rates)
    for each in system.states:
        net = add((each.ref, aligned[each.name])) if adds_state else aligned[each.name]
        writer.write(each.indices, net, OUT, system.slices[each.name].start)
    for flow, state, is_loss, amount in scattered:
        # The elements of the flow that share an end are added up first, so that no store waits for the one before.
        shared = tuple(index for index in flow.indices if index not in state.indices)
        with writer.loops(state.indices, state.subscripts):
            target = OUT[writer.position(writer.shape(state), state.subscripts, system.slices[state.name].start)]
            change = writer.value(total(shared, amount))
            writer.assign(target, target - change if is_loss else target + change)


def jacobian(storage: Storage, tallied: Sequence[Flow], speeds: Mapping[str, Let]) -> Jacobian:
    """`speeds` are the derivatives by time alone. Raises TooDense."""
    system, writer = storage.system, Writer(storage)
    needed = system.needed_by(flow.ref for flow in system.flows)
    formulas = [each for each in needed if isinstance(each, Let | Flow) and each.name in system.follows_state]
    n_states = total_size(system.states)
    n_columns = n_states + total_size(tallied)
    unknowns = {**lay_out(system.states), **lay_out(formulas, n_columns)}
    writer.compute(each.ref for each in formulas)
    pattern, count = [np.empty((0, 2), dtype=np.int64)], 0
    for each in formulas:
        body, over = (each.value.body, each.value.over) if isinstance(each.value, Sum) else (each.value, ())
        axes = (*each.indices, *over)
        for ref in dict.fromkeys(node for node in body.walk() if isinstance(node, Ref) and node.name in unknowns):
            partial = differential(body, lambda other, ref=ref: ONE if other == ref else ZERO)  # type: ignore[misc]
            if partial == ZERO or writer.is_past_an_end(ref):
                continue
            if count + size_of(axes) > MOST_OPERATIONS:
                raise TooDense
            with writer.loops(axes):
                place = writer.position(shape_of(axes), subscripts_of(axes), count)
                writer.assign(OUT[place], writer.call(finite_or_zero, writer.value(partial)))
            rows, columns = (unknowns[end.name].start + flat_places(system, end, axes) for end in (each.ref, ref))
            pattern.append(np.column_stack([np.where(is_inside(ref, axes), rows, -1), columns]))
            count += size_of(axes)
    constants = _stoichiometry(system, tallied, unknowns)
    elimination = plan_elimination(n_columns, n_columns + total_size(formulas), np.vstack(pattern), constants)
    rates = {flow.name: speeds[flow.name].name for flow in system.flows if flow.name in speeds}
    by_time = _finite(right_hand_side(storage, rates, tallied), n_columns, storage) if rates else None
    return Jacobian(writer.built("partials", "t", "y", "out"), by_time, elimination)


def _finite(function: Built, size: int, storage: Storage) -> Built:
    writer = Writer(storage)
    writer.do(writer.call(function, RUN, name("t"), name("y"), OUT))
    with writer.within(writer.loop(i := writer.new_name(), size)):
        writer.assign(OUT[i], writer.call(finite_or_zero, OUT[i]))
    return writer.built("by_time", "t", "y", "out")


def _stoichiometry(system: System, tallied: Sequence[Flow], unknowns: Mapping[str, slice]) -> np.ndarray:
    """The entries of -J that say what each flow changes, as rows of (row, column, value)."""
    entries = [np.empty((0, 3))]
    tallies = lay_out(tallied, total_size(system.states))
    for flow in (each for each in system.flows if each.name in unknowns):
        columns = np.r_[unknowns[flow.name]]
        for state, change in flow.changes.items():
            found = np.column_stack([ends_of(system, flow, state), columns, np.full(flow.size, -change)])
            entries.append(found[is_inside(state, flow.indices)])
        if flow.name in tallies:
            entries.append(np.column_stack([np.r_[tallies[flow.name]], columns, np.full(flow.size, -1)]))
    return np.vstack(entries)


def observer_speeds(storage: Storage, observers: Sequence[Let], speeds: Mapping[str, Let]) -> Built:
    writer, system = Writer(storage), storage.system
    writer.places |= {f"{key}'": (name("dydt"), place.start) for key, place in lay_out(system.states).items()}
    changes: list[Expr] = [speeds[each.name].ref if each.name in speeds else ZERO for each in observers]
    writer.compute([*(each.ref for each in observers), *changes])
    for k, expr in enumerate([*(each.ref for each in observers), *changes]):
        writer.assign(OUT[k], writer.value(expr))
    return writer.built("observer_speeds", "y", "dydt", "out")
