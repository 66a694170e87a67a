"""Lets a stochastic kernel draw the noises, which deterministic code takes as constants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from compartmentc.ir.system import Definition, Noise, System, lay_out
from compartmentc.lowering.terms import RUN, Term


def in_drawn_order(system: System) -> list[Noise]:
    """The normal ones come first."""
    return sorted(system.noises, key=lambda noise: noise.kind != "normal")


def with_drawn(system: System, noises: Sequence[Noise]) -> System:
    """A bare definition is no formula, so nothing computes it."""
    drawn: dict[str, Any] = {each.name: Definition(each.name, each.indices, each.value) for each in noises}
    return replace(system, lets=tuple(drawn.get(let.name, let) for let in system.lets)) if drawn else system


def drawn_places(noises: Sequence[Noise]) -> dict[str, tuple[Term, int]]:
    return {name: (RUN.field("noises"), place.start) for name, place in lay_out(noises).items()}
