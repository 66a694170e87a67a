"""Remarks on a run that is allowed, but looks like one of a beginner's classic slips."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compartmentc.diagnostics import listed
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Array, Product
from compartmentc.ir.system import Flow, System
from compartmentc.simulation.program import Program
from compartmentc.simulation.start import Start
from compartmentc.solvers.contract import Task

_POPULATION_NAME = re.compile(r"N(_\w+|[a-z0-9]|tot|total|pop)?|(?i:pop|population|total)")
_FAR_FROM_THE_TOTAL = 0.1
# Measles, the most infectious of common diseases, has an R0 below 20.
_MOST_CASES_FROM_ONE = 50
_MOST_FLOWS = 500


class _Contact(NamedTuple):
    """A flow from one compartment to another, at a rate that rises with a third or with its target."""

    flow: Flow
    origin: str
    drivers: list[str]
    divisors: set[str]


def remarks(program: Program, start: Start, task: Task) -> list[str]:
    found, names = _slips(program, start, task), [f"`{noise.name}`" for noise in program.system.noises]
    if names and not task.runs:
        subject = (
            f"noise {names[0]} is at its mean" if len(names) == 1 else f"noises {listed(names)} are at their means"
        )
        found.append(f"The {subject} in this run. For chance, use the method `sde`, `langevin` or `tau`.")
    return found


def _slips(program: Program, start: Start, task: Task) -> list[str]:
    system = program.system
    if len(system.transfers) > _MOST_FLOWS:
        return []
    # The spec's own states, with any stages added up.
    evaluate = Evaluator(program.unfolded, task.start, start.y0, start.p)
    judge = _Judge(system, np.concatenate([evaluate(each.ref).ravel() for each in system.states]), start.p, task)
    found = [*judge.nobody_infected(), *judge.missing_division(), *judge.wrong_population()][:2]
    if dict(system.settings).keys() & {"dt", "method"} == {"dt"} and task.method == "auto":
        found.append("The spec's `dt` was not used, as the solver chose its own steps. `method = rk4` would use it.")
    return found


class _Judge:
    def __init__(self, system: System, y0: Array, p: Array, task: Task) -> None:
        self._system, self._y0, self._p, self._task = system, y0, p, task
        self._sizes = {each.name: float(y0[system.slices[each.name]].sum()) for each in system.compartments}
        self._contacts = list(self._each_contact())

    def _each_contact(self) -> Iterator[_Contact]:
        system = self._system
        for flow in system.transfers:
            origins = [state.name for state, change in flow.changes.items() if change < 0]
            above = system.above_the_line(flow.value)
            if len(origins) == 1 and flow.targets and origins[0] in above:
                drivers = [name for name in system.in_order(above) if name in self._sizes and name != origins[0]]
                products = [node for node in system.nodes_under([flow.value]) if isinstance(node, Product)]
                divisors = {name for node in products for divisor in node.divisors for name in divisor.names}
                yield from [_Contact(flow, origins[0], drivers, divisors)] if drivers else []

    def _rates(self, y: Array) -> dict[str, float]:
        evaluate = Evaluator(self._system, self._task.start, y, self._p)
        return {flow.name: float(evaluate(flow.ref).sum()) for flow in self._system.transfers}

    def _with_one_more(self, names: list[str]) -> Array:
        y = self._y0.copy()
        for place in (self._system.slices[name] for name in names):
            y[place] += 1 / (place.stop - place.start)
        return y

    def nobody_infected(self) -> Iterator[str]:
        """Nothing can reach the compartments that drive the contacts, whatever the other compartments come to hold."""
        system = self._system
        empty = {name for contact in self._contacts for name in contact.drivers if not self._sizes[name]}
        if not empty or system.events or system.variables:
            return
        filled = [name for name, size in self._sizes.items() if size]
        while True:
            rates = self._rates(self._with_one_more(filled))
            running = [flow for flow in system.transfers if rates[flow.name] or self._may_start_later(flow, filled)]
            reached = {state.name for flow in running for state in flow.changes} - set(filled)
            if not reached:
                break
            filled += system.in_order(reached)
        if not any(contact.flow in running for contact in self._contacts) and (
            idle := system.in_order(empty - {*filled})
        ):
            names, verb = listed(f"`{name}`" for name in idle), "is" if len(idle) == 1 else "are"
            yield f"Nobody is infected: {names} {verb} 0 at the start. Start with some, as in `{idle[0]} = 1`."

    def _may_start_later(self, flow: Flow, filled: list[str]) -> bool:
        """With time in its rate, a flow can be judged only by an empty compartment that is a factor of the whole."""
        if flow.name not in self._system.follows_time:
            return False
        factors = flow.value.factors if isinstance(flow.value, Product) else (flow.value,)
        return not any(getattr(factor, "name", None) in self._sizes.keys() - filled for factor in factors)

    def missing_division(self) -> Iterator[str]:
        system, total = self._system, sum(self._sizes.values())
        for flow, origin, drivers, divisors in self._contacts:
            if any(name in system.follows_compartments or _POPULATION_NAME.fullmatch(name) for name in divisors):
                continue
            before, after = self._rates(self._y0), self._rates(self._with_one_more(drivers[:1]))
            new_cases = after[flow.name] - before[flow.name]
            exits = [f for f in system.transfers if any(s.name == drivers[0] and n < 0 for s, n in f.changes.items())]
            removal = sum(after[each.name] - before[each.name] for each in exits)
            # Without removals, an outbreak that is over in a tiny part of the run is the sign.
            if (
                new_cases > _MOST_CASES_FROM_ONE * max(removal, 10 / (self._task.until - self._task.start))
                and total > 20
            ):
                unit = f"a {system.clock.unit.removesuffix('s')}" if system.clock.unit else "per unit of time"
                yield (
                    f"At the start, each one in `{drivers[0]}` takes {new_cases:,.6g} from `{origin}` {unit}. "
                    f"If the rate of `{flow.name}` is meant to depend on the share who are infected, it lacks `/N`."
                )
            return

    def wrong_population(self) -> Iterator[str]:
        system = self._system
        divisors = system.in_order({name for contact in self._contacts for name in contact.divisors})
        totals = self._population_totals()
        for name in divisors:
            definition = system.definitions[name]
            if _POPULATION_NAME.fullmatch(name) and system.is_constant(definition.ref):
                value = float(Evaluator(system, p=self._p)(definition.ref).sum())
                if not np.isclose(totals, value, rtol=_FAR_FROM_THE_TOTAL, atol=0).any():
                    yield (
                        f"`{name}` is {value:,.10g}, but the compartments add up to {totals[0]:,.10g} at the start. "
                        f"If `{name}` is meant to be their total, change one of the two."
                    )

    def _population_totals(self) -> list[float]:
        """Of all compartments, and then of each set that flows connect, such as the hosts and the vectors."""
        population = {name: frozenset([name]) for name in self._sizes}
        for flow in self._system.transfers:
            joined = frozenset().union(*(population[state.name] for state in flow.changes))
            population.update(dict.fromkeys(joined, joined))
        return [sum(self._sizes[name] for name in names) for names in (self._sizes, *set(population.values()))]
