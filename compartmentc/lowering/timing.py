"""The breaks in time, and the events."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from math import inf

import numpy as np

from compartmentc.ir.expressions import (
    ONE,
    Add,
    Call,
    Choice,
    Compare,
    Conditional,
    Expr,
    Input,
    Logic,
    Neg,
    Number,
    Product,
    Ref,
    Sum,
)
from compartmentc.ir.groups import shape_of, size_of, subscripts_of
from compartmentc.ir.system import Assignment, Definition, Event, Flow, Let, Parameter, State, System, with_their_ends
from compartmentc.ir.system import Term as End
from compartmentc.lowering.dynamics import OUT
from compartmentc.lowering.functions import ratio
from compartmentc.lowering.inputs import knot_after
from compartmentc.lowering.terms import RUN, Term, choice, compare, name
from compartmentc.lowering.writer import Storage, Writer
from compartmentc.native.records import Whole
from compartmentc.passes.break_markers import BreakMarkers
from compartmentc.solvers.breaks import MOST_BREAKS
from compartmentc.solvers.events import arrive, move
from compartmentc.solvers.jumps.whole_moves import begin_event, draw_part, finish_event, move_whole
from compartmentc.solvers.problem import Breaks, Events

Namer = Callable[..., Let]
_STATE = RUN.field("y")


def places_under(system: System, expressions: Sequence[Expr], kind: type[Definition]) -> Whole:
    """In `p` or in `y`, of the parameters or the states that the expressions depend on."""
    slices = [system.slices[each.name] for each in system.needed_by(expressions) if isinstance(each, kind)]
    return np.asarray(np.r_[(*slices, slice(0))], dtype=np.int64)


class BreakLowering:
    """It names what it needs as lets first, and writes its functions when the system has been through the passes."""

    def __init__(self, found: BreakMarkers, named: Namer) -> None:
        self._found = found
        self._numbers = np.array([*sorted({knot.value for knot in found.knots if isinstance(knot, Number)}), inf])
        self._knots = [named(knot) for knot in dict.fromkeys(found.knots) if not isinstance(knot, Number)]
        self._calls = [each for each in dict.fromkeys((*found.jumps, *found.turns)) if isinstance(each, Call)]
        self._markers = [named(_marked(each)) for each in self._calls]

    def lowered(self, storage: Storage) -> Breaks:
        found, sizes = self._found, [each.size for each in self._markers]
        markers = Writer(storage, _STATE)
        markers.compute(each.ref for each in self._markers)
        markers.copy_out(self._markers, OUT)
        known: dict[str, bool] = {}
        return Breaks(
            self._next_knot(storage),
            len(self._numbers) - 1 + sum(each.size * _n_knots(each.value) for each in self._knots),
            markers.built("markers", "t", "out"),
            np.repeat(np.array([each.function != "sign" for each in self._calls], dtype=np.int64), sizes),
            np.repeat(np.array([each not in found.jumps for each in self._calls], dtype=np.int64), sizes),
            all(_is_piecewise_linear(found.system, each.arguments[0], known) for each in self._calls),
            *(places_under(found.system, found.expressions, kind) for kind in (Parameter, State)),
        )

    def _next_knot(self, storage: Storage) -> Callable[..., float]:
        writer, t = Writer(storage, _STATE), name("t")
        writer.compute(each.ref for each in self._knots)
        first = writer.named(writer.call(knot_after, writer.outer(self._numbers), t))
        for each in self._knots:
            with writer.loops(each.indices):
                knot = writer.named(writer.value(each.ref))
                writer.assign(first, choice(compare(knot, ">", t) & compare(knot, "<", first), knot, first))
        writer.give(first)
        return writer.built("next_knot", "t")


def _n_knots(knot: Expr) -> int:
    return (MOST_BREAKS if knot.period else knot.n_knots) if isinstance(knot, Input) else 1


def _marked(marker: Call) -> Expr:
    """A value whose sign, or else whose floor, changes where the marker does."""
    [x] = marker.arguments
    if marker.function == "round":
        # The floor of x + 0.5 is one too high at a negative half, and where the sum is rounded up.
        half = Number(0.5)
        return Conditional(Compare(("<",), (Add((x, half)), Add((marker, ONE)))), Add((x, half)), Add((marker, half)))
    return Neg(x) if marker.function == "ceil" else x


def _is_piecewise_linear(system: System, expr: Expr, known: dict[str, bool]) -> bool:
    """In time, with a marker or a knot at each end of a piece. Such a value needs no samples in between."""

    def moves(part: Expr) -> bool:
        return not system.follows_time.isdisjoint(part.names)

    if not moves(expr):
        return True
    match expr:
        case Ref(key):
            if key != "t" and key not in known:
                known[key] = _is_piecewise_linear(system, system.definitions[key].value, known)
            return key == "t" or known[key]
        case Input():
            return expr.kind != "smooth"
        case Product(factors, divisors):
            is_plain = sum(map(moves, factors)) == 1 and not any(map(moves, divisors))
        case Call("mod", (_, divisor)):
            is_plain = not moves(divisor)
        case Call(function):
            is_plain = function in ("floor", "ceil", "round")
        case _:
            is_plain = isinstance(expr, Neg | Add | Sum | Choice | Compare | Logic | Conditional)
    return is_plain and all(_is_piecewise_linear(system, child, known) for child in expr.children)


class EventLowering:
    def __init__(self, events: Sequence[Event], named: Namer) -> None:
        self._events, self.shapes = events, [shape_of(event.trigger.indices) for event in events]
        self._times = {
            (k, field): named(expr)
            for k, event in enumerate(events)
            for field, expr in (("first_time", event.trigger), ("period", event.period), ("last_time", event.last))
            if event.timed and expr
        }
        self._amounts = [
            [
                named(each.value, each.indices if isinstance(each, Flow) else each.target.indices)
                for each in event.actions
            ]
            for event in events
        ]

    def lowered(self, storage: Storage, is_stochastic: bool) -> Events:
        sizes = [0 if event.timed else size_of(event.trigger.indices) for event in self._events]
        starts = np.cumsum([0, *sizes], dtype=np.int64)
        timing = Writer(storage, _STATE)
        timing.held["t"] = RUN.field("t")
        timing.compute(each.ref for each in self._times.values())
        for (k, field), each in self._times.items():
            timing.assign(RUN.field(field)[k], timing.value(each.ref))
        fire = Writer(storage, _STATE)
        fire.held["t"] = fire.named(RUN.field("t"))
        if is_stochastic:
            fire.do(fire.call(begin_event, RUN))
        for k in fire.cases(name("k"), range(len(self._events))):
            fire.compute(each.ref for each in self._amounts[k])
            amounts = iter(self._amounts[k])
            for ends in with_their_ends(self._events[k].actions):
                own = [next(amounts) for _ in ends]
                with fire.loops(own[0].indices):
                    _act(fire, self._events[k], int(starts[k]), ends, own, is_stochastic)
        if is_stochastic:
            fire.do(fire.call(finish_event, RUN))
        held = np.repeat(np.array([event.is_after_start for event in self._events], dtype=np.int64), sizes)
        return Events(len(self._events), timing.built("timing"), fire.built("fire", "k"), starts, held)


def _act(
    writer: Writer, event: Event, first: int, ends: Sequence[Flow | Assignment], amounts: list[Let], is_stochastic: bool
) -> None:
    """One action, or the ends of one branch. All amounts have been worked out from the state before the event."""

    def place(state: Ref) -> Term:
        found: Term = writer.position(writer.shape(state), state.subscripts, writer.system.slices[state.name].start)
        return found

    def places(terms: Sequence[End]) -> tuple[tuple[Term, float], ...]:
        return tuple((place(state), number) for state, number in terms)

    def inside(terms: Sequence[End]) -> AbstractContextManager[None]:
        return writer.only_inside(tuple(pick for term in terms for pick in term.state.subscripts))

    statements, action, mover = writer.statements, ends[0], move_whole if is_stochastic else move
    if not event.timed and (axes := event.trigger.indices):
        chosen = RUN.field("pending")[writer.position(shape_of(axes), subscripts_of(axes), first)]
        statements = writer.branch(compare(chosen, "!=", 0))[0]
    with writer.within(statements):
        values = [writer.value(each.ref) for each in amounts]
        if isinstance(action, Assignment):
            writer.assign(_STATE[place(action.target)], values[0])
        elif len(ends) == 1:
            with inside(action.origins + action.targets):
                writer.do(writer.call(mover, RUN, values[0], places(action.origins), places(action.targets)))
        else:
            with inside(action.origins):
                left = writer.named(writer.call(mover, RUN, sum(values[1:], values[0]), places(action.origins), ()))
                for k, end in enumerate(each for each in ends if isinstance(each, Flow)):
                    share = writer.call(ratio, values[k], sum(values[k + 1 :], values[k]))
                    part = writer.named(writer.call(draw_part, RUN, left, share) if is_stochastic else left * share)
                    with inside(end.targets):
                        writer.do(writer.call(arrive, RUN, part, places(end.targets)))
                    left = writer.named(left - part)
