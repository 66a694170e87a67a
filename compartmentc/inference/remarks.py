"""Notes on what a fit assumes. Unlike a warning, a note may well apply to a model that is right."""

import math
from collections.abc import Iterator

import numpy as np

from compartmentc.inference.data import Data, Series
from compartmentc.inference.families import FAMILIES
from compartmentc.inference.objective import Objective
from compartmentc.ir.expressions import Array

_WIDEST_SCATTER = 2.0
_FEWEST_FOR_A_PATTERN = 10


def remarks(objective: Objective, arguments: list[list[Array]]) -> Iterator[str]:
    """`arguments` are those of the best fit."""
    unknowns = objective.unknowns
    for series, found in zip(objective.data.series, arguments, strict=True):
        yield from _on_counting(objective.data, series)
        spare, residuals = (
            len(series.values) - len(unknowns.each),
            FAMILIES[series.kind].residuals(series.values, *found),
        )
        if spare > 2 and (scatter := (residuals**2).sum() / spare) > max(_WIDEST_SCATTER, 1 + 4 * math.sqrt(2 / spare)):
            remedy = "Try `negative_binomial`" if series.kind in ("poisson", "binomial") else "Estimate its spread"
            yield (
                f"`{series.observation.column}` varies about the fit {scatter:.2g} times as much as its `{series.kind}`"
                f" allows, so the intervals are too narrow. {remedy}, or check the model and the first guesses."
            )
    guessed = {each.target for each in unknowns.given}
    for each in objective.predictor.simulator.spec.system.estimated:
        if each.target in guessed:
            yield f"`{each.target.name}` is estimated, so the value set for it was only a first guess."


def _on_counting(data: Data, series: Series) -> Iterator[str]:
    column, changes, lengths = series.observation.column, np.diff(series.values), np.diff(data.times)
    never_falls = len(series.values) >= _FEWEST_FOR_A_PATTERN and changes.min() >= 0 and changes.any()
    if series.counts("incidence"):
        if never_falls:
            yield f"`{column}` never falls. If it is a running total, it is `cumulative`, not `incidence`."
        usual = np.median(lengths) if len(lengths) >= _FEWEST_FOR_A_PATTERN else np.inf
        is_long = np.append(False, lengths > 1.5 * usual)[series.rows]
        if 0 < is_long.mean() < 0.2:
            yield (
                f"{data.place(series, int(is_long.argmax()))} counts all since the row before, which is further back"
                " than usual. If a count was missed, add its row with an empty cell."
            )
    elif series.counts("cumulative") or never_falls:
        lead = f"`{column}` is cumulative, so" if series.counts("cumulative") else f"If `{column}` is a running total,"
        yield (
            f"{lead} its errors are not independent, and the intervals are too narrow."
            " Fit the new cases of each row, as `incidence`, if you can."
        )
