"""Unfolds waiting times: a staged compartment becomes an array of stages, and its name becomes their sum."""

from dataclasses import replace
from typing import NamedTuple

from compartmentc.ir.expressions import (
    ONE,
    ZERO,
    Compare,
    Conditional,
    Expr,
    Number,
    Position,
    Product,
    Ref,
    Sum,
    all_of,
    multiply,
    within_group,
)
from compartmentc.ir.groups import Group, Index, Subscript, subscripts_of
from compartmentc.ir.system import Assignment, BranchTotal, Flow, Let, NameMaker, State, System, Term


class Unfolded(NamedTuple):
    system: System
    # The state or flow that holds a staged name's elements, with the stages as its last axes.
    stored_as: dict[str, str]


def unfold_stages(system: System) -> Unfolded:
    if all(flow.stages == 1 for flow in system.flows):
        return Unfolded(system, {})
    unfolder = _Unfolder(system)
    return Unfolded(unfolder.unfold(), unfolder.stored_as)


class _Unfolder:
    def __init__(self, system: System) -> None:
        self.system = system
        self.new_name = NameMaker([*system.definitions, *(group.name for group in system.groups)])
        self.stored_as: dict[str, str] = {}
        self.stage: dict[str, Index] = {}
        self.sums: list[Let] = []
        for flow in system.flows:
            name = flow.origins[0].state.name if flow.stages > 1 else None
            if name and name not in self.stage:
                group = Group(self.new_name(f"{name}_stage"), range(1, flow.stages + 1))
                self.stage[name] = Index(group.name, group)
                self.stored_as[name] = self.new_name(f"{name}_stages")

    def unfold(self) -> System:
        states = tuple(map(self._state, self.system.states))
        flows = tuple(new for flow in self.system.flows for new in self._flows(flow))
        events = tuple(replace(event, actions=tuple(map(self._action, event.actions))) for event in self.system.events)
        groups = (*self.system.groups, *(index.group for index in self.stage.values()))
        lets = (*self.sums, *map(self._let, self.system.lets))
        return replace(self.system, groups=groups, states=states, lets=lets, flows=flows, events=events)

    def _let(self, let: Let) -> Let:
        flow = self.system.definitions[let.first_end] if isinstance(let, BranchTotal) else None
        if not isinstance(flow, Flow):
            return let
        last = self._at(flow.origins[0].state, Subscript(None, flow.stages - 1)) if flow.stages > 1 else None
        rate = multiply((Number(float(flow.stages)), last), (flow.wait,)) if last else let.value
        return Let(let.name, let.indices, rate, span=let.span)

    def _at(self, state: Ref, stage: Subscript) -> Ref:
        return Ref(self.stored_as[state.name], (*state.subscripts, stage)) if state.name in self.stage else state

    def _in_first_stage(self, name: str, value: Expr) -> Expr:
        return Conditional(Compare(("==",), (Position(self.stage[name]), ONE)), value, ZERO)

    def _state(self, state: State) -> State:
        if state.name not in self.stage:
            return state
        stage = self.stage[state.name]
        initial = self._in_first_stage(state.name, state.value)
        staged = replace(state, name=self.stored_as[state.name], indices=(*state.indices, stage), value=initial)
        self.sums.append(Let(state.name, state.indices, Sum((stage,), staged.ref), span=state.span))
        return staged

    def _flows(self, flow: Flow) -> list[Flow]:
        if flow.stages > 1:
            return self._progress_and_exit(flow)
        drawn = self._drawn_in_proportion(flow)
        if drawn.indices == flow.indices:
            return [drawn]
        name = self.stored_as[flow.name] = self.new_name(f"{flow.name}_stages")
        summed = Sum(drawn.indices[len(flow.indices) :], Ref(name, subscripts_of(drawn.indices)))
        self.sums.append(Let(flow.name, flow.indices, summed, span=flow.span))
        return [replace(drawn, name=name)]

    def _arrivals(self, flow: Flow) -> tuple[Term, ...]:
        return tuple(Term(self._at(state, Subscript(None)), number) for state, number in flow.targets)

    def _progress_and_exit(self, flow: Flow) -> list[Flow]:
        origin = flow.origins[0].state
        stage = self.stage[origin.name]
        here, ahead = self._at(origin, Subscript(stage)), self._at(origin, Subscript(stage, 1))
        last = self._at(origin, Subscript(None, flow.stages - 1))
        ends = [subscript for term in (*flow.origins, *flow.targets) for subscript in term.state.subscripts]

        def leaving(state: Expr, conditions: list[Expr]) -> Expr:
            rate = multiply((Number(float(flow.stages)), state), (flow.wait,))
            return Conditional(all_of(conditions), rate, ZERO) if conditions else rate

        progress = Flow(
            self.new_name(f"{origin.name}_progress"),
            (*flow.indices, stage),
            leaving(here, within_group([*(() if flow.branch else ends), Subscript(stage, 1)])),
            (Term(here),),
            (Term(ahead),),
            span=flow.span,
        )
        rate = leaving(multiply((flow.share, last)), within_group(ends))
        way_out = replace(flow, value=rate, origins=(Term(last),), targets=self._arrivals(flow), stages=1, wait=ONE)
        return [way_out] if flow.is_later_end else [progress, way_out]

    def _drawn_in_proportion(self, flow: Flow) -> Flow:
        """Each stage gives its share. Whoever stays in the compartment, or only changes group, keeps their stage."""
        rate, indices = flow.value, flow.indices
        origins, targets = list(flow.origins), list(flow.targets)
        for k, (state, number) in enumerate(flow.origins):
            if state.name not in self.stage:
                continue
            stage = self.stage[state.name]
            while stage in indices:
                stage = Index(stage.name + "'", stage.group)
            indices += (stage,)
            origins[k] = Term(self._at(state, Subscript(stage)), number)
            rate = share_of(rate, state, origins[k].state)
            stayer = next((j for j, term in enumerate(targets) if term.state.name == state.name), None)
            if stayer is not None:
                target, arriving = targets[stayer]
                targets[stayer] = Term(self._at(target, Subscript(stage)), min(number, arriving))
                if arriving > number:
                    targets.append(Term(self._at(target, Subscript(None)), arriving - number))
        arrivals = self._arrivals(replace(flow, targets=tuple(targets)))
        return replace(flow, indices=indices, value=rate, origins=tuple(origins), targets=arrivals)

    def _action(self, action: Flow | Assignment) -> Flow | Assignment:
        if isinstance(action, Flow):
            return self._drawn_in_proportion(action)
        whole = action.target
        if whole.name not in self.stage:
            return action
        part = self._at(whole, Subscript(self.stage[whole.name]))
        scaled = share_of(action.value, whole, part)
        value = Conditional(Compare(("!=",), (whole, ZERO)), scaled, self._in_first_stage(whole.name, action.value))
        return replace(action, target=part, value=value)


def share_of(amount: Expr, whole: Ref, part: Ref) -> Expr:
    """`amount * part/whole`, cancelled where the amount is per capita."""
    factors, divisors = (list(amount.factors), amount.divisors) if isinstance(amount, Product) else ([amount], ())
    if whole not in factors:
        return multiply((amount, part), (whole,))
    factors[factors.index(whole)] = part
    return multiply(factors, divisors)
