"""Runs each analysis that applies to a model: numbers first, and then formulas for as long as time allows."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from compartmentc.analysis import epidemic, formulas, symbolic
from compartmentc.analysis.closed_forms import closed_form
from compartmentc.analysis.deadline import OutOfTime, within
from compartmentc.analysis.elasticities import elasticities
from compartmentc.analysis.equilibria import MOST_STATES, Rest, Search, is_same
from compartmentc.analysis.field import Field
from compartmentc.analysis.findings import R0, Equilibrium, Findings
from compartmentc.analysis.infection import find_infection
from compartmentc.analysis.next_generation import DoesNotApply, NextGeneration
from compartmentc.analysis.settling import settled
from compartmentc.analysis.symbolic import SymbolicModel, formula_text, number
from compartmentc.analysis.totals import conserved_weights
from compartmentc.checks.doubts import doubt_text
from compartmentc.diagnostics import listed
from compartmentc.ir.expressions import Array
from compartmentc.ir.groups import element_names
from compartmentc.ir.limits import deep_recursion

T = TypeVar("T")

_SECONDS_FOR_A_FORMULA = 1.7
_SECONDS_FOR_THE_EPIDEMIC = 60


class Analyser:
    """Fills in `findings`. Without `uses_algebra` it gives numbers alone, and sooner."""

    def __init__(self, field: Field, values: Mapping[str, Any], findings: Findings, uses_algebra: bool = True) -> None:
        self.field, self._values, self._found = field, values, findings
        self._uses_algebra = uses_algebra and field.size <= symbolic.MOST_STATES
        self.generation: NextGeneration | None = None
        self._resting_states: list[Array] = []
        self._note = findings.notes.append

    def analyse(self) -> None:
        field = self.field
        if field.varies_with_time:
            self._note(f"The rates vary with time. They were frozen at {field.system.clock.describe(field.t)}.")
        if field.written.events:
            self._note("Events were left out, so what they set keeps its initial value.")
        with deep_recursion():
            try:
                within(_SECONDS_FOR_THE_EPIDEMIC, self._epidemic)
            except OutOfTime:
                self._note(f"The analysis of the epidemic was stopped after {_SECONDS_FOR_THE_EPIDEMIC} seconds.")
            if field.size > MOST_STATES:
                self._note(f"Equilibria are not searched for in a model of more than {MOST_STATES} states.")
                return
            self._equilibria()
            if not (field.varies_with_time or field.written.events):
                self._closed_form()
        if self._found.growth_rate and self._found.growth_rate > 0:
            self._found.doubling_time = math.log(2) / self._found.growth_rate

    def _by_algebra(self, what: str, at: Array, work: Callable[[SymbolicModel], T]) -> T | None:
        if not self._uses_algebra:
            return None
        set_by_caller = {key.partition("[")[0].strip() for key in self._values}
        try:
            return within(_SECONDS_FOR_A_FORMULA, lambda: work(SymbolicModel(self.field, at, set_by_caller)))
        except OutOfTime:
            self._note(f"The algebra for {what} took too long and was stopped, so formulas are missing there.")
        except Exception:  # SymPy declines in many ways, and the numbers stand without it
            pass
        return None

    def _epidemic(self) -> None:
        field, found = self.field, self._found
        infection = find_infection(field)
        for flow in field.written.transfers:
            is_involved = not infection or any(state.name in infection.infected for state in flow.changes)
            if flow.doubt and not flow.doubt.only_noise and is_involved:
                self._note(f"R0 rests on the flows of the equations, and {doubt_text(field.written, flow)}.")
        if infection is None:
            self._note("No flow spreads an infection, so there is no R0. If one does, add a line like `infected E, I`.")
            return
        found.infected = list(infection.infected)
        if epidemic.is_too_large(field, infection):
            count = len(field.places(*infection.infected))
            self._note(f"There is no R0: with {count:,} infected states the matrix is too large.")
            return
        self.generation = generation = NextGeneration(field, infection)
        try:
            self._reproduction(generation)
        except DoesNotApply as reason:
            if not field.written.infected and epidemic.is_no_infection(generation, reason):
                self._note(
                    f"{listed(found.infected)} grows on another compartment, but is no infection: there is no R0."
                )
                self.generation, found.infected = None, []
                return
            self._note(f"There is no R0: {reason}.")
        with suppress(DoesNotApply):
            epidemic.refuse_imports(generation, field, generation.returned(field.y0))
            found.r_initial = generation.number(field, field.y0)
        try:
            end = epidemic.final_size(field, infection)
            found.final_size = field.named(end)
            self._resting_states.append(end)
        except DoesNotApply as reason:
            self._note(f"There is no final size: {reason}.")

    def _reproduction(self, generation: NextGeneration) -> None:
        field, found, infection = self.field, self._found, generation.infection
        y, in_proportion = epidemic.disease_free(generation, field)
        if in_proportion:
            self._note("The population never stops growing or shrinking. The disease-free state gives its make-up.")
        found.disease_free = field.named(y)
        if (
            infection.susceptible
            and field.y0[field.places(*infection.susceptible)].any() > y[field.places(*infection.susceptible)].any()
        ):
            self._note("Without infection the susceptible run out, so R0 is 0. R at the start says more here.")
        self._resting_states += [] if in_proportion else [y]
        found.growth_rate = epidemic.growth_rate(generation, y)
        found.r0 = r0 = R0(generation.number(field, y))
        shares = {name: epidemic.critical_share(generation, y, [name], r0) for name in infection.susceptible}
        found.thresholds = {name: share * found.disease_free[name] for name, share in shares.items() if share}
        if r0 > 1 and epidemic.is_one_population(infection):
            names = infection.susceptible
            share = shares[names[0]] if len(names) == 1 else epidemic.critical_share(generation, y, names, r0)
            found.herd_immunity = share and 1 - share
        pair = self._by_algebra("R0", y, lambda model: (model, formulas.r0_formula(model, generation, y, r0)))

        def r0_of(other: Field) -> float:
            if pair and pair[1] is not None:
                return float(pair[1].xreplace({symbol: number(other.p[k]) for symbol, k in pair[0].places.items()}))
            return generation.number(other, epidemic.disease_free(generation, other).y)

        if pair and pair[1] is not None:
            r0.formula = formula_text(pair[1])
        if r0:
            found.elasticities = elasticities(field, self._values, r0_of)
            if missing := [each.name for each in field.system.parameters if each.name not in found.elasticities]:
                self._note(f"No elasticity was found for {listed(missing)}.")

    @cached_property
    def weights(self) -> Array:
        return conserved_weights(self.field)

    def _equilibria(self) -> None:
        field, found = self.field, self._found
        search = Search(field, self.weights)
        if search.is_counter.all():
            return
        solutions: list[formulas.Solution] = []
        is_complete = self._by_algebra(
            "the equilibria", field.y0, lambda m: formulas.equilibrium_formulas(m, search, solutions)
        )
        end = None if found.final_size else settled(field, field.y0)
        hints = self._resting_states + ([end] if isinstance(end, np.ndarray) else [])
        is_infected = np.isin(np.arange(field.size), field.places(*found.infected))
        rests = search.find(hints, [each.y for each in solutions], is_infected)
        rests.sort(key=lambda rest: (not rest.y[is_infected].any(), not rest.is_stable, -np.count_nonzero(rest.y)))
        for rest in rests:
            matching = [each.formulas for each in solutions if is_same(each.y, rest.y, field.scale)]
            found.equilibria.append(self._described(rest, search, matching[0] if matching else (), is_infected))
        if solutions and solutions[0].given:
            equalities = listed(f"{one} = {other}" for one, other in solutions[0].given.items())
            self._note(f"The formulas of the equilibria take {equalities}, which keeps the total constant.")
        if any(rest.in_continuum for rest in rests):
            self._note("The equilibria form a continuum. Only some of its points are listed.")
        is_known = [
            rest.in_continuum or any(is_same(each.y, rest.y, field.scale) for each in solutions) for rest in rests
        ]
        if not (is_complete and all(is_known)):
            self._note("The search for equilibria was numerical, and may not be complete.")
        if counters := [each.name for each in field.written.states if search.is_counter[field.places(each.name)].any()]:
            self._note(f"The equilibria leave out what only counts up and affects no rate: {listed(counters)}.")

    def _described(self, rest: Rest, search: Search, parts: Any, is_infected: np.ndarray) -> Equilibrium:
        state = self.field.named(np.where(search.is_counter, np.nan, rest.y))
        texts = {name: text for name, text in self._named_formulas(parts).items() if name in state}
        is_endemic = bool(rest.y[is_infected].any())
        return Equilibrium(
            state, texts, rest.eigenvalues, is_endemic, rest.is_stable, rest.kind, rest.period, rest.in_continuum
        )

    def _named_formulas(self, parts: Any, shift: Callable[[Any], Any] = lambda formula: formula) -> dict[str, str]:
        """Empty unless all of them are short."""
        texts = {}
        for state in self.field.written.states if len(parts) else ():
            elements = self.field.by_element(state.name, np.array(parts, dtype=object))
            for name, formula in zip(
                [state.name, *element_names(state.name, state.indices)], [sum(elements), *elements], strict=True
            ):
                texts[name] = formula_text(shift(formula))
        return texts if all(len(text) <= formulas.LONGEST for text in texts.values()) else {}

    def _closed_form(self) -> None:
        field, found = self.field, self._found
        solution = self._by_algebra("a closed form", field.y0, lambda model: closed_form(model, self.weights))
        if solution is None:
            return
        elapsed = {symbolic.TIME: symbolic.TIME - number(field.t)}
        found.closed_form = self._named_formulas(solution.formulas, lambda formula: formula.xreplace(elapsed))
        if found.closed_form and not solution.is_general:
            self._note("The closed form rests on these parameter values, such as a zero or two that are equal.")
        if not found.infected and field.size == 1:
            found.growth_rate = solution.rate
