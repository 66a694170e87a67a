"""Unfolds delays into further states, so that every formula reads only the present `y`.

`I(t - lag)` becomes a `Lagged` state, which a solver fills in from the run's history. A let or a flow at an earlier
time becomes its formula on lagged states. An event with a delay counts its triggers, and reads that count with a lag.
`Stay` explains the three states of `after exactly`.
"""

from dataclasses import replace

from compartmentc.ir.expressions import (
    ONE,
    TIME,
    ZERO,
    Add,
    Compare,
    Conditional,
    Delayed,
    Expr,
    Input,
    Number,
    Ref,
    Sum,
    add,
    all_of,
    fresh_index,
    multiply,
    only_within_groups,
    reindex,
    subtract,
    within_group,
)
from compartmentc.ir.groups import Subscript
from compartmentc.ir.stages import share_of
from compartmentc.ir.system import Assignment, Event, Flow, Lagged, Let, NameMaker, State, Stay, System, Term


def unfold_delays(system: System) -> System:
    """Of a system whose stages are unfolded. What is added comes after the spec's own states and flows."""
    if not system.has_delays:
        return system
    new_name = NameMaker([*system.definitions, *(group.name for group in system.groups)])
    return _Lags(_with_stays(_with_counted_triggers(system, new_name), new_name), new_name).unfolded()


def without_bookkeeping(system: System) -> System:
    """A stochastic run keeps a queue for each exact stay instead."""
    books = {state.name for stay in system.stays for state in (stay.arrivals, stay.surviving)}
    flows = tuple(flow for flow in system.flows if books.isdisjoint(end.name for end in flow.ends))
    return replace(system, flows=flows) if books else system


def _with_counted_triggers(system: System, new_name: NameMaker) -> System:
    """An event that waits becomes three: one counts its triggers, one acts, and one lets it act again."""
    events, states = [], list(system.states)
    for k, event in enumerate(system.events, 1):
        if event.delay is None:
            events.append(event)
            continue
        triggered, fired, cleared = (
            State(new_name(f"event_{k}_{wish}"), event.trigger.indices, ZERO, False, span=event.span)
            for wish in ("triggered", "fired", "cleared")
        )
        is_due = Compare((">",), (Delayed(triggered.ref, event.delay), fired.ref))
        is_ready, has_fired = (Compare((relation,), (fired.ref, cleared.ref)) for relation in ("<=", ">"))
        events += [
            replace(event, actions=(_counting(triggered),), delay=None),
            Event(False, all_of([is_due, is_ready]), None, (*event.actions, _counting(fired)), span=event.span),
            Event(False, has_fired, None, (_counting(cleared),), span=event.span),
        ]
        states += [triggered, fired, cleared]
    return replace(system, states=tuple(states), events=tuple(events))


def _counting(count: State) -> Assignment:
    return Assignment(count.ref, add((count.ref, ONE)))


def _with_stays(system: System, new_name: NameMaker) -> System:
    exact = [flow for flow in system.flows if flow.is_exact]
    stays: dict[str, Stay] = {}
    for flow in exact:
        held = system.definitions[flow.origins[0].state.name]
        if held.name not in stays:
            arrivals, surviving = (
                State(new_name(f"{held.name}_{wish}"), held.indices, ZERO, False, span=flow.span)
                for wish in ("arrivals", "surviving")
            )
            due = Lagged(
                new_name(f"{held.name}_due"), held.indices, ZERO, False, arrivals.ref, flow.wait, span=flow.span
            )
            exits = tuple(each.name for each in exact if each.origins[0].state.name == held.name)
            stays[held.name] = Stay(held.name, exits, arrivals, surviving, due)

    def leaving(flow: Flow) -> Flow:
        origin = flow.origins[0].state
        stay = stays[origin.name]
        rate = multiply((flow.share, *(Ref(each.name, origin.subscripts) for each in (stay.due, stay.surviving))))
        return replace(flow, value=only_within_groups(rate, flow.ends))

    def with_arrivals(action: Flow | Assignment) -> Flow | Assignment:
        if isinstance(action, Assignment):
            return action
        entering = [(stays[end.name], end, number) for end, number in action.targets if end.name in stays]
        counted = (Term(Ref(stay.arrivals.name, end.subscripts), number) for stay, end, number in entering)
        return replace(action, targets=(*action.targets, *counted))

    ways_out = {flow.origins[0].state.name: flow for flow in exact}
    bookkeeping = [
        _bookkeeping(stays[end.name], ways_out[end.name], flow, end, change, new_name)
        for flow in system.flows
        # Those whom an exact stay puts back, as in `X -> 2 X`, begin a new one.
        for end, change in (flow.targets if flow.is_exact else flow.changes.items())
        if end.name in stays
    ]
    added = (state for stay in stays.values() for state in (stay.arrivals, stay.surviving))
    return replace(
        system,
        states=(*system.states, *added, *(stay.due for stay in stays.values())),
        flows=(*(leaving(flow) if flow.is_exact else flow for flow in system.flows), *bookkeeping),
        events=tuple(replace(event, actions=tuple(map(with_arrivals, event.actions))) for event in system.events),
        stays=tuple(stays.values()),
    )


def _bookkeeping(stay: Stay, way_out: Flow, flow: Flow, end: Ref, change: float, new_name: NameMaker) -> Flow:
    """What a flow into the compartment adds to its arrivals, or another way out takes from its survival."""
    surviving, count = Ref(stay.surviving.name, end.subscripts), Number(float(change))
    if change > 0:
        target, rate = Ref(stay.arrivals.name, end.subscripts), multiply((count, flow.ref), (surviving,))
    else:
        target, rate = surviving, multiply((count, _thinning(flow.value, end, surviving)))
    # In the last element of a group, a stay that leads along the group never ends, and needs no bookkeeping.
    if conditions := within_group(pick for each in way_out.ends for pick in each.subscripts):
        has_exit = reindex(all_of(conditions), dict(zip(way_out.indices, end.subscripts, strict=True)))
        rate = Conditional(has_exit, rate, ZERO)
    rate = only_within_groups(rate, [end])
    return Flow(new_name(f"{target.name}_by_{flow.name}"), flow.indices, rate, (), (Term(target),), span=flow.span)


def _thinning(rate: Expr, compartment: Ref, surviving: Ref) -> Expr:
    """The rate for each head, times the survival. Cancelling keeps it smooth where the compartment is empty."""
    if isinstance(rate, Conditional):
        return Conditional(rate.condition, *(_thinning(each, compartment, surviving) for each in rate.children[1:]))
    if isinstance(rate, Add):
        return rate.map(lambda term: _thinning(term, compartment, surviving))
    return rate if rate == ZERO else share_of(rate, compartment, surviving)


class _Lags:
    def __init__(self, system: System, new_name: NameMaker) -> None:
        self._system, self._new_name = system, new_name
        self._added: dict[tuple[Ref, Expr], Lagged | Let] = {}

    def unfolded(self) -> System:
        system = self._system.rewritten(lambda expr, _: self._now(expr))
        observations = tuple(
            replace(each, distribution=replace(each.distribution, arguments=tuple(map(self._now, arguments))))
            for each in system.observations
            for arguments in [each.distribution.arguments]
        )
        return replace(
            system,
            states=(*system.states, *(each for each in self._added.values() if isinstance(each, Lagged))),
            lets=(*system.lets, *(each for each in self._added.values() if isinstance(each, Let))),
            observations=observations,
        )

    def _now(self, expr: Expr) -> Expr:
        return self._earlier(expr.value, expr.lag) if isinstance(expr, Delayed) else expr.map(self._now)

    def _earlier(self, expr: Expr, lag: Expr) -> Expr:
        if self._system.is_constant(expr):
            return expr
        match expr:
            case Ref("t"):
                return subtract(TIME, lag)
            case Ref():
                return self._reference(expr, lag)
            case Delayed(value, inner):
                return self._earlier(value, add((lag, inner)))
            case Input():
                return replace(expr, lag=add((expr.lag, lag)))
            case Sum(over, body) if not set(over).isdisjoint(lag.indices):
                # The sum must not capture an index of the lag.
                fresh = {index: fresh_index(index, add((body, lag))) for index in over if index in lag.indices}
                body = reindex(body, {old: Subscript(new) for old, new in fresh.items()})
                return Sum(tuple(fresh.get(index, index) for index in over), self._earlier(body, lag))
        return expr.map(lambda child: self._earlier(child, lag))

    def _reference(self, ref: Ref, lag: Expr) -> Expr:
        """With one lag for all elements, every pick from a name shares one array."""
        definition = self._system.definitions[ref.name]
        source = ref if lag.indices else definition.ref
        if (source, lag) not in self._added:
            name, indices = self._new_name(f"{ref.name}_lagged"), Delayed(source, lag).indices
            if isinstance(definition, State):
                self._added[source, lag] = Lagged(name, indices, ZERO, False, source, lag, span=ref.span)
            else:
                value = reindex(definition.value, dict(zip(definition.indices, source.subscripts, strict=True)))
                value = only_within_groups(self._earlier(value, lag), [source])
                self._added[source, lag] = Let(name, indices, value, span=definition.span)
        added = self._added[source, lag]
        return added.ref if lag.indices else Ref(added.name, ref.subscripts)
