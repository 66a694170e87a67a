"""The distributions of data. Arguments are arrays, and one that is out of its range gives NaN."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, xlog1py, xlogy

from compartmentc.ir.expressions import Array

# A mean of 0 is raised to this, so that a search can still tell which other rows fit.
LEAST_MEAN = 1e-300
_ROUNDING = 1e-7
_HALF_LOG_2_PI = 0.5 * np.log(2 * np.pi)


class Family(NamedTuple):
    """`measures` gives quantities with the Fisher information on each; the first is the centre, on `scale`."""

    log_density: Callable[..., Any]
    measures: Callable[..., list[tuple[Any, Any]]]
    draw: Callable[..., Any]
    is_for_counts: bool = True
    scale: Callable[[Any], Any] = lambda values: values

    def residuals(self, data: Array, *arguments: Array) -> Any:
        """In standard deviations."""
        centre, information = self.measures(*arguments)[0]
        return (self.scale(data) - centre) * np.sqrt(information)


def _mean(value: Any) -> Any:
    return np.where(value < -_ROUNDING, np.nan, np.maximum(value, LEAST_MEAN))


def _positive(value: Any) -> Any:
    return np.where(value > 0, value, np.nan)


def _chance(value: Any) -> Any:
    return np.where(value > 1 + _ROUNDING, np.nan, np.minimum(_mean(value), 1.0))


def _poisson(y: Array, mean: Array) -> Any:
    mean = _mean(mean)
    return y * np.log(mean) - mean - gammaln(y + 1)


def _negative_binomial(y: Array, mean: Array, size: Array) -> Any:
    """The beta function keeps its digits as the size grows, where a difference of gammas would not."""
    mean, size = _mean(mean), _positive(size)
    ways = -betaln(y + 1, size) - np.log(y + size)
    return ways - size * np.log1p(mean / size) + y * (np.log(mean) - np.log(mean + size))


def _negative_binomial_measures(mean: Array, size: Array) -> list[tuple[Any, Any]]:
    """The information on the size is that of a normal distribution with the same variance."""
    mean = _mean(mean)
    return [(mean, 1 / (mean * (1 + mean / size))), (np.log(size), 0.5 * (mean / (mean + size)) ** 2)]


def _binomial(y: Array, n: Array, p: Array) -> Any:
    """`n` need not be whole, as it often comes from the model."""
    p, others = _chance(p), np.where(n < y - _ROUNDING, np.nan, np.maximum(n - y, 0.0))
    return -betaln(y + 1, others + 1) - np.log1p(y + others) + xlogy(y, p) + xlog1py(others, -p)


def _normal(y: Array, mean: Array, sd: Array) -> Any:
    return -0.5 * ((y - mean) / sd) ** 2 - np.log(_positive(sd)) - _HALF_LOG_2_PI


def _draw_poisson(random: np.random.Generator, mean: Array) -> Any:
    # NumPy refuses means near 2^63.
    return np.where(mean > 1e15, mean, random.poisson(np.clip(mean, 0, 1e15)))


FAMILIES = {
    "poisson": Family(_poisson, lambda mean: [(mean, 1 / _mean(mean))], _draw_poisson),
    "negative_binomial": Family(
        _negative_binomial,
        _negative_binomial_measures,
        lambda random, mean, size: _draw_poisson(random, mean * random.gamma(np.abs(size), 1 / np.abs(size))),
    ),
    "binomial": Family(
        _binomial,
        lambda n, p: [(n * p, 1 / _mean(n * p * (1 - p)))],
        lambda random, n, p: random.binomial(np.clip(n, 0, 1e18).round().astype(np.int64), np.clip(p, 0, 1)),
    ),
    "normal": Family(
        _normal,
        lambda mean, sd: [(mean, 1 / sd**2), (np.log(sd), 2.0)],
        lambda random, mean, sd: random.normal(mean, np.abs(sd)),
        is_for_counts=False,
    ),
    "lognormal": Family(
        lambda y, median, sd: _normal(np.log(y), np.log(_mean(median)), sd) - np.log(y),
        lambda median, sd: [(np.log(_mean(median)), 1 / sd**2), (np.log(sd), 2.0)],
        lambda random, median, sd: median * random.lognormal(0.0, np.abs(sd)),
        is_for_counts=False,
        scale=np.log,
    ),
}


def centre_of(kind: str, arguments: list[Array]) -> Array:
    """The mean, or the median of `lognormal`."""
    return arguments[0] * arguments[1] if kind == "binomial" else arguments[0]
