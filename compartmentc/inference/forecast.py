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
_FINE_ROWS, _SERIES_AT_ONCE = 200, 24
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
    series, found = objective.data.series, {}
    intervals = [np.array(_intervals(each, objective.data.times, task.start, task.until)) for each in series]
    # The series of a group mostly have the same rows, and then share their runs.
    alike: dict[tuple[int, bytes], list[int]] = {}
    for k, each in enumerate(intervals):
        alike.setdefault((k // _SERIES_AT_ONCE, each.tobytes()), []).append(k)
    with np.errstate(all="ignore"):
        x = np.vstack([outcome.values, unknowns.values_at(np.vstack([*outcome.extremes, _plausible(outcome, random)]))])
        fitted = objective.arguments(x[:1])
        for members in alike.values():
            (t, since), observations = intervals[members[0]], [series[k].observation for k in members]
            options = predictor.options | {"times": t}
            ahead = Predictor(predictor.simulator, observations, unknowns, options, [since] * len(members), x[0])
            for k, arguments in zip(members, ahead(x), strict=True):
                residuals = FAMILIES[series[k].kind].residuals(series[k].values, *fitted[k])[0]
                found[k] = Forecast(t, *_curve_and_bands(outcome, series[k].kind, arguments, random), residuals)
    return [found[k] for k in range(len(series))]


def _curve_and_bands(
    outcome: Outcome, kind: str, arguments: list[Array], random: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The runs are that at the estimates, those at the ends of the profiles, and then the plausible ones."""
    centres, count = centre_of(kind, arguments), 1 + len(outcome.extremes)
    sound = count + np.flatnonzero(~np.isnan(centres[count:]).all(axis=1))
    chosen = np.resize(sound if len(sound) else [0], _NOISE_DRAWS)
    simulated = FAMILIES[kind].draw(random, *(np.nan_to_num(each[chosen], nan=0.5) for each in arguments))
    inner, outer = (np.quantile(each, _LEVELS, axis=0) for each in (centres[chosen], simulated + 0 * centres[chosen]))
    if outcome.draws is not None:
        # The run at the means of the parameters need not be a typical one.
        return np.median(centres[chosen], axis=0), inner, outer
    # Where the likelihood is far from normal, the ends of the profiles reach further than the draws.
    reached = np.vstack([inner, centres[:count]])
    wider = np.array([np.fmin.reduce(reached), np.fmax.reduce(reached)])
    return centres[0], wider, outer + wider - inner


def _intervals(series: Series, rows: Array, start: float, until: float) -> tuple[Array, Array]:
    """Ends and starts. Incidence has meaning only over the series' own intervals, which go on at their usual length."""
    if not series.counts("incidence"):
        t = np.linspace(start, until, _FINE_ROWS)
        return t, np.append(start, t[:-1])
    places, firsts = np.unique(series.rows, return_index=True)
    t, since = rows[places], series.since[firsts]
    usual = float(np.median((t - since)[len(t) > 1 :])) or until - start
    count = (until - t[-1]) / usual
    refuse_if_too_big((until - t[0]) / usual, 4 * _NOISE_DRAWS, "give an earlier `until`", "the forecast")
    gaps = [np.linspace(a, b, 1 + round((b - a) / usual))[1:] for a, b in zip(t, since[1:], strict=False) if a < b]
    ahead = np.minimum(t[-1] + usual * np.arange(1, int(count + 1e-9) + 1), until)
    ends = np.unique(np.concatenate([t, *gaps, ahead]))
    starts = np.append(start, ends[:-1])
    starts[np.searchsorted(ends, t)] = since
    return ends, starts


def _plausible(outcome: Outcome, random: np.random.Generator) -> Array:
    """Without MCMC, normal draws about the best fit, less those that the likelihood itself rules out."""
    objective, best = outcome.objective, outcome.best
    count = _QUICK_RUNS if objective.predictor.is_quick else _SLOW_RUNS
    if outcome.draws is not None:
        return outcome.draws[:count]
    z = best.z + random.standard_normal((count, len(best.z))) @ spread_of(best, 2.0).T
    kept: Array = z[objective.costs(z) < best.cost + chdtri(len(best.z), 0.001) / 2]
    return kept
