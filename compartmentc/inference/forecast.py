"""What a fit predicts for each series, with the band in which new data should fall."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from compartmentc.inference.data import Series
from compartmentc.inference.descent import spread_of
from compartmentc.inference.families import FAMILIES, centre_of
from compartmentc.inference.fitting import Outcome
from compartmentc.inference.predictor import Predictor
from compartmentc.ir.expressions import Array
from compartmentc.simulation.options import refuse_if_too_big

_QUICK_RUNS, _SLOW_RUNS, _NOISE_DRAWS = 1000, 100, 8000
_FINE_ROWS = 200
_LEVELS = (0.025, 0.975)


class Forecast(NamedTuple):
    """`curve_band` is the doubt about the curve itself, and `data_band` adds the scatter of data about it."""

    t: Array
    curve: Array
    curve_band: Array
    data_band: Array
    residuals: Array


def forecasts(outcome: Outcome, until: Any) -> list[Forecast]:
    objective, random = outcome.objective, np.random.default_rng(outcome.seed or 0)
    predictor, unknowns = objective.predictor, objective.unknowns
    task = predictor.simulator.plan({**predictor.options, "until": until}).task
    found = []
    with np.errstate(all="ignore"):
        x = np.vstack([outcome.values, unknowns.values_at(_plausible(outcome, random))])
        for series, fitted in zip(objective.data.series, objective.arguments(x[:1]), strict=True):
            t, family = _times(series, objective.data.times, task.start, task.until), FAMILIES[series.kind]
            [arguments] = Predictor(
                predictor.simulator, [series.observation], unknowns, predictor.options | {"times": t}
            )(x)
            centres = centre_of(series.kind, arguments)
            is_sound = ~np.isnan(centres).all(axis=1) if not np.isnan(centres).all() else np.ones(len(x), dtype=bool)
            chosen = np.resize(np.flatnonzero(is_sound), _NOISE_DRAWS)
            simulated = family.draw(random, *(np.nan_to_num(each[chosen], nan=0.5) for each in arguments))
            bands = [
                np.quantile(each, _LEVELS, axis=0) for each in (centres[is_sound], simulated + 0 * centres[chosen])
            ]
            # Under MCMC, the run at the means of the parameters need not be a typical one.
            curve = centres[0] if outcome.draws is None else np.median(centres[is_sound], axis=0)
            first = series.rows[0] if series.counts("incidence") else 0
            residuals = family.residuals(series.values, *fitted)[0]
            found.append(Forecast(t[first:], curve[first:], bands[0][:, first:], bands[1][:, first:], residuals))
    return found


def _times(series: Series, rows: Array, start: float, until: float) -> Array:
    """Incidence has meaning only over the data's own intervals, which go on at their usual length."""
    if not series.counts("incidence"):
        return np.linspace(start, until, _FINE_ROWS)
    usual = float(np.median(np.diff(rows))) if len(rows) > 1 else rows[0] - start
    count = (until - rows[-1]) / usual
    refuse_if_too_big(count, 4 * _NOISE_DRAWS, "give an earlier `until`", "the forecast")
    return np.append(rows, rows[-1] + usual * np.arange(1, int(count + 1e-9) + 1))


def _plausible(outcome: Outcome, random: np.random.Generator) -> Array:
    """Without MCMC, normal draws about the best fit, less those that the likelihood itself rules out."""
    objective, best = outcome.objective, outcome.best
    count = _QUICK_RUNS if objective.predictor.is_quick else _SLOW_RUNS
    if outcome.draws is not None:
        return outcome.draws[:count]
    z = best.z + random.standard_normal((count, len(best.z))) @ spread_of(best, 2.0).T
    kept: Array = z[objective.costs(z) < best.cost + chdtri(len(best.z), 0.001) / 2]
    # Where the likelihood is far from normal few are kept, and the ends of the profiles show how far it reaches.
    return kept if 2 * len(kept) > count else np.vstack([kept[: len(outcome.extremes) * 8 or None], *outcome.extremes])
