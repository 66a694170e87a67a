"""Counts moves after a delay, by integrating the polynomial of each panel against the delay's distribution.

By a time, the moves of a panel that lies more than the median delay back are counted, less those that are still
awaited. Of a later panel only those that came early are counted. So small counts keep their digits in both tails.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr

from compartmentc.ir.expressions import Array
from compartmentc.simulation.fine_grid import CELLS, INSTANT, POWERS_FROM_CELLS, Panels, sums_between

# Quantiles at these normal scores cut the distribution into pieces that Gauss's rule can follow, however narrow it is.
_SCORES = np.arange(-8.0, 9.0)
_MIDDLE = len(_SCORES) // 2
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_POINTS = (_POINTS + 1) / 2
_TIMES_IN_A_BLOCK, _MOST_PAIRS = 64, 2_000_000


class _Delay(NamedTuple):
    """`tail` is the chance of less below the median, and from there on minus the chance of more."""

    quantiles: Array
    tail: Callable[[Array], Array]
    log_density: Callable[[Array], Array]


def _gamma(shape: float, rate: float) -> _Delay:
    chances = ndtr(_SCORES[:_MIDDLE])
    quantiles = np.r_[gammaincinv(shape, np.append(chances, 0.5)), gammainccinv(shape, chances[::-1])] / rate
    quantiles = np.maximum(quantiles, 1e-300)

    def tail(x: Array) -> Array:
        found, is_low = np.empty(len(x)), x < quantiles[_MIDDLE]
        found[is_low], found[~is_low] = gammainc(shape, rate * x[is_low]), -gammaincc(shape, rate * x[~is_low])
        return found

    return _Delay(quantiles, tail, lambda x: (shape - 1) * np.log(x) - rate * x)


def _lognormal(median: float, sd: float) -> _Delay:
    return _Delay(
        median * np.exp(sd * _SCORES),
        lambda x: np.where(x < median, 1.0, -1.0) * ndtr(-np.abs(np.log(x / median)) / sd),
        lambda x: -0.5 * (np.log(x / median) / sd) ** 2 - np.log(x),
    )


_DELAYS = {"gamma": _gamma, "lognormal": _lognormal}


def _fixed_moments(delay: float, near: Array, far: Array) -> Array:
    u = np.where((near < delay) & (delay < far), (far - delay) / (far - near), 0.0)
    return np.vander(u, CELLS + 1, increasing=True)[:, 1:]


def _moments(delay: _Delay, near: Array, far: Array) -> Array:
    """For panels that lie from `near` to `far` back: the weight of each power of u, which is 0 at `far`."""
    low, high = np.maximum(near, 0.0), np.maximum(far, 0.0)
    # Toward 0 a density may rise without bound, which pieces that halve can follow.
    knots = np.sort(np.append(delay.quantiles, high.max() * 0.5 ** np.arange(1, 40)))
    first = np.searchsorted(knots, low, "right")
    counts = 1 + np.maximum(np.searchsorted(knots, high, "left") - first, 0)
    begins = np.cumsum(counts) - counts
    panel = np.repeat(np.arange(len(low)), counts)
    place = np.arange(len(panel)) + (first - begins)[panel]
    padded = np.r_[0.0, knots, np.inf]
    a, b = np.maximum(padded[place], low[panel]), np.minimum(padded[place + 1], high[panel])
    tails, median = delay.tail(a), delay.quantiles[_MIDDLE]
    chances = delay.tail(b) - tails + ((a < median) & (median <= b))
    x = a + (b - a) * _POINTS[:, np.newaxis]
    logs = delay.log_density(np.maximum(x, 1e-300))
    weights = _WEIGHTS[:, np.newaxis] * np.exp(logs - logs.max(axis=0))
    weights = np.where(chances > 0, weights * (chances / weights.sum(axis=0)), 0.0)
    u = np.where(b > a, (far[panel] - x) / (far - near)[panel], 0.0)
    moments = np.empty((len(panel), CELLS))
    for power in range(CELLS):
        weights *= u
        moments[:, power] = weights.sum(axis=0)
    found: Array = np.add.reduceat(moments, begins, axis=0) + tails[begins, np.newaxis]
    return found


class _Lags:
    """How far each panel lies before each time, within a reach. Even rows have few different lags, listed once."""

    def __init__(self, panels: Panels, times: Any, reach: int) -> None:
        widths, kinds = np.unique(np.where(panels.widths > INSTANT, panels.widths, 0), return_inverse=True)
        self._spans, keys = [], []
        for first in range(0, len(times), _TIMES_IN_A_BLOCK):
            block = times[first : first + _TIMES_IN_A_BLOCK]
            oldest = np.searchsorted(panels.ends[1:], block[0] - reach)
            span = slice(oldest, max(oldest + 1, np.searchsorted(panels.ends[:-1], block[-1])))
            lags, ahead = block[:, np.newaxis] - panels.ends[1:][span], -widths[-1] - 1
            keys.append(np.where(lags < -widths[kinds[span]], ahead * len(widths), lags * len(widths) + kinds[span]))
            self._spans.append(span)
        unique = np.unique(np.concatenate([np.unique(each) for each in keys]))
        self._places = [np.searchsorted(unique, each) for each in keys]
        lags, kinds = np.divmod(unique, len(widths))
        self.near, self.far = lags / panels.ticks.per_unit, (lags + widths[kinds]) / panels.ticks.per_unit

    def weigh(self, cells: Array, weights: Array) -> Array:
        found = [
            cells[:, CELLS * span.start : CELLS * span.stop] @ weights.take(places, axis=0).reshape(len(places), -1).T
            for span, places in zip(self._spans, self._places, strict=True)
        ]
        return np.concatenate(found, axis=1)


class Convolution:
    """The moves that are counted after each tick of `since`, up to that of `until`."""

    def __init__(self, panels: Panels, since: Any, until: Any) -> None:
        self._panels = panels
        self._times, places = np.unique(np.append(since, until), return_inverse=True)
        self._since, self._until = places.reshape(2, -1)
        self._lags: dict[int, _Lags] = {}
        self._step = max(1, _MOST_PAIRS // len(panels))
        # In a fit, a delay that is not estimated comes again with every run.
        self._kept_weights = lru_cache(maxsize=8)(lambda kind, arguments: list(self._weights(kind, arguments)))

    def _weights(self, kind: str, arguments: tuple[float, ...]) -> Iterator[tuple[float, _Lags, Array]]:
        """For each part of the times: the median delay, the lags, and the weight of each cell at each lag."""
        panels = self._panels
        with np.errstate(all="ignore"):
            delay = None if kind == "fixed" else _DELAYS[kind](*arguments)
            median, longest = delay.quantiles[[_MIDDLE, -1]] if delay else (arguments[0],) * 2
            longest = np.fmin(longest * panels.ticks.per_unit, panels.ends[-1] - panels.ends[0])
        # A power of 2, so that delays which differ a little share their lags.
        for lags in self._lags_within(2 ** math.ceil(math.log2(1 + longest))):
            with np.errstate(all="ignore"):
                near, far = lags.near, lags.far
                moments = _moments(delay, near, far) if delay else _fixed_moments(median, near, far)
            yield median, lags, moments @ POWERS_FROM_CELLS

    def __call__(self, cells: Array, kind: str, arguments: tuple[float, ...]) -> Array:
        """`cells` has a row for each series of moves. All have the same delay."""
        panels, weights_of = self._panels, self._kept_weights if self._step >= len(self._times) else self._weights
        medians, parts = zip(
            *((m, lags.weigh(cells, each)) for m, lags, each in weights_of(kind, arguments)), strict=True
        )
        rest = np.concatenate(parts, axis=1)
        old = np.searchsorted(panels.ends[1:], self._times - _first_tick_from(medians[0], panels), "right")
        whole = sums_between(cells.reshape(len(cells), -1, CELLS) @ np.ones(CELLS), old[self._since], old[self._until])
        counts: Array = whole + (rest[:, self._until] - rest[:, self._since])
        # Where a flow sets in, its polynomial dips a little below 0.
        if (counts < 0).any():
            only_gains = cells.min(axis=1) >= -1e-6 * cells.max(axis=1)
            counts[only_gains] = np.maximum(counts[only_gains], 0.0)
        return counts

    def _lags_within(self, reach: int) -> Any:
        if (step := self._step) < len(self._times):
            return (_Lags(self._panels, self._times[k : k + step], reach) for k in range(0, len(self._times), step))
        if reach not in self._lags:
            self._lags[reach] = _Lags(self._panels, self._times, reach)
        return [self._lags[reach]]


def _first_tick_from(lag: float, panels: Panels) -> int:
    """By the very comparison that the weights make. A lag that is longer than the run is cut short."""
    per_unit = panels.ticks.per_unit
    guess = round(np.fmin(lag * per_unit, panels.ends[-1] - panels.ends[0] + 1))
    return int(guess + (guess / per_unit < lag))
