"""The numbers to estimate. Searches move in `z`, where each is free of its range and a step of 1 is a large one."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, xlog1py, xlogy

from compartmentc.checks.statistics import Belief, belief_of
from compartmentc.diagnostics import Diagnostic, Span, SpecError
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Array, Ref
from compartmentc.language.outputs import scalars_of
from compartmentc.simulation.simulator import Simulator
from compartmentc.simulation.start import Setting

# Each gives the log density, up to a constant.
_PRIORS: dict[str, Callable[..., Any]] = {
    "normal": lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
    "lognormal": lambda x, median, sd: -0.5 * (np.log(x / median) / sd) ** 2 - np.log(x),
    "exponential": lambda x, rate: -rate * x,
    "gamma": lambda x, shape, rate: xlogy(shape - 1, x) - rate * x,
    "beta": lambda x, a, b: xlogy(a - 1, x) + xlog1py(b - 1, -x),
}


class Unknown(NamedTuple):
    """`unit` is the size below which a number that may have either sign is on a linear scale."""

    name: str
    target: Ref
    belief: Belief
    span: Span
    unit: float = 1.0

    @property
    def has_a_mode(self) -> bool:
        low, high, prior, shapes = self.belief
        is_steep_at_0 = prior in ("gamma", "beta") and shapes[0] < 1 and low == 0
        return not (is_steep_at_0 or (prior == "beta" and shapes[1] < 1 and high == 1))

    def value_at(self, z: Any) -> Any:
        low, high = self.belief[:2]
        if math.isfinite(low) and math.isfinite(high):
            return low + (high - low) * expit(z)
        if math.isfinite(low) or math.isfinite(high):
            return low + np.exp(z) if math.isfinite(low) else high - np.exp(-z)
        return self.unit * np.sinh(z)

    def log_slope(self, z: Any) -> Any:
        """Of the value against `z`."""
        low, high = self.belief[:2]
        if math.isfinite(low) and math.isfinite(high):
            return math.log(high - low) - np.logaddexp(0, z) - np.logaddexp(0, -z)
        if math.isfinite(low) or math.isfinite(high):
            return z if math.isfinite(low) else -z
        return math.log(self.unit / 2) + np.logaddexp(z, -z)

    def z_near(self, value: float) -> float:
        """A guess that is not inside the range gives way to the prior's centre, or else to a round one."""
        low, high, prior, arguments = self.belief
        if not low < value < high:
            centre = arguments[0] if prior in ("normal", "lognormal") else math.nan
            return self.z_near(centre) if low < centre < high else 0.0
        if math.isfinite(low) and math.isfinite(high):
            return float(logit((value - low) / (high - low)))
        if math.isfinite(low) or math.isfinite(high):
            return math.log(value - low) if math.isfinite(low) else -math.log(high - value)
        return math.asinh(value / self.unit)


class Unknowns:
    """A value that is set for an estimated parameter is only its first guess."""

    def __init__(self, simulator: Simulator, given: list[Setting]) -> None:
        system, starter = simulator.spec.system, simulator.start_from
        starter.refuse_if_unset({each.target.name for each in given} | {e.target.name for e in system.estimated})
        self._simulator, self.given = simulator, given
        evaluate = starter.evaluator_for(given)
        self.each: list[Unknown] = []
        guesses = []
        for estimated in system.estimated:
            belief = belief_of(estimated, evaluate)
            for name, target in scalars_of(system, estimated.target).items():
                guess = float(evaluate(target)[0])
                unit = abs(guess) if 0 < abs(guess) < math.inf else 1.0
                self.each.append(Unknown(name, target, belief, estimated.span, unit))
                guesses.append(self.each[-1].z_near(guess))
        self.guess = np.array(guesses)
        # Until sampling begins, a prior with no mode counts as flat, so that there is a peak to start from.
        self.has_true_priors = False
        self.has_priors = any(each.belief.prior in _PRIORS for each in self.each)

    def values_at(self, z: Array) -> Array:
        """Points are in rows."""
        x = np.empty_like(z)
        for k, each in enumerate(self.each):
            x[..., k] = each.value_at(z[..., k])
        return x

    def settings_for(self, x: Array) -> list[Setting]:
        """The later of two settings holds."""
        return [*self.given, *(Setting(each.target, x[:, k]) for k, each in enumerate(self.each))]

    def evaluator_at(self, z: Array) -> Evaluator:
        return self._simulator.start_from.evaluator_for(self.settings_for(self.values_at(z)), len(z))

    def log_priors(self, x: Array) -> Any:
        total = 0.0
        for k, each in enumerate(self.each):
            if each.belief.prior in _PRIORS and (self.has_true_priors or each.has_a_mode):
                total += _PRIORS[each.belief.prior](x[:, k], *each.belief.arguments)
        return total + np.zeros(len(x))

    def refuse_if_there_is_no_mode(self) -> None:
        if each := next((each for each in self.each if not each.has_a_mode), None):
            message = f"the prior of `{each.name}` is infinite at a bound, so the posterior has no peak to find"
            raise SpecError(Diagnostic("E601", message, each.span, "use `mcmc`, or give the prior shapes of 1 or more"))

    def log_slopes(self, z: Array) -> Array:
        return np.column_stack([each.log_slope(z[:, k]) for k, each in enumerate(self.each)])
