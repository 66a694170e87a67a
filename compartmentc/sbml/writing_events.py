"""Puts events in SBML's terms, which are a condition and assignments."""

from dataclasses import replace
from itertools import combinations

from compartmentc.diagnostics import Fault
from compartmentc.ir.clock import SAME_TIME
from compartmentc.ir.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Compare,
    Conditional,
    Expr,
    Logic,
    Number,
    Ref,
    add,
    multiply,
    subtract,
)
from compartmentc.ir.system import Assignment, Event, Flow, Let, State, System, with_their_ends
from compartmentc.sbml.identifiers import Identifiers
from compartmentc.sbml.operators import literal, literal_value, quotient


def with_plain_events(system: System, families: list[list[Event]], identifiers: Identifiers, start: float) -> System:
    """Each family is one event of the spec, written out for the elements of its condition."""
    rewriter = _Rewriter(identifiers, start)
    for family in families:
        _refuse_entangled(system, family)
    events = tuple(rewriter.plain(event) for family in families for event in family if event.actions)
    return replace(
        system, events=events, states=(*system.states, *rewriter.counters), lets=(*system.lets, *rewriter.moves)
    )


def order_matters(system: System) -> bool:
    """Whether two events could fall together, with one changing what the other reads or sets."""
    facts = [(_fixed_time(e), _changed(e), _read(system, e.expressions)) for e in system.events]
    return any(
        (time is None or other_time in (None, time))
        and (changed & (other_read | other_changed) or read & other_changed)
        for (time, changed, read), (other_time, other_changed, other_read) in combinations(facts, 2)
    )


def _fixed_time(event: Event) -> float | None:
    match event.trigger:
        case Compare((">=",), (Ref("t"), time)) if not event.delay:
            return literal_value(time)
    return None


def _changed(event: Event) -> set[str]:
    return {ref.name for each in event.actions for ref in (each.changes if isinstance(each, Flow) else [each.target])}


def _read(system: System, expressions: list[Expr]) -> set[str]:
    return {each.name for each in system.needed_by(expressions)}


def _refuse_entangled(system: System, family: list[Event]) -> None:
    """Elements that fire together all read the state before any of them, and SBML would take them in turn."""
    changers: dict[str, set[int]] = {}
    for k, event in enumerate(family):
        for name in _changed(event):
            changers.setdefault(name, set()).add(k)
    for k, event in enumerate(family if family[1:] else ()):
        origins = [term.state for action in event.actions if isinstance(action, Flow) for term in action.origins]
        if any(changers.get(name, {k}) != {k} for name in _read(system, [*origins, *(a.value for a in event.actions)])):
            message = "SBML cannot hold an event over a group in which one element reads what another changes"
            raise Fault("E703", message, event.span, "write an event for each element")


class _Rewriter:
    def __init__(self, identifiers: Identifiers, start: float) -> None:
        self._identifiers, self._start = identifiers, literal(start)
        self.counters: list[State] = []
        self.moves: list[Let] = []

    def plain(self, event: Event) -> Event:
        after: dict[Ref, list[Expr]] = {}
        for action, *later in with_their_ends(event.actions):
            if isinstance(action, Flow):
                self._move([action, *(end for end in later if isinstance(end, Flow))], after)
            else:
                after[action.target] = [action.value]
        trigger = self._when_due(event, after) if event.timed else event.trigger
        actions = tuple(Assignment(target, add(terms)) for target, terms in after.items())
        return replace(event, timed=False, trigger=trigger, period=None, last=None, actions=actions)

    def _move(self, ends: list[Flow], after: dict[Ref, list[Expr]]) -> None:
        """It takes no more than earlier moves have left, and each end of a branch gets its share of that."""
        taken: dict[Ref, float] = {}
        for state, number in ends[0].origins:
            taken[state] = taken.get(state, 0) + number
        held = [quotient(Call("max", (add(after.get(s, [s])), ZERO)), literal(n)) for s, n in taken.items()]
        wanted = add(end.value for end in ends)
        moved = Call("min", (wanted, *held)) if held else wanted
        for end in ends:
            name = "_".join(["moved", *(term.state.name for term in (*end.origins[:1], *end.targets[:1]))])
            part = Conditional(Compare((">",), (wanted, ZERO)), multiply((moved, end.value), (wanted,)), ZERO)
            self.moves.append(Let(self._identifiers.new(name), (), part if ends[1:] else moved))
            for state, change in end.changes.items():
                after.setdefault(state, [state]).append(multiply((literal(change), self.moves[-1].ref)))

    def _when_due(self, event: Event, after: dict[Ref, list[Expr]]) -> Expr:
        """A time before the start has passed, where a condition would hold at once."""
        first, start = event.trigger, self._start
        if not event.period:
            is_due = Compare((">=",), (TIME, first))
            is_ahead = isinstance(first, Number) and first.value >= (literal_value(start) or 0)
            return is_due if is_ahead else Logic("and", (is_due, Compare((">=",), (first, start))))
        passed = Call("ceil", (quotient(subtract(start, first), event.period),))
        count = State(self._identifiers.new("repeats"), (), Call("max", (passed, ZERO)), is_compartment=False)
        self.counters.append(count)
        after[count.ref] = [count.ref, ONE]
        time = add((first, multiply((count.ref, event.period))))
        is_due = Compare((">=",), (TIME, time))
        if not event.last:
            return is_due
        rounding = multiply((Number(SAME_TIME), add(Call("abs", (each,)) for each in (first, time))))
        return Logic("and", (is_due, Compare(("<=",), (time, add((event.last, rounding))))))
