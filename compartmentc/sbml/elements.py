"""Writes groups and stages out, so that each element is a name of its own."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from compartmentc.diagnostics import Fault
from compartmentc.ir.expressions import (
    ZERO,
    Applied,
    Choice,
    Compare,
    Conditional,
    Expr,
    Input,
    Logic,
    Number,
    Position,
    Product,
    Ref,
    Sum,
    Table,
    add,
    all_of,
    multiply,
)
from compartmentc.ir.functions import COMPARISONS
from compartmentc.ir.groups import Index, Indices
from compartmentc.ir.inputs import knots_of
from compartmentc.ir.stages import unfold_stages
from compartmentc.ir.system import Assignment, Definition, Event, Flow, Let, Noise, System, Term, with_their_ends
from compartmentc.sbml.identifiers import Identifiers
from compartmentc.sbml.operators import literal, literal_value, truth, written_out
from compartmentc.sbml.reading_math import MOST_NODES
from compartmentc.sbml.writing_functions import divides_the_rest, lambdas, with_calls
from compartmentc.sbml.writing_inputs import input_in_pieces

Places = Mapping[Index, int]


def _each(indices: Indices, fixed: Places | None = None) -> Iterator[dict[Index, int]]:
    free = [index for index in indices if index not in (fixed or {})]
    for positions in product(*(range(index.group.size) for index in free)):
        yield {**(fixed or {}), **dict(zip(free, positions, strict=True))}


class Elements:
    """`labels` gives each id the name that a run's CSV would give it."""

    def __init__(self, written: System) -> None:
        self._system, stored_as = unfold_stages(with_calls(written))
        self._stages = self._system.groups[len(written.groups) :]
        self._written_names = {stored: name for name, stored in stored_as.items()}
        names = [name for name, each in self._system.definitions.items() if not each.indices]
        self.identifiers = Identifiers([*names, *(each.name for each in written.functions)])
        self.lambdas = lambdas(self._system, self.identifiers)
        self.labels: dict[str, str] = {}
        self._ids: dict[tuple[str, tuple[int, ...]], str] = {}
        self._sums: dict[tuple[int, tuple[int, ...]], Let] = {}
        self._shared: dict[Expr, Let] = {}
        self._inputs: dict[Input, Expr] = {}
        self._nodes = 0

    def system(self) -> System:
        """Without events."""
        old = self._system
        self._spend(sum(each.size for each in old.definitions.values()))
        parameters, states, lets, flows = map(self._definitions, (old.parameters, old.states, old.lets, old.flows))
        return replace(old, groups=(), parameters=parameters, states=states, lets=lets, flows=flows, events=())

    def events(self) -> list[list[Event]]:
        """For each event, one for each element of its condition."""
        return [[self._event(event, at) for at in _each(event.trigger.indices)] for event in self._system.events]

    @property
    def shared(self) -> tuple[Let, ...]:
        """The sums and the parts of inputs that several elements or pieces use."""
        return (*self._sums.values(), *self._shared.values())

    def _spend(self, nodes: int) -> None:
        self._nodes += nodes
        if self._nodes > MOST_NODES:
            message = f"with its groups written out, this model is past the limit of {MOST_NODES:,} terms for SBML"
            raise Fault("E002", message, hint="export it with fewer elements in its groups")

    def _definitions(self, old: tuple[Definition, ...]) -> tuple[Any, ...]:
        found = []
        for each in (Let(d.name, d.indices, d.value) if isinstance(d, Noise) else d for d in old):
            for at in _each(each.indices):
                if isinstance(ref := self._ref(each.ref, at), Ref):
                    plain = self._flow(each, at) if isinstance(each, Flow) else each
                    found.append(replace(plain, name=ref.name, indices=(), value=self._plain(each.value, at)))
        return tuple(found)

    def _flow(self, flow: Flow, at: Places) -> Flow:
        def side(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(Term(self._state(state, at), number) for state, number in terms)

        return replace(flow, indices=(), origins=side(flow.origins), targets=side(flow.targets))

    def _event(self, event: Event, fixed: Places) -> Event:
        actions: list[Flow | Assignment] = []
        for ends in with_their_ends(event.actions):
            if isinstance(action := ends[0], Assignment):
                for at in _each(action.target.indices, fixed):
                    actions.append(Assignment(self._state(action.target, at), self._plain(action.value, at)))
                continue
            for at in _each(action.indices, fixed):
                moves = [end for end in ends if isinstance(end, Flow) and self._has_ends(end, at)]
                for k, move in enumerate(moves):
                    branch = move.branch and move.branch._replace(position=k)
                    actions.append(replace(self._flow(move, at), value=self._plain(move.value, at), branch=branch))
        trigger, period, delay, last = (
            expr and self._plain(expr, fixed) for expr in (event.trigger, event.period, event.delay, event.last)
        )
        assert trigger
        return replace(event, trigger=trigger, period=period, delay=delay, last=last, actions=tuple(actions))

    def _positions(self, ref: Ref, at: Places) -> tuple[int, ...] | None:
        """None past the end of a group."""
        positions = tuple(offset + (at[index] if index else 0) for index, offset in ref.subscripts)
        shape = self._system.definitions[ref.name].shape
        return positions if all(0 <= k < size for k, size in zip(positions, shape, strict=True)) else None

    def _has_ends(self, flow: Flow, at: Places) -> bool:
        return all(self._positions(term.state, at) is not None for term in (*flow.origins, *flow.targets))

    def _state(self, ref: Ref, at: Places) -> Ref:
        found = self._ref(ref, at)
        assert isinstance(found, Ref)
        return found

    def _ref(self, ref: Ref, at: Places) -> Expr:
        definition, positions = self._system.definitions[ref.name], self._positions(ref, at)
        if positions is None:
            return ZERO
        if (ref.name, positions) not in self._ids:
            own = dict(zip(definition.indices, positions, strict=True))
            if isinstance(definition, Flow) and not self._has_ends(definition, own):
                return ZERO
            labels = ["stage " * (i.group in self._stages) + str(i.group.elements[k]) for i, k in own.items()]
            label = self._written_names.get(ref.name, ref.name) + f"[{', '.join(labels)}]" * bool(labels)
            identifier = self.identifiers.new(label) if labels else self.identifiers.of(ref.name)
            self._ids[ref.name, positions], self.labels[identifier] = identifier, label
        return Ref(self._ids[ref.name, positions])

    def _plain(self, expr: Expr, at: Places) -> Expr:
        self._spend(1)
        match expr:
            case Ref(name) if name != "t":
                return self._ref(expr, at)
            case Position(index):
                return Number(float(at[index] + index.group.first_number))
            case Table():
                return literal(expr.array[tuple(at[index] for index in expr.axes)])
            case Choice(index, items):
                return self._plain(items[at[index]], at)
            case Sum():
                return self._sum(expr, at)
            case Input():
                return self._input(expr, at)
            case Applied(name, arguments, body):
                if name not in self.lambdas or any(index not in at for each in arguments for index in each.indices):
                    return self._plain(body, at)
                given = tuple(self._plain(each, at) for each in (*arguments, *self.lambdas[name].further))
                return Applied(self.lambdas[name].name, given, self._plain(written_out(body), at))
            case Product(factors, divisors) if factors[1:] and any(divides_the_rest(self._system, f) for f in factors):
                opened = (written_out(f) if divides_the_rest(self._system, f) else f for f in factors)
                return self._plain(multiply(opened, divisors), at)
            case Conditional(condition, then, otherwise):
                test = self._plain(condition, at)
                if isinstance(test, Number):
                    return self._plain(then if test.value else otherwise, at)
                return Conditional(test, self._plain(then, at), self._plain(otherwise, at))
        return _decided(expr.map(lambda child: self._plain(child, at)))

    def _input(self, node: Input, at: Places) -> Expr:
        times, values = zip(*knots_of(node), strict=True)
        node = replace(node, times=times, values=values, over=None).map(lambda child: self._plain(child, at))
        if node.is_plain:
            return node
        if node not in self._inputs:
            self._inputs[node] = self._named(f"{node.kind}_input", input_in_pieces(node, self._named))
        return self._inputs[node]

    def _named(self, wish: str, value: Expr) -> Expr:
        if value not in self._shared:
            self._spend(sum(1 for _ in value.walk()))
            self._shared[value] = Let(self.identifiers.new(wish), (), value)
        return self._shared[value].ref

    def _sum(self, expr: Sum, at: Places) -> Expr:
        free = {index: at[index] for index in expr.indices}
        key = id(expr), tuple(free.values())
        if key not in self._sums:
            total = add(self._plain(expr.body, inner) for inner in _each(expr.over, free))
            if len(free) == len(at):
                return total
            self._sums[key] = Let(self.identifiers.new("sum"), (), total)
        return self._sums[key].ref


def _decided(expr: Expr) -> Expr:
    """A condition on the current element is a matter of numbers by now."""
    if isinstance(expr, Compare) and None not in map(literal_value, expr.operands):
        return literal(all(COMPARISONS[sign](literal_value(a), literal_value(b)) for a, sign, b in expr.links))
    if isinstance(expr, Logic) and expr.operator == "and" and any(isinstance(each, Number) for each in expr.operands):
        undecided = [each for each in expr.operands if not isinstance(each, Number)]
        return ZERO if ZERO in expr.operands else all_of(list(map(truth, undecided))) if undecided else literal(1)
    return expr
