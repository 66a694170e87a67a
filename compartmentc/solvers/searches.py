"""The two searches in time. Events, switches, breaks, peaks and crossings all use them.

Both take `function(run, j, x)`, where j says which of several values is meant.
"""

from collections.abc import Callable

from compartmentc.native.primitives import largest_tangent, plain, with_ratios, with_unit_tangents
from compartmentc.solvers.run import EPSILON, TINY, Run

Searched = Callable[[Run, int, float], float]
_GOLDEN_SECTION = (3 - 5**0.5) / 2
_MOST_ITERATIONS = 60


def sign_of(value: float) -> float:
    """NaN counts as 0."""
    return 1.0 if value > 0.0 else -1.0 if value < 0.0 else 0.0


def departure(value: float, sign: float) -> float:
    """Negative while `value` has that sign, and its distance from changing."""
    size = abs(value) if sign_of(value) != 0.0 else 0.0
    return -max(size, TINY) if sign_of(value) == sign else size


def find_root(function: Searched, run: Run, j: int, low: float, high: float, finest: float) -> tuple[float, float]:
    """Narrows a bracket, negative at `low` and not at `high`, until its ends are neighbours or `finest` apart.

    This is regula falsi with the Illinois rule. It bisects when two tries have not halved the bracket, and it probes
    ever further from an end on which the secant has settled.
    """
    low, high = plain(low), plain(high)
    at_low, at_high = plain(function(run, j, low)), plain(function(run, j, high))
    last_side, n_slow, width, reach = 0, 0, high - low, 1.0
    while high - low > finest and low < 0.5 * (low + high) < high:
        x = low + (high - low) * (at_low / min(at_low - at_high, -TINY))
        margin = reach * max(plain(finest), EPSILON * abs(x))
        is_at_an_end = x < low + margin or x > high - margin
        x = min(max(x, low + margin), high - margin)
        reach *= 8.0 if is_at_an_end else 1.0
        if n_slow > 2 or not low < x < high:
            x = 0.5 * (low + high)
        value = plain(function(run, j, x))
        if value < 0.0:
            low, at_low, at_high, last_side = x, value, 0.5 * at_high if last_side < 0 else at_high, -1
        else:
            high, at_high, at_low, last_side = x, value, 0.5 * at_low if last_side > 0 else at_low, 1
        n_slow += 1
        if high - low <= 0.5 * width:
            n_slow, width = 0, high - low
    return low, high


def moving_root(function: Searched, run: Run, j: int, low: float, high: float) -> tuple[float, float]:
    """The upper end of a narrowed bracket with the tangents of the root, and how far a true root would be.

    By the implicit function theorem, a root moves by minus the function's own change, over its slope. A value that
    only jumps across zero, because another has crossed, is far from a true root.
    """
    change = function(run, j, low)
    slope = function(run, j, with_unit_tangents(low)) - change
    return with_ratios(high, -change, slope), abs(change) / largest_tangent(slope)


def find_maximum(function: Searched, run: Run, j: int, low: float, x: float, high: float) -> tuple[float, float]:
    """Brent's method (Algorithms for Minimization without Derivatives, chapter 5), from the best point so far."""
    best = function(run, j, x)
    second, at_second, third, at_third = low, function(run, j, low), high, function(run, j, high)
    step = earlier_step = high - low
    tolerance = 2e-9
    for _ in range(_MOST_ITERATIONS):
        is_level = max(abs(best - at_second), abs(best - at_third)) <= 4 * EPSILON * abs(best)
        if max(x - low, high - x) <= 2 * tolerance or is_level:
            break
        one, other = (x - second) * (best - at_third), (x - third) * (best - at_second)
        to_vertex = ((x - third) * other - (x - second) * one) / (2 * (one - other)) if one != other else high - low
        if abs(to_vertex) < 0.5 * abs(earlier_step) and low < x + to_vertex < high:
            step, earlier_step = to_vertex, step
        else:
            earlier_step = low - x if x - low > high - x else high - x
            step = _GOLDEN_SECTION * earlier_step
        tried = x + (step if abs(step) > tolerance else tolerance if high - x > x - low else -tolerance)
        value = function(run, j, tried)
        if value > best:
            low, high = (x, high) if tried > x else (low, x)
            third, at_third, second, at_second, x, best = second, at_second, x, best, tried, value
        else:
            low, high = (low, tried) if tried > x else (tried, high)
            if value >= at_second or second == x:
                third, at_third, second, at_second = second, at_second, tried, value
            elif value >= at_third or third == x:
                third, at_third = tried, value
    return x, best
