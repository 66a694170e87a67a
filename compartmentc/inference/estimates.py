"""Estimates with intervals, of the unknowns and of what follows from them."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from compartmentc.diagnostics.progress import Progress
from compartmentc.inference.objective import Objective, Point
from compartmentc.inference.profiles import End, profile_end
from compartmentc.ir.expressions import Array, Ref
from compartmentc.ir.system import Definition
from compartmentc.language.outputs import scalars_of

MOST_ELEMENTS = 20
_PROBES = 200


@dataclass(frozen=True)
class Estimate:
    """`low` and `high` bound a 95% interval. `r_hat` and `ess` come only from MCMC."""

    value: float
    low: float | None = None
    high: float | None = None
    r_hat: float | None = None
    ess: float | None = None


class Derived(NamedTuple):
    target: Ref
    varies: bool


def derived_in(objective: Objective) -> dict[str, Derived]:
    """Each let of parameters alone, and each parameter whose default follows an unknown."""
    simulator, unknowns = objective.predictor.simulator, objective.unknowns
    system, estimated = simulator.spec.system, {each.target.name for each in unknowns.each}
    settled = estimated | {each.target.name for each in unknowns.given}

    def varies(each: Definition) -> bool:
        return any(used.name in estimated for used in system.needed_by([each.value], (Definition,)))

    chosen: list[Definition] = [each for each in system.parameters if each.name not in settled and varies(each)]
    chosen += [each for each in system.lets if system.is_constant(each.ref) and each.name not in system.follows_noise]
    return {
        name: Derived(target, varies(each))
        for each in chosen
        if each.size <= MOST_ELEMENTS
        for name, target in scalars_of(system, each.ref).items()
    }


def values_of(objective: Objective, z: Array) -> dict[str, Array]:
    unknowns = objective.unknowns
    found = dict(zip((each.name for each in unknowns.each), unknowns.values_at(z).T, strict=True))
    evaluate = unknowns.evaluator_at(z)
    return found | {name: evaluate(each.target) for name, each in derived_in(objective).items()}


def profiled(objective: Objective, best: Point, rivals: list[Point]) -> tuple[dict[str, Estimate], list[list[End]]]:
    """With the two ends of each unknown's profile."""
    unknowns, derived = objective.unknowns, derived_in(objective)
    values = {name: float(each[0]) for name, each in values_of(objective, best.z[np.newaxis]).items()}
    estimates, all_ends = {}, []
    with Progress("finding intervals") as progress:
        for k, unknown in enumerate(unknowns.each):
            progress.update(k / len(values))
            ends = [profile_end(objective, best, rivals, partial(np.take, indices=k, axis=1), side) for side in (-1, 1)]
            pairs = zip(ends, unknown.belief[:2], strict=True)
            limits = [bound if end.is_open else float(unknown.value_at(end.level)) for end, bound in pairs]
            estimates[unknown.name] = Estimate(values[unknown.name], *limits)
            all_ends.append(ends)
        # These points fit well enough too, and may lie where a profile from the best point would not lead.
        reached = [end.point for ends in all_ends for end in ends if end.is_open]
        for name, (target, varies) in derived.items():
            progress.update(len(estimates) / len(values))
            limits = _derived_limits(objective, best, rivals + reached, target) if varies else [values[name]] * 2
            estimates[name] = Estimate(values[name], *limits)
    return estimates, all_ends


def _derived_limits(objective: Objective, best: Point, rivals: list[Point], target: Ref) -> list[float]:
    def value_at(z: Array) -> Array:
        return objective.unknowns.evaluator_at(z)(target)

    guess = objective.unknowns.guess
    probes = value_at(np.vstack([best.z, guess + 3 * np.random.default_rng(0).standard_normal((_PROBES, len(guess)))]))
    if not np.isfinite(probes[0]):
        return [np.nan, np.nan]
    is_positive, unit = not (probes <= 0).any(), np.nanmedian(np.abs(probes)) or 1.0

    def level_at(z: Array) -> Any:
        return np.log(value_at(z)) if is_positive else np.arcsinh(value_at(z) / unit)

    limits = []
    for side in (-1, 1):
        end = profile_end(objective, best, rivals, level_at, side)
        level = side * np.inf if end.is_open else end.level
        limits.append(float(np.exp(level) if is_positive else unit * np.sinh(level)))
    return limits


def from_chains(objective: Objective, chains: Array) -> dict[str, Estimate]:
    from compartmentc.inference.sampling import mixing_of

    estimates = {}
    for name, values in values_of(objective, chains.reshape(-1, chains.shape[2])).items():
        low, high = np.quantile(values, [0.025, 0.975]).tolist()
        estimates[name] = Estimate(float(values.mean()), low, high, *mixing_of(values.reshape(len(chains), -1)))
    return estimates
