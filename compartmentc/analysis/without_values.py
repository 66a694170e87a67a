"""The formulas of a model whose parameters have no values.

The algebra is checked against numbers, so the parameters get arbitrary ones. None of those is shown.
"""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from compartmentc.analysis import epidemic, formulas
from compartmentc.analysis.algebra import Algebra
from compartmentc.analysis.closed_forms import add_general_solution
from compartmentc.analysis.crosschecks import checked_r0
from compartmentc.analysis.equilibria import Search
from compartmentc.analysis.field import Field
from compartmentc.analysis.findings import R0, Equilibrium, Findings
from compartmentc.analysis.history import totals_hold_history, with_backlog
from compartmentc.analysis.infection import find_infection
from compartmentc.analysis.next_generation import DoesNotApply
from compartmentc.analysis.simplifications import HISTORY, NO_CLOSED_FORM, simplifications
from compartmentc.analysis.symbolic import MOST_STATES, SymbolicModel, formula_text, named_formulas
from compartmentc.analysis.totals import conserved_weights
from compartmentc.diagnostics import OptionError, listed
from compartmentc.diagnostics.errors import collected_warnings
from compartmentc.diagnostics.recursion import deep_recursion
from compartmentc.ir.expressions import Call, Compare, Expr
from compartmentc.ir.system import Definition, System
from compartmentc.simulation.simulator import Simulator

_SIZE = re.compile(r"[NK](_?\w)?|pop\w*")


def unset_parameters(system: System, values: Mapping[str, Any]) -> list[str]:
    given = {str(key).partition("[")[0].strip() for key in values}
    return [each.name for each in system.parameters if each.required and each.name not in given]


def stand_ins(simulator: Simulator, values: Mapping[str, Any], unset: list[str]) -> dict[str, Any]:
    """Unrelated numbers: shares below 1, and sizes that leave no initial value below 0."""
    system, random = simulator.spec.system, np.random.default_rng(0)
    small = {name: round(random.uniform(0.11, 0.29), 4) for name in unset}
    found = {**values, **{name: value * (1e4 if _SIZE.fullmatch(name) else 1) for name, value in small.items()}}
    with suppress(OptionError), collected_warnings():
        simulator.start_from(found)
        return found
    in_the_start = {each.name for each in system.needed_by((state.value for state in system.states), (Definition,))}
    return {**found, **{name: 1e7 * small[name] for name in unset if name in in_the_start}}


@deep_recursion()
def add_formulas(field: Field, values: Mapping[str, Any], unset: list[str], found: Findings) -> None:
    system, note = field.written, found.notes.append
    verb = "has" if len(unset) == 1 else "have"
    note(f"{listed(f'`{name}`' for name in unset)} {verb} no value, so there are only formulas. `--set` gives numbers.")
    rates: list[Expr] = [flow.ref for flow in system.flows]
    is_switch = (
        isinstance(n, Compare) or (isinstance(n, Call) and n.function in ("min", "max", "abs"))
        for n in (field.delayed or system).nodes_under(rates)
    )
    if field.varies_with_time or any(is_switch) or field.size > MOST_STATES:
        note(f"Formulas without values need at most {MOST_STATES} states, and rates with no `t`, `if`, `min` or `max`.")
        return
    found.notes += simplifications(field)
    algebra = Algebra(values, note, True)
    # With no initial values either, they are `S_0`, `I_0` and so on.
    has_no_start = not field.y0.any()
    field = field.with_arbitrary_start() if has_no_start else field
    if infection := find_infection(field):
        try:
            generation = epidemic.generation_of(field, infection)
            y = epidemic.checked_disease_free(generation).y
            r0 = checked_r0(generation, y)[0]
        except DoesNotApply as reason:
            note(f"There is no R0: {reason}.")
        else:
            found.infected = list(infection.infected)
            formula = algebra(
                "R0", generation.field, y, lambda m: formulas.r0_formula(m, generation, y, r0), has_no_start
            )
            if formula is None:
                note("No short formula was found for R0.")
            else:
                found.r0 = R0(math.nan)
                found.r0.formula = formula_text(formula)
    weights = conserved_weights(field)
    search = Search(field, weights)
    if totals_hold_history(field, weights) or with_backlog(field) is not field:
        note(f"There are no formulas for the equilibria: {HISTORY}.")
    elif not algebra(
        "the equilibria", field, field.y0, lambda model: _add_equilibria(model, search, found), has_no_start
    ):
        note("Algebra did not find all equilibria. Some may form a continuum, or have no short formula.")
    if found.equilibria:
        note("An equilibrium exists only for values at which none of its compartments is negative.")
    if field.delayed:
        note(NO_CLOSED_FORM)
    elif not system.events:
        add_general_solution(field, algebra, found)


def _add_equilibria(model: SymbolicModel, search: Search, found: Findings) -> bool:
    field, is_complete, seen = model.field, True, list[Any]()
    for solution in formulas.each_solution(model, search):
        is_complete &= solution is not None
        if solution is None or any(np.allclose(solution.y, other) for other in seen):
            continue
        seen.append(solution.y)
        is_impossible = any(
            f.is_negative for f, counts in zip(solution.formulas, field.is_population, strict=True) if counts
        )
        texts = named_formulas(field, [model.tidied(formula) for formula in solution.formulas])
        is_complete &= bool(texts)
        if texts and not is_impossible:
            counters = {each.name for each in field.written.states if search.is_counter[field.places(each.name)].any()}
            texts = {name: text for name, text in texts.items() if name.partition("[")[0] not in counters}
            is_endemic = bool(solution.y[field.places(*found.infected)].any())
            found.equilibria.append(Equilibrium({}, texts, (), is_endemic, None, "unknown", None, False))
    found.equilibria.sort(key=lambda each: not each.endemic)
    return is_complete and bool(seen)
