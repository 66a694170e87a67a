"""Writes each stage of a waiting time as a compartment of its own, as a paper would."""

from dataclasses import replace

from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expansion import each_element
from compartmentc.ir.expressions import (
    ZERO,
    Conditional,
    Expr,
    Logic,
    Number,
    Product,
    Ref,
    Sum,
    add,
    all_of,
    multiply,
    reindex,
    total,
)
from compartmentc.ir.groups import Group, Index, Indices, Subscript
from compartmentc.ir.stages import unfold_stages
from compartmentc.ir.system import Flow, NameMaker, State, System, Term

_MOST_STAGES = 12


def stage_by_stage(written: System) -> System:
    """`E` becomes `E_1`, `E_2`, ... With many stages they stay an array."""
    system, stored_as = unfold_stages(written)
    stages = system.groups[len(written.groups) :]
    if not stages or max(group.size for group in stages) > _MOST_STAGES:
        return system
    return _Splitter(system, stages, {stored: name for name, stored in stored_as.items()}).split(written)


class _Splitter:
    def __init__(self, system: System, stages: tuple[Group, ...], written_names: dict[str, str]) -> None:
        self._system, self._stages, self._written_names = system, stages, written_names
        self._new_name = NameMaker([*system.definitions, *(group.name for group in system.groups)])
        self._names: dict[tuple[str, tuple[int, ...]], str] = {}

    def split(self, written: System) -> System:
        states: list[State] = []
        flows: list[Flow] = []
        for state in self._system.states:
            parts = [self._ref(state.ref, picks) for picks in self._each_stage(state.indices)]
            states += [replace(state, name=part.name, indices=part.indices, value=ZERO) for part in parts]
        for flow in self._system.flows:
            for picks in self._each_stage(flow.indices):
                own, rate = self._ref(flow.ref, picks), self._plain(reindex(flow.value, picks))
                ends = [
                    tuple(Term(self._ref(state, picks), n) for state, n in side)
                    for side in (flow.origins, flow.targets)
                ]
                if rate != ZERO:
                    named = replace(flow, name=own.name, indices=own.indices)
                    flows.append(replace(named, value=rate, origins=ends[0], targets=ends[1]))
        lets = tuple(replace(let, value=self._plain(let.value)) for let in self._system.lets)
        return replace(written, states=tuple(states), flows=tuple(flows), lets=lets, events=())

    def _each_stage(self, indices: Indices) -> list[dict[Index, Subscript]]:
        return each_element(tuple(index for index in indices if index.group in self._stages))

    def _ref(self, ref: Ref, picks: dict[Index, Subscript]) -> Ref:
        picked = reindex(ref, picks)
        assert isinstance(picked, Ref)
        axes = self._system.definitions[ref.name].indices if ref.subscripts else ()
        kept = sum(index.group not in self._stages for index in axes)
        key = ref.name, tuple(offset + 1 for _, offset in picked.subscripts[kept:])
        if key[1] and key not in self._names:
            self._names[key] = self._new_name(
                "_".join([self._written_names.get(ref.name, ref.name), *map(str, key[1])])
            )
        return Ref(self._names.get(key, ref.name), picked.subscripts[:kept])

    def _plain(self, expr: Expr) -> Expr:
        match expr:
            case Ref():
                return self._ref(expr, {})
            case Sum(over, body) if any(index.group in self._stages for index in over):
                terms = add(self._plain(reindex(body, picks)) for picks in self._each_stage(over))
                return total(tuple(index for index in over if index.group not in self._stages), terms)
            case Product(factors, (Product((Number(1.0),), rates),)):
                return multiply(map(self._plain, (*factors[:-1], *rates, factors[-1])))
            case Conditional(condition, then, otherwise):
                tests = (
                    condition.operands if isinstance(condition, Logic) and condition.operator == "and" else (condition,)
                )
                if not all(Evaluator(self._system)(test)[0] for test in tests if not (test.names or test.indices)):
                    return self._plain(otherwise)
                open_tests = [self._plain(test) for test in tests if test.names or test.indices]
                return (
                    Conditional(all_of(open_tests), self._plain(then), self._plain(otherwise))
                    if open_tests
                    else self._plain(then)
                )
        return expr.map(self._plain)
