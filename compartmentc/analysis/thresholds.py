"""How many of the susceptible it takes for R to be 1."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from compartmentc.analysis.crosschecks import small_outbreak_growth
from compartmentc.analysis.infection import Infection, links, reached
from compartmentc.analysis.next_generation import DoesNotApply, NextGeneration, spectral_radius
from compartmentc.ir.expressions import Array

_SMALLEST_SHARE = 1e-12


def critical_share(generation: NextGeneration, y: Array, names: Sequence[str], r0: float) -> float | None:
    """The factor on the `names` at which R is 1, when the rest of them are immune. None if they cannot decide it."""
    field, y = generation.field, np.nan_to_num(y)
    if not r0 or not y[field.places(*names)].any():
        return None

    def excess(share: float) -> float:
        return spectral_radius(*generation.matrices(field, y, dict.fromkeys(names, share))) - 1

    share = 1 / r0
    if abs(excess(share)) > 1e-11:
        low, high = (_SMALLEST_SHARE, 1.0) if r0 > 1 else (1.0, 4 / r0**2)
        if excess(low) * excess(high) > 0:
            return None
        share = float(brentq(excess, low, high, xtol=1e-300, rtol=1e-12))
    shares = dict.fromkeys(names, share)
    new, transitions = generation.matrices(field, y, shares)
    growth = small_outbreak_growth(generation.scaled(field, shares), generation.infected, y, new, transitions)
    if abs(excess(share)) > 1e-8 or not abs(growth) <= 1e-4 * abs(transitions).max():
        raise DoesNotApply("R jumps across 1 as the susceptible become fewer, and is never equal to it")
    return share


def is_one_population(infection: Infection) -> bool:
    either_way = links((route.origins | route.targets,) * 2 for route in infection.routes)
    return bool(infection.susceptible) and set(infection.susceptible) <= reached(infection.susceptible[:1], either_way)
