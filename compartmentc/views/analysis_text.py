"""The findings of an analysis, for people and as JSON."""

import re
import textwrap
from dataclasses import asdict
from typing import Any

from compartmentc.analysis.findings import Equilibrium, Findings
from compartmentc.diagnostics import aligned, shortened
from compartmentc.diagnostics.record import printable

_MOST_EIGENVALUES = 6
_MOST_LISTED = 24


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e12 else f"{value:.6g}"


def _state(values: dict[str, float]) -> str:
    """Totals only."""
    pairs = [f"{name} = {_number(value)}" for name, value in values.items() if "[" not in name]
    return ", ".join(pairs[:_MOST_LISTED] + ["..."] * (len(pairs) > _MOST_LISTED))


def _with_formula(value: float, formula: str | None) -> str:
    is_telling = formula and re.search(r"\b[^\W\d]", formula)
    return f"{formula} = {_number(value)}" if is_telling else _number(value)


def facts(found: Findings, unit: str | None) -> list[list[str]]:
    units, per_unit = (f" {unit}", f" per {unit[:-1]}") if unit else ("", "")
    growth = None if found.growth_rate is None else f"{_number(found.growth_rate)}{per_unit}"
    if found.doubling_time:
        growth = f"{growth}, doubling in {_number(found.doubling_time)}{units}"
    named = {
        "infected": ", ".join(found.infected),
        "disease-free state": _state(found.disease_free),
        "R0": None if found.r0 is None else _with_formula(found.r0, found.r0.formula),
        "R at the start": None if found.r_initial is None else _number(found.r_initial),
        "threshold": _state(found.thresholds),
        "herd immunity": found.herd_immunity and f"{100 * found.herd_immunity:.4g}% of the susceptible",
        "early growth": growth,
        "left at the end": _state(found.final_size),
        "elasticity of R0": ", ".join(
            f"{name} {value:+.3g}" if value else f"{name} 0" for name, value in found.elasticities.items()
        ),
    }
    return [[name, fact] for name, fact in named.items() if fact]


def paragraphs(found: Findings, unit: str | None) -> list[list[str]]:
    """Each is a heading and its lines."""
    blocks = [_equilibrium(each, bool(found.infected), f" {unit}" if unit else "") for each in found.equilibria]
    if found.closed_form:
        blocks.append(["closed form", *(f"  {name} = {text}" for name, text in found.closed_form.items())])
    return blocks


def as_text(found: Findings, title: str, unit: str | None) -> str:
    blocks = [[shortened(title)], aligned(facts(found, unit), to_left=True), *paragraphs(found, unit)]
    blocks.append([line for note in found.notes for line in textwrap.wrap(note, 110, subsequent_indent="  ")])
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks if block)


def _equilibrium(each: Equilibrium, has_infection: bool, units: str) -> list[str]:
    is_unstable = any(value.real > 0 for value in each.eigenvalues)
    is_neutral = each.continuum or each.kind == "centre"
    stability = "stable" if each.stable else "unstable" if is_unstable else "neutral" if is_neutral else "undecided"
    heading = f"{('endemic ' if each.endemic else 'disease-free ') * has_infection}equilibrium: {stability}"
    heading += (
        ", in a continuum" if each.continuum else f", {each.kind}" if each.kind == "degenerate" else f" {each.kind}"
    )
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
    document["r0"] = None if found.r0 is None else {"formula": found.r0.formula, "value": found.r0.value}
    document["equilibria"] = [
        {**asdict(each), "eigenvalues": [{"real": value.real, "imag": value.imag} for value in each.eigenvalues]}
        for each in found.equilibria
    ]
    return document
