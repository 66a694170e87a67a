"""Draws from the posterior with emcee. Each half of its walkers is one sweep."""

from typing import Any, NamedTuple

import emcee
import numpy as np
from scipy.special import ndtri

from compartmentc.diagnostics.progress import Progress
from compartmentc.inference.descent import descend, spread_of
from compartmentc.inference.objective import Objective, Point
from compartmentc.ir.expressions import Array

_FEWEST_WALKERS, _WALKERS_FOR_EACH = 32, 4
_FIRST_STEPS, MOST_STEPS = 1_500, 12_000
# The kept steps of a walker should span this many times its memory.
_WANTED_SPAN = 120
_DROPPED_SHARE = 0.25


class Mixing(NamedTuple):
    r_hat: float
    ess: float


def walkers_for(unknowns: int) -> int:
    return max(_FEWEST_WALKERS, _WALKERS_FOR_EACH * unknowns)


def sample(objective: Objective, peaks: list[Point], seed: int, steps: int | None) -> Array:
    """Kept steps by walkers by `z`. Unless `steps` is given, it goes on until the walkers have mixed."""
    unknowns, sequence = objective.unknowns, np.random.SeedSequence(seed)

    def log_posterior(z: Array) -> Any:
        return unknowns.log_slopes(z).sum(axis=1) - objective.costs(z)

    walkers = _first_places(objective, peaks, np.random.default_rng(sequence))
    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.StretchMove(), 0.1)]
    sampler = emcee.EnsembleSampler(*walkers.shape, log_posterior, moves=moves, vectorize=True)
    state = emcee.State(walkers, random_state=np.random.RandomState(sequence.generate_state(4)).get_state())
    wanted = steps or _FIRST_STEPS
    with Progress("sampling") as progress:
        while True:
            more = wanted - sampler.iteration
            for _ in sampler.sample(state, iterations=more, skip_initial_state_check=True):
                progress.update(sampler.iteration / wanted)
            state = sampler.get_last_sample()
            chains: Array = sampler.get_chain(discard=int(_DROPPED_SHARE * wanted))
            span = min(mixing_of(each).ess for each in chains.transpose(2, 0, 1)) / len(walkers)
            if steps or span >= _WANTED_SPAN or wanted == MOST_STEPS:
                return chains
            wanted = min(MOST_STEPS, int(wanted * min(3.0, 1.15 * _WANTED_SPAN / span)))


def _first_places(objective: Objective, peaks: list[Point], random: np.random.Generator) -> Array:
    """Wider than the posterior, and about each peak, so that walkers that do not mix show it."""
    unknowns = objective.unknowns

    def in_z(z: Array) -> Point:
        """The density of `z` has its peak inside the range, also where that of the value is on a bound."""
        point = objective.at(z)
        log_slope, slope = objective.with_slope(lambda z: unknowns.log_slopes(z).sum(axis=1), z)
        is_near = np.abs(z - unknowns.guess).max() < 50
        return point._replace(cost=point.cost - log_slope if is_near else np.inf, slope=point.slope - slope)

    centres = [descend(in_z, np.clip(each.z, unknowns.guess - 40, unknowns.guess + 40), 1e-2) for each in peaks]
    count = walkers_for(len(unknowns.each))
    chosen = [centres[k % len(centres)] for k in range(count)]
    middle = np.array([each.z for each in chosen])
    steps = np.array([1.5 * spread_of(each, 1.0) @ random.standard_normal(len(each.z)) for each in chosen])
    highest = objective.costs(middle) + 10 + 3 * middle.shape[1]
    for _ in range(20):
        is_bad = ~(objective.costs(middle + steps) < highest)
        if not is_bad.any():
            break
        steps[is_bad] *= 0.5
    places: Array = middle + steps
    return places


def mixing_of(chains: Array) -> Mixing:
    """Of steps by walkers. R-hat is split, rank-normalised and folded (Vehtari et al., Bayesian Analysis 2021)."""
    if not np.ptp(chains):
        return Mixing(1.0, float(chains.size))
    scores = _normal_scores(chains)
    r_hat = max(_split_r_hat(scores), _split_r_hat(_normal_scores(np.abs(chains - np.median(chains)))))
    memory = emcee.autocorr.integrated_time(scores, tol=0)[0]
    return Mixing(r_hat, float(chains.size / np.clip(np.nan_to_num(memory, nan=np.inf), 1, len(chains))))


def _normal_scores(chains: Array) -> Array:
    _, places, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    scores: Array = ndtri((ranks - 0.375) / (chains.size + 0.25))[places].reshape(chains.shape)
    return scores


def _split_r_hat(chains: Array) -> float:
    half = len(chains) // 2
    halves = np.hstack([chains[:half], chains[-half:]])
    within, between = halves.var(axis=0, ddof=1).mean(), halves.mean(axis=0).var(ddof=1)
    return float(np.sqrt((half - 1) / half + between / within))
