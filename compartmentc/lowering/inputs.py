"""Kernel code for inputs. A few plain knots are written out. Any others lie in arrays, which are searched.

A run keeps the piece that it last read of each such input, so the search and the slopes are paid once for a piece.
`ir/interpolation.py` has the same formulas for NumPy.
"""

from math import inf
from typing import Any

import numpy as np

from compartmentc.ir.clock import SAME_TIME
from compartmentc.ir.inputs import SLOPES
from compartmentc.native.primitives import compact, per_run, where
from compartmentc.native.records import Array
from compartmentc.solvers.run import Run

# A row of `run.pieces` holds from `_FROM` up to `_TO`. Its value goes from `_FIRST` at `_START` to `_LAST`, one
# `_WIDTH` later, and a smooth one has the slopes `_LEFT` and `_RIGHT` there.
_FROM, _TO, _START, _WIDTH, _FIRST, _LAST, _LEFT, _RIGHT = range(8)
_LINEAR_SLOPE, _SMOOTH_SLOPE = SLOPES["linear"], SLOPES["smooth"]


def knot_after(times: Array, t: float) -> float:
    """`times` ends with infinity."""
    found: float = times[min(_knots_up_to(times, 0, len(times), 0.0, t), len(times) - 1)]
    return found


def on_line(kind: str, t: float, start: float, width: float, first: float, last: float) -> Any:
    """Beyond the ends, the two values are the same and the width is 1."""
    if kind == "steps":
        return first
    if kind == _LINEAR_SLOPE:
        return np.divide(last - first, width)
    return first + np.divide((last - first) * (t - start), width)


def _knots_up_to(times: Array, origin: int, count: int, shift: float, t: float) -> int:
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if times[origin + middle] + shift <= t else (low, middle)
    return low


def _shift(turn: float, period: float, lag: float) -> float:
    """The product is rounded by itself, as it is in Python."""
    whole = turn * period
    return lag + whole


def _distinct(times: Array, origin: int, count: int, period: float) -> int:
    """A last knot one period after the first is the first again."""
    first, last = times[origin], times[origin + count - 1]
    slack = SAME_TIME * (abs(first) + abs(last))
    return count - 1 if period > 0.0 and count > 1 and last - first - period >= -slack else count


def _piece_at(times: Array, origin: int, count: int, period: float, lag: float, t: float) -> tuple[int, float, float]:
    """Its number, which is -1 before the first knot, and its two ends. Without a period, `period` is 0."""
    first, shift, renewal = times[origin], lag, inf
    if period > 0.0:
        turn = np.floor((t - lag - first) / period)
        if first + _shift(turn, period, lag) > t:
            turn -= 1.0
        elif first + _shift(turn + 1.0, period, lag) <= t:
            turn += 1.0
        shift, renewal = _shift(turn, period, lag), first + _shift(turn + 1.0, period, lag)
    k = _knots_up_to(times, origin, count, shift, t) - 1
    start = times[origin + k] + shift if k >= 0 else -inf
    return k, start, min(times[origin + k + 1] + shift, renewal) if k + 1 < count else renewal


@compact
@per_run
def next_knot(run: Run, times: Array, origin: int, count: int, period: float, lag: float, t: float) -> float:
    return _piece_at(times, origin, _distinct(times, origin, count, period), period, lag, t)[2]


def _width(times: Array, origin: int, count: int, period: float, k: int) -> Any:
    """Of piece k, which may be numbered up to one period too high."""
    gap = times[origin + (k + 1) % count] - times[origin + k % count]
    return gap + period if (k + 1) % count == 0 else gap


def _rise(values: Array, origin: int, count: int, k: int) -> Any:
    return values[origin + (k + 1) % count] - values[origin + k % count]


def _inner_slope(before: float, width_before: float, after: float, width_after: float) -> Any:
    early, late = 2.0 * width_after + width_before, width_after + 2.0 * width_before
    is_monotone = (before > 0.0 and after > 0.0) or (before < 0.0 and after < 0.0)
    return (early + late) / (early / before + late / after) if is_monotone else 0.0


def _end_slope(near: float, width: float, far: float, other: float) -> Any:
    slope = np.divide((2.0 * width + other) * near - width * far, width + other)
    return min(max(slope, min(3.0 * near, 0.0)), max(3.0 * near, 0.0))


@compact
@per_run
def _find_piece(
    run: Run,
    row: int,
    is_smooth: bool,
    times: Array,
    times_at: int,
    values: Array,
    values_at: int,
    n_knots: int,
    period: float,
    lag: float,
    t: float,
) -> None:
    piece, count = run.pieces[row], _distinct(times, times_at, n_knots, period)
    k, start, end = _piece_at(times, times_at, count, period, lag, t)
    piece[_FROM], piece[_TO], piece[_START], piece[_WIDTH], piece[_LEFT], piece[_RIGHT] = start, end, 0.0, 1.0, 0.0, 0.0
    piece[_FIRST] = piece[_LAST] = values[values_at + max(k, 0)]
    if not end - start < inf:
        return
    width = _width(times, times_at, count, period, k)
    piece[_START], piece[_WIDTH], piece[_LAST] = start, width, values[values_at + (k + 1) % count]
    if not is_smooth:
        return
    early, late = _width(times, times_at, count, period, k + count - 1), _width(times, times_at, count, period, k + 1)
    before = np.divide(_rise(values, values_at, count, k + count - 1), early)
    chord = np.divide(_rise(values, values_at, count, k), width)
    after = np.divide(_rise(values, values_at, count, k + 1), late)
    if period > 0.0 or count > 2:
        is_first, is_last = period <= 0.0 and k == 0, period <= 0.0 and k == count - 2
        piece[_LEFT] = _end_slope(chord, width, after, late) if is_first else _inner_slope(before, early, chord, width)
        piece[_RIGHT] = _end_slope(chord, width, before, early) if is_last else _inner_slope(chord, width, after, late)
    else:
        piece[_LEFT] = piece[_RIGHT] = chord


def forget_pieces(run: Run) -> None:
    """They follow from the parameters of the run before."""
    for row in range(run.model.problem.n_inputs):
        run.pieces[row, _FROM] = inf


def from_arrays(run: Run, row: int, kind: str, knots: Any, repeats: bool, period: float, lag: float, t: float) -> Any:
    """`knots` holds the array of times and where they begin in it, the same for the values, and their number."""
    piece, is_smooth = run.pieces[row], kind == "smooth" or kind == _SMOOTH_SLOPE
    slack = SAME_TIME * abs(t)
    reach = t + slack if repeats else t
    if not ((piece[_FROM] <= reach) & (reach < piece[_TO])):
        _find_piece(run, row, is_smooth, knots[0], knots[1], knots[2], knots[3], knots[4], period, lag, reach)
    first, last, left, right = piece[_FIRST], piece[_LAST], piece[_LEFT], piece[_RIGHT]
    if not is_smooth:
        line = on_line(kind, t, piece[_START], piece[_WIDTH], first, last)
        return _clipped(line, first, last) if kind == "linear" else line
    since, chord = t - piece[_START], np.divide(last - first, piece[_WIDTH])
    share, square, cube = np.divide(since, piece[_WIDTH]), 3.0 * chord - 2.0 * left - right, left + right - 2.0 * chord
    if kind == _SMOOTH_SLOPE:
        return left + share * (2.0 * square + 3.0 * share * cube)
    return _clipped(first + since * (left + share * (square + share * cube)), first, last)


def _clipped(value: float, first: float, last: float) -> Any:
    """Rounding must not take a piece that ends at 0 below it."""
    low, high = min(first, last), max(first, last)
    return where(value < low, low, where(value > high, high, value))
