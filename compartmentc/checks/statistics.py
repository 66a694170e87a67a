"""Errors in `observe` and `estimate`, and the range and the prior that an `estimate` comes to."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from compartmentc.diagnostics import Diagnostic, Fault, Note
from compartmentc.formats.table import folded
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.statistics import OF_PRIORS, Estimated, Observation
from compartmentc.ir.system import Definition, Parameter, System

_MAY_BE_ANY = ("mean", "low", "high")


class Belief(NamedTuple):
    low: float
    high: float
    prior: str | None
    arguments: tuple[float, ...]


def belief_of(estimated: Estimated, evaluate: Evaluator) -> Belief:
    """The range is cut to where the prior is not zero."""
    prior, span = estimated.prior, estimated.span
    limits = [float(evaluate(each)[0]) for each in estimated.limits]
    arguments = tuple(float(evaluate(each)[0]) for each in prior.arguments) if prior else ()
    kind = prior.kind if prior else None
    for name, value in zip(OF_PRIORS.get(kind or "", ()), arguments, strict=True):
        if not math.isfinite(value) or (value <= 0 and name not in _MAY_BE_ANY):
            wanted = "finite" if name in _MAY_BE_ANY else "above 0"
            hint = "`lognormal` takes the median, not the mean of the logarithm" if name == "median" else ""
            raise Fault("E601", f"the `{name}` of this prior must be {wanted}, not {value:g}", span, hint)
    supports = {"uniform": arguments, "beta": (0.0, 1.0), "normal": (-math.inf, math.inf), None: (-math.inf, math.inf)}
    least, most = supports.get(kind, (0.0, math.inf))
    low, high = limits or (arguments if kind == "uniform" else (0.0, math.inf))
    if not low < high:
        raise Fault("E601", f"the range from {low:g} to {high:g} is empty", span, "put the lower end first")
    if not max(low, least) < min(high, most):
        raise Fault("E601", f"this prior gives no chance to the range from {low:g} to {high:g}", span)
    if kind == "normal" and not limits and arguments[0] < 0:
        hint = "give a range, such as `in -inf..inf`"
        raise Fault("E601", "the prior's mean is negative, but with no range an estimate is positive", span, hint)
    return Belief(max(low, least), min(high, most), kind, arguments)


def statistics_faults(system: System) -> Iterator[Diagnostic]:
    columns: dict[str, Observation] = {}
    for observation in system.observations:
        if (first := columns.setdefault(folded(observation.column), observation)) is not observation:
            message = f"the column `{observation.column}` is observed twice"
            yield Diagnostic("E202", message, observation.span, notes=(Note(first.span, "the first time"),))
    names = {each.target.name for each in system.estimated}
    for k, each in enumerate(system.estimated):
        for first_time in system.estimated[:k]:
            pairs = zip(first_time.target.subscripts, each.target.subscripts, strict=False)
            if first_time.target.name == each.target.name and all(a.index or b.index or a == b for a, b in pairs):
                message = f"`{each.target.name}` is estimated twice"
                yield Diagnostic("E202", message, each.span, notes=(Note(first_time.span, "the first time"),))
        used = system.needed_by(each.expressions, (Definition,))
        if unfit := next((d.name for d in used if d.name in names or not system.is_constant(d.ref)), None):
            reason = "is estimated" if unfit in names else "changes during a run"
            yield Diagnostic("E209", f"a range or a prior cannot use `{unfit}`, which {reason}", each.span)
        elif not all(map(system.is_constant, each.expressions)):
            yield Diagnostic("E209", "a range or a prior cannot use `t`", each.span)
        elif not any(isinstance(d, Parameter) and d.required for d in used):
            try:
                belief_of(each, Evaluator(system))
            except Fault as fault:
                yield fault.diagnostic
