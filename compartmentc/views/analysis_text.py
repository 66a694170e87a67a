"""The findings of an analysis, for people and as JSON."""

import math
import re
import textwrap
from dataclasses import asdict
from typing import Any

from compartmentc.analysis.findings import Bifurcation, Equilibrium, Findings, Strain
from compartmentc.diagnostics import aligned, shortened
from compartmentc.diagnostics.record import printable
from compartmentc.formats.json_output import finite

_MOST_EIGENVALUES = 6
_MOST_LISTED = 24


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e12 else f"{value:.6g}"


def _state(values: dict[str, float]) -> str:
    """Totals only."""
    pairs = [f"{name} = {_number(value)}" for name, value in values.items() if "[" not in name]
    return ", ".join(pairs[:_MOST_LISTED] + ["..."] * (len(pairs) > _MOST_LISTED))


def _with_formula(value: float, formula: str | None) -> str:
    if math.isnan(value):
        return formula or ""
    is_telling = formula and re.search(r"\b(?!exp\()[^\W\d]", formula)
    return f"{formula} = {_number(value)}" if is_telling else _number(value)


def _length(time: float, unit: str | None) -> str:
    return f"{time:g} {unit.removesuffix('s') if time == 1 else unit}" if unit else f"{time:g}"


def _growth(rate: float | None, doubling: float | None, unit: str | None, where: str) -> str | None:
    units, per_unit = (f" {unit}", f" per {unit[:-1]}") if unit else ("", "")
    doubles = f", doubling in {_number(doubling)}{units}" if doubling else ""
    return None if rate is None else f"{_number(rate)}{per_unit}{doubles}{where}"


def facts(found: Findings, unit: str | None) -> list[list[str]]:
    """A number belongs to the disease-free state unless its name says otherwise."""
    healthy = ", at the disease-free state" * bool(found.disease_free)
    frozen = "" if found.frozen_at is None else f", with the rates of t = {found.frozen_at:g}"
    cycle, initial = found.r0_periodic, found.growth_rate_initial
    is_alike = initial is not None and math.isclose(initial, found.growth_rate or 0, rel_tol=0.05)
    named = {
        "infected": ", ".join(found.infected),
        "R0 over the period": cycle and f"{_number(cycle.value)}, for a period of {_length(cycle.period, unit)}",
        "disease-free state": _state(found.disease_free),
        "R0": None if found.r0 is None else _with_formula(found.r0, found.r0.formula) + frozen,
        "R at the start": None if found.r_initial is None else _number(found.r_initial),
        "threshold": _state(found.thresholds),
        "herd immunity": found.herd_immunity and f"{100 * found.herd_immunity:.4g}% of the susceptible{healthy}",
        "early growth": _growth(found.growth_rate, found.doubling_time, unit, healthy),
        "growth at the start": None if is_alike else _growth(initial, found.doubling_time_initial, unit, ""),
        "left at the end": _state(found.final_size),
        "elasticity of R0": ", ".join(
            f"{name} {value:+.3g}" if value else f"{name} 0" for name, value in found.elasticities.items()
        ),
    }
    return [[name, fact] for name, fact in named.items() if fact]


def paragraphs(found: Findings, unit: str | None) -> list[list[str]]:
    """Each is a heading and its lines."""
    units = f" {unit}" if unit else ""
    blocks = [
        *(_strain(each, found.frozen_at is not None) for each in found.strains),
        *(_equilibrium(e, bool(found.infected), units) for e in found.equilibria),
    ]
    blocks += [_bifurcation(each, found.varied or "", units) for each in found.bifurcations]
    if found.closed_form:
        blocks.append(["closed form", *(f"  {name} = {text}" for name, text in found.closed_form.items())])
    if found.general_solution:
        blocks.append(["general solution", *(f"  {name} = {text}" for name, text in found.general_solution.items())])
    return blocks


def as_text(found: Findings, title: str, unit: str | None) -> str:
    blocks = [[shortened(title)], aligned(facts(found, unit), to_left=True), *paragraphs(found, unit)]
    blocks.append([line for note in found.notes for line in textwrap.wrap(note, 110, subsequent_indent="  ")])
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks if block)


def _strain(each: Strain, is_frozen: bool) -> list[str]:
    lines = [f"R0 = {_number(each.r0)}"]
    lines += [f"equilibrium with this strain alone: {_state(each.equilibrium)}"] if each.equilibrium else []
    for other, value in each.invasion.items():
        verdict = ("can invade" if value > 1 + 1e-6 else "cannot invade") + " at the frozen rates" * is_frozen
        lines.append(f"invasion number against {other} = {_number(value)}, so it {verdict}")
    return [f"strain {each.name}: {shortened(', '.join(each.infected))}", *(f"  {line}" for line in lines)]


def _bifurcation(each: Bifurcation, name: str, units: str) -> list[str]:
    kind = "Hopf" if each.kind == "hopf" else each.kind + " and backward" * each.backward
    lines = [_state(each.state)]
    lines += (
        [f"Oscillations start or stop here, with a period of {_number(each.period)}{units}."] if each.period else []
    )
    lines += ["The endemic branch leaves on the side where the infection cannot invade."] * each.backward
    return [f"bifurcation: {kind}, at {name} = {_number(each.value)}", *(f"  {line}" for line in lines)]


def _equilibrium(each: Equilibrium, has_infection: bool, units: str) -> list[str]:
    if not each.state:
        heading = f"{('endemic ' if each.endemic else 'disease-free ') * has_infection}equilibrium"
        return [heading, *(f"  {name} = {text}" for name, text in each.formulas.items() if "[" not in name)]
    is_unstable = any(value.real > 0 for value in each.eigenvalues)
    is_neutral = each.continuum or each.kind == "centre"
    stability = "stable" if each.stable else "unstable" if is_unstable else "neutral" if is_neutral else "undecided"
    heading = f"{('endemic ' if each.endemic else 'disease-free ') * has_infection}equilibrium: {stability}"
    heading += (
        ", in a continuum" if each.continuum else f", {each.kind}" if each.kind == "degenerate" else f" {each.kind}"
    )
    if each.kind in ("repelling", "singular"):
        verdict = "unstable" if each.kind == "repelling" else "undecided"
        heading = f"{heading.partition(':')[0]}: {verdict}, as a rate has no finite derivative there"
    if each.kind == "unknown":
        heading = f"{heading.partition(':')[0]}: undecided"
    if each.period and each.kind in ("spiral", "centre"):
        heading += f", with a period of {_number(each.period)}{units}"
    totals = [(name, value) for name, value in each.state.items() if "[" not in name]
    states = (
        [f"{name} = {_with_formula(value, each.formulas.get(name))}" for name, value in totals]
        if each.formulas
        else [_state(each.state)]
    )
    upper = [value for value in each.eigenvalues if value.imag >= 0]
    values = [
        f"{value.real:.6g}" + (f" ± {value.imag:.6g}i" if value.imag else "") for value in upper[:_MOST_EIGENVALUES]
    ]
    eigenvalues = [f"eigenvalues {', '.join(values + ['...'] * (len(upper) > len(values)))}"] if values else []
    return [heading, *(f"  {line}" for line in states + eigenvalues)]


def as_json(found: Findings) -> dict[str, Any]:
    document = {name: getattr(found, name) for name in Findings.__dataclass_fields__}
    document["r0"] = None if found.r0 is None else {"formula": found.r0.formula, "value": finite(found.r0.value)}
    document["r0_periodic"] = found.r0_periodic and asdict(found.r0_periodic)
    document["strains"] = [*map(asdict, found.strains)]
    document["bifurcations"] = [*map(asdict, found.bifurcations)]
    document["equilibria"] = [
        {**asdict(each), "eigenvalues": [{"real": value.real, "imag": value.imag} for value in each.eigenvalues]}
        for each in found.equilibria
    ]
    return document
