"""The findings about an infection: R0 and what follows from it, R at the start, strains and the final size."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from compartmentc.analysis import epidemic, formulas, strains
from compartmentc.analysis.algebra import Algebra
from compartmentc.analysis.characteristic import Linearised, Unresolved
from compartmentc.analysis.crosschecks import checked_r0
from compartmentc.analysis.elasticities import elasticities
from compartmentc.analysis.equilibria import MOST_STATES, Search
from compartmentc.analysis.field import Field
from compartmentc.analysis.findings import R0, Findings, PeriodicR0, Strain
from compartmentc.analysis.floquet import periodic_r0
from compartmentc.analysis.history import totals_hold_history, with_backlog
from compartmentc.analysis.imports import without_imports
from compartmentc.analysis.infection import Infection
from compartmentc.analysis.next_generation import DoesNotApply, NextGeneration, leading_mode, spectral_radius
from compartmentc.analysis.periods import cycle_of, delays_bear_on_the_cycle
from compartmentc.analysis.simplifications import HISTORY
from compartmentc.analysis.symbolic import formula_text
from compartmentc.analysis.thresholds import critical_share, is_one_population
from compartmentc.analysis.totals import conserved_weights
from compartmentc.diagnostics import listed
from compartmentc.ir.expressions import Array
from compartmentc.ir.groups import element_names


class Reproduction:
    """Fills in `findings`. `resting_states` collects what may be equilibria."""

    def __init__(
        self, field: Field, infection: Infection, values: Mapping[str, Any], findings: Findings, algebra: Algebra
    ) -> None:
        self._written, self._values, self._found, self._algebra = field, values, findings, algebra
        self._note, self._infection = findings.notes.append, infection
        self.field, self._imports = without_imports(field, infection, np.array([field.t]))
        self.generation = NextGeneration(self.field, infection)
        self.resting_states: list[Array] = []

    @contextmanager
    def _or_else(self, lead: str) -> Iterator[None]:
        try:
            yield
        except DoesNotApply as reason:
            self._note(f"{lead}: {reason}.")

    def analyse(self) -> bool:
        """False if this turns out to be no infection."""
        generation, found, y = self.generation, self._found, None
        try:
            is_fed = any(route.name in self._imports and not route.origins for route in self._infection.routes)
            if is_fed and epidemic.spreads_only_in_pairs(generation):
                return False
            y, in_proportion = epidemic.checked_disease_free(generation)
        except DoesNotApply as reason:
            if epidemic.is_predation(generation, reason):
                return False
            self._note(f"There is no R0: {reason}.")
        if self._imports:
            self._note(
                f"Infection also comes in from outside, through {listed(f'`{name}`' for name in self._imports)}. "
                "That was switched off for the disease-free state, the reproduction numbers and the growth rates."
            )
        if y is not None:
            found.disease_free = self.field.named(y)
            if in_proportion:
                self._note("The population never stops growing or shrinking. The disease-free state gives its make-up.")
            self.resting_states += [] if in_proportion else [y]
            with self._or_else("There is no R0"):
                self._at_the_disease_free_state(y)
        with self._or_else("There is no R at the start"):
            self._at_the_start()
        with self._or_else("There is no final size"):
            end = epidemic.final_size(self._written, self._infection)
            found.final_size = self.field.named(end)
            self.resting_states.append(end)
        return True

    def _at_the_start(self) -> None:
        field, found = self.field, self._found
        try:
            new, transitions = self.generation.per_head(field, field.y0)
            found.r_initial = spectral_radius(new, transitions)
        except DoesNotApply as reason:
            if f"There is no R0: {reason}." in found.notes:
                return
            raise
        if self._has_delayed_infected:
            self._note("The growth rate at the start is not given, since with delays it depends on the time before.")
            return
        rate = leading_mode(new - transitions)[0]
        found.growth_rate_initial = rate if abs(rate) > 1e-12 * abs(transitions).max() else 0.0

    @cached_property
    def _has_delayed_infected(self) -> bool:
        field = self.field
        mixed = field.y0 + 0.01 * field.scale * field.is_population
        return bool(field.delayed) and Linearised(field, mixed).has_delays_among(self.generation.infected)

    def _growth_with_delays(self, y: Array, rate_without: float) -> float:
        """A delay changes the size of the growth rate, and never its sign."""
        try:
            roots = Linearised(self.field, np.nan_to_num(y)).roots(self.generation.infected)
        except Unresolved:
            raise DoesNotApply("the delays are too many or too long to find the root that gives it") from None
        if not len(roots):
            raise DoesNotApply("with these delays, a small outbreak is over in a finite time")
        if rate_without and (roots[0].real > 0) != (rate_without > 0):
            raise DoesNotApply("the roots of the characteristic equation contradict R0")
        return float(roots[0].real) if rate_without else 0.0

    def _at_the_disease_free_state(self, y: Array) -> None:
        field, found, generation = self.field, self._found, self.generation
        value, rate = checked_r0(generation, y)
        with self._or_else("There is no growth rate"):
            found.growth_rate = self._growth_with_delays(y, rate) if self._has_delayed_infected else rate
        found.r0 = r0 = R0(value)
        susceptible = field.places(*self._infection.susceptible)
        if field.y0[susceptible].any() > y[susceptible].any():
            self._note("Without infection the susceptible run out, so R0 is 0. R at the start says more here.")
        elif not r0:
            self._note("R0 is 0, as a few infected cause no new cases here. A larger outbreak may still grow.")
        self._thresholds(y, r0)
        formula = self._algebra("R0", field, y, lambda model: formulas.r0_formula(model, generation, y, r0))
        r0.formula = None if formula is None else formula_text(formula)
        if r0:
            found.elasticities, missing = elasticities(field, self._values, r0, partial(epidemic.r0_at, generation))
            for reason, names in missing.items():
                self._note(f"There is no elasticity for {listed(names)}: {reason}.")
        self._strains(y)

    def _thresholds(self, y: Array, r0: float) -> None:
        found, names = self._found, self._infection.susceptible
        shares = {}
        for name in names:
            with self._or_else(f"There is no threshold for {name}"):
                shares[name] = critical_share(self.generation, y, [name], r0)
        found.thresholds = {name: share * found.disease_free[name] for name, share in shares.items() if share}
        if lacking := [name for name, share in shares.items() if not share and r0 > 1 and found.disease_free[name]]:
            self._note(
                f"There is no threshold for {listed(lacking, 'or')}: R stays above 1 even when all of it is immune."
            )
        if any(share and share > 1 for share in shares.values()):
            self._note("A threshold is above its compartment's size. It holds only if the population stays the same.")
        if r0 > 1 and is_one_population(self._infection):
            with self._or_else("There is no herd immunity"):
                share = shares.get(names[0]) if len(names) == 1 else critical_share(self.generation, y, names, r0)
                found.herd_immunity = share and 1 - share
                if not share and len(shares) == len(names) > 1:
                    raise DoesNotApply("R stays above 1 even when all the susceptible are immune")

    def _strains(self, y: Array) -> None:
        field, generation, found = self.field, self.generation, self._found
        lineages = strains.find_strains(generation)
        if len(lineages) > strains.MOST_STRAINS or (lineages and field.size > MOST_STATES):
            self._note(
                f"The {len(lineages):,} strains are too many or too large to compare. R0 is that of the fittest."
            )
            return
        if not lineages:
            return
        weights = conserved_weights(field)
        search, everyone = Search(field, weights), np.concatenate([each.core for each in lineages])
        if holds_history := totals_hold_history(field, weights) or with_backlog(field) is not field:
            self._note(f"The equilibria of single strains are not given: {HISTORY}.")
        residents = []
        # A strain is called after the compartment that its first cases enter.
        entered = generation.infected[generation.matrices(field, np.nan_to_num(y))[0].any(axis=1)]
        for lineage in lineages:
            names, r0 = self._names_at(lineage.core), strains.strain_r0(generation, lineage, y)
            name = (self._names_at(np.intersect1d(lineage.core, entered)) or names)[0]
            rest = None if holds_history else strains.alone(search, lineage, np.setdiff1d(everyone, lineage.core), y)
            state = None if rest is None else field.named(np.where(search.is_counter, np.nan, rest.y))
            found.strains.append(Strain(name, names, r0, state, {}))
            self.resting_states += [rest.y] if rest else []
            if not (rest or holds_history) and r0 > 1:
                self._note(f"No equilibrium was found with {name} alone, so nothing is said of invading it.")
            residents.append(rest)
        for invader, strain in zip(lineages, found.strains, strict=True):
            for resident, other in zip(residents, found.strains, strict=True):
                if other is not strain and resident is not None:
                    with self._or_else(f"There is no invasion number of {strain.name} against {other.name}"):
                        others = np.setdiff1d(everyone, invader.core)
                        strain.invasion[other.name] = strains.invasion_number(generation, invader, others, resident.y)

    def _names_at(self, places: np.ndarray) -> list[str]:
        """Whole compartments by their names, and parts of them by their elements."""
        field, names = self.field, list[str]()
        for state in field.written.states:
            has = np.isin(field.places(state.name), places).reshape(state.size, -1).any(axis=1)
            names += [state.name] if has.all() else np.array(element_names(state.name, state.indices))[has].tolist()
        return names

    def periodic(self, period: float) -> None:
        with self._or_else("There is no R0 over the period"):
            if delays_bear_on_the_cycle(self._written, self._infection):
                raise DoesNotApply("it is not worked out with these delays. Many stages come close to an exact stay")
            cycle = cycle_of(self._written, period)
            field, imports = without_imports(cycle.field, self._infection, cycle.times)
            value = periodic_r0(NextGeneration(field, self._infection), period)
            self._found.r0_periodic = PeriodicR0(value, period)
            self._found.notes += cycle.notes
            if imports and not self._imports:
                self._note("Infection from outside was switched off for R0 over the period.")


def doubling_time(rate: float | None) -> float | None:
    return math.log(2) / rate if rate and rate > 0 else None
