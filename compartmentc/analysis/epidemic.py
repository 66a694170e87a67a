"""The numbers that follow from the next-generation matrix, and the final size."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from compartmentc.analysis.field import Field
from compartmentc.analysis.infection import Infection, find_infection, links, reached
from compartmentc.analysis.next_generation import DoesNotApply, NextGeneration
from compartmentc.analysis.settling import Restless, settled
from compartmentc.ir.expressions import Array

_MOST_INFECTED, _MOST_NUMBERS = 2500, 30_000_000


class DiseaseFree(NamedTuple):
    """If `in_proportion`, the population never stops growing or shrinking, and only its make-up settles."""

    y: Array
    in_proportion: bool = False


class Unbounded(DoesNotApply):
    """The population grows without limit."""


def disease_free(generation: NextGeneration, field: Field) -> DiseaseFree:
    start = generation.returned(field.y0)
    refuse_imports(generation, field, start)
    y, in_proportion = settled(field, start, generation.uninfected), False
    living = field.is_population & ~field.is_passive
    if y is Restless.GROWS or (isinstance(y, np.ndarray) and start[living].any() and not y[field.is_population].any()):
        if not math.isclose(generation.number(field, start), generation.number(field, start * (1 + living))):
            if y is Restless.GROWS:
                raise Unbounded("without infection the population grows without limit")
            raise DoesNotApply("without infection the population dies out")
        y, in_proportion = settled(field, start, generation.uninfected, in_proportion=True), True
    if isinstance(y, Restless):
        raise DoesNotApply("without infection the other compartments were not found to settle")
    refuse_imports(generation, field, y)
    return DiseaseFree(y, in_proportion)


def is_too_large(field: Field, infection: Infection) -> bool:
    count = len(field.places(*infection.infected))
    return count > _MOST_INFECTED or count * field.size > _MOST_NUMBERS


def basic_number(field: Field) -> float | None:
    """R0 alone, if there is one."""
    if (infection := find_infection(field)) and not is_too_large(field, infection):
        with suppress(DoesNotApply):
            generation = NextGeneration(field, infection)
            return generation.number(field, disease_free(generation, field).y)
    return None


def refuse_imports(generation: NextGeneration, field: Field, y: Array) -> None:
    if (is_fed := field.slope(np.nan_to_num(y))[generation.infected] != 0).any():
        name = field.program.state_at(int(generation.infected[is_fed.argmax()]))[1]
        raise DoesNotApply(f"`{name}` gains even when nobody is infected, so there is no disease-free state")


def is_no_infection(generation: NextGeneration, reason: DoesNotApply) -> bool:
    """A predator on boundless prey, or a chemical that is fed in and makes more of itself only in pairs."""
    field, infected = generation.field, set(generation.infection.infected)
    if isinstance(reason, Unbounded):
        return not any(route.targets - infected for route in generation.infection.routes if route.origins & infected)
    healthy = generation.returned(field.y0)
    return bool(field.slope(healthy)[generation.infected].any() and not generation.matrices(field, healthy)[0].any())


def growth_rate(generation: NextGeneration, y: Array) -> float:
    new, transitions = generation.matrices(generation.field, np.nan_to_num(y))
    rate = float(np.linalg.eigvals(new - transitions).real.max())
    return rate if abs(rate) > 1e-12 * np.abs(transitions).max() else 0.0


def critical_share(generation: NextGeneration, y: Array, names: Sequence[str], r0: float) -> float | None:
    """The factor on the `names` at which R is 1, when those taken from them stay in the population."""
    field, infection = generation.field, generation.infection
    y = np.nan_to_num(y)
    if not r0 or not y[field.places(*names)].any():
        return None

    def number(share: float, refuges: Sequence[str]) -> float:
        state = y.copy()
        for name, refuge in zip(names, refuges, strict=True):
            state[field.places(name)] *= share
            if refuge:
                first_stages = field.places(refuge).reshape(field.written.definitions[refuge].size, -1)[:, 0]
                state[first_stages] += (1 - share) * field.by_element(name, y)
        return generation.number(field, state)

    def refuge(name: str, among: set[str]) -> str:
        definitions = field.written.definitions
        ahead = field.written.in_order(reached([name], infection.moves) & among)
        # One that the rates use is part of the population; another may hold the dead.
        ahead.sort(key=lambda other: bool(field.is_passive[field.places(other)].all()))
        return next((other for other in ahead if definitions[other].indices == definitions[name].indices), "")

    immune = {each.name for each in field.written.compartments} - {*infection.infected, *infection.susceptible}
    for among in (immune, set(infection.infected)):
        refuges = [refuge(name, among) for name in names]
        with suppress(DoesNotApply, ValueError):
            if np.isclose(number(1 / r0, refuges), 1, rtol=1e-11, atol=0):
                return 1 / r0
            low, high = (1e-9, 1.0) if r0 > 1 else (1.0, 4 / r0**2)
            return float(
                brentq(lambda share, to: number(share, to) - 1, low, high, (refuges,), xtol=1e-300, rtol=1e-12)
            )
    return None


def is_one_population(infection: Infection) -> bool:
    either_way = links((route.origins | route.targets,) * 2 for route in infection.routes)
    return bool(infection.susceptible) and set(infection.susceptible) <= reached(infection.susceptible[:1], either_way)


def final_size(field: Field, infection: Infection) -> Array:
    """Raises DoesNotApply unless some of the susceptible can only be used up, and the epidemic ends."""
    if not infection.susceptible:
        raise DoesNotApply("no compartment holds the susceptible")
    openings = [_opening(infection, name) for name in infection.susceptible]
    if all(openings):
        raise DoesNotApply(f"the epidemic is not closed: {openings[0]}")
    if field.varies_with_time or field.written.events:
        raise DoesNotApply("it depends on the whole run")
    y = settled(field, field.y0)
    if isinstance(y, Restless) or (any(openings) and y[field.places(*infection.infected)].any()):
        raise DoesNotApply("the epidemic did not end in the few seconds that it was followed for")
    return y


def _opening(infection: Infection, name: str) -> str | None:
    """A flow that brings new people to a susceptible compartment, or takes them from it to the outside."""
    infected = set(infection.infected)
    before = reached([name], links((route.targets, route.origins - infected) for route in infection.routes))
    for route in infection.routes:
        if route.targets & before and not route.origins - infected:
            return f"`{route.name}` refills {name}"
        if name in route.origins and not route.targets:
            return f"`{route.name}` drains {name}"
    return None
