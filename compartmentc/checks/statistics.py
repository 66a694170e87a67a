"""Errors in `observe` and `estimate`, and the range and the prior that an `estimate` comes to."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from compartmentc.diagnostics import Diagnostic, Fault, Note, listed
from compartmentc.formats.table import folded
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Expr, Ref
from compartmentc.ir.groups import size_of
from compartmentc.ir.statistics import OF_PRIORS, Estimated, Observation
from compartmentc.ir.system import Definition, Parameter, System

_MAY_BE_ANY = ("mean", "low", "high")


class Belief(NamedTuple):
    """An argument that follows an unknown is NaN."""

    low: float
    high: float
    prior: str | None
    arguments: tuple[float, ...]


def arguments_in(estimated: Estimated) -> tuple[Expr, ...]:
    return estimated.prior.arguments if estimated.prior else ()


def unknowns_behind(system: System, expressions: Iterable[Expr], settled: Collection[str] = ()) -> set[str]:
    """The estimated parameters that the expressions follow. Nothing follows the default of a `settled` name."""
    estimated, seen = {each.target.name for each in system.estimated}, set[str]()
    pending = [name for expr in expressions for name in expr.names]
    while pending:
        if (name := pending.pop()) not in seen and name in system.definitions:
            seen.add(name)
            pending += () if name in estimated or name in settled else system.definitions[name].value.names
    return seen & estimated


def walk_axis(target: Ref) -> int | None:
    """A random walk goes along the only group, or else along the only one of numbers or dates."""
    axes = [k for k, index in enumerate(target.indices) if len(target.indices) == 1 or index.group.numbers]
    return axes[0] if len(axes) == 1 else None


def beliefs_of(estimated: Estimated, evaluate: Evaluator, are_unknown: Sequence[bool]) -> list[Belief]:
    """One for each element. `are_unknown` says which of the prior's arguments follow an unknown."""
    limits, indices = [float(evaluate(each)[0]) for each in estimated.limits], estimated.target.indices
    columns = [evaluate(each, indices)[0].ravel().tolist() for each in arguments_in(estimated)]
    return [
        _belief(estimated, limits, [None if flag else each[k] for each, flag in zip(columns, are_unknown, strict=True)])
        for k in range(size_of(indices))
    ]


def _belief(estimated: Estimated, limits: list[float], known: list[float | None]) -> Belief:
    """The range is cut to where the prior is not zero."""
    kind, span = estimated.prior.kind if estimated.prior else None, estimated.span
    arguments = tuple(math.nan if each is None else each for each in known)
    for name, value in zip(OF_PRIORS.get(kind or "", ()), known, strict=True):
        if value is not None and (not math.isfinite(value) or (value <= 0 and name not in _MAY_BE_ANY)):
            wanted = "finite" if name in _MAY_BE_ANY else "above 0"
            hint = "`lognormal` takes the median, not the mean of the logarithm" if name == "median" else ""
            raise Fault("E601", f"the `{name}` of this prior must be {wanted}, not {value:g}", span, hint)
    supports = {"uniform": arguments, "beta": (0.0, 1.0)}
    least, most = supports.get(kind or "", (-math.inf if kind in (None, "normal", "random_walk") else 0.0, math.inf))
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
        if (first := columns.setdefault(folded(observation.measure.header), observation)).span != observation.span:
            message = f"the column `{observation.measure.header}` is observed twice"
            yield Diagnostic("E202", message, observation.span, notes=(Note(first.span, "the first time"),))
    for k, each in enumerate(system.estimated):
        for first_time in system.estimated[:k]:
            pairs = zip(first_time.target.subscripts, each.target.subscripts, strict=False)
            if first_time.target.name == each.target.name and all(a.index or b.index or a == b for a, b in pairs):
                message = f"`{each.target.name}` is estimated twice"
                yield Diagnostic("E202", message, each.span, notes=(Note(first_time.span, "the first time"),))
        try:
            _check_estimated(system, each)
        except Fault as fault:
            yield fault.diagnostic


def _check_estimated(system: System, each: Estimated) -> None:
    kind, name, arguments = each.prior and each.prior.kind, each.target.name, arguments_in(each)
    used = system.needed_by(each.expressions, (Definition,))
    if unfit := next((d.name for d in used if not system.is_constant(d.ref)), None):
        raise Fault("E209", f"a range or a prior cannot use `{unfit}`, which changes during a run", each.span)
    if not all(map(system.is_constant, each.expressions)):
        raise Fault("E209", "a range or a prior cannot use `t`", each.span)
    if ends := unknowns_behind(system, each.expressions if kind == "uniform" else each.limits):
        hint = "to pool groups, use a prior such as `lognormal(centre, spread)`" * (kind == "uniform")
        raise Fault("E209", f"a range cannot use `{min(ends)}`, which is estimated", each.span, hint)
    parents = unknowns_behind(system, arguments)
    ancestors = set(parents)
    for _ in system.estimated if parents else ():
        ancestors |= unknowns_behind(
            system, [expr for e in system.estimated if e.target.name in ancestors for expr in arguments_in(e)]
        )
    if name in ancestors:
        through = "" if name in parents else f", through that of `{min(parents)}`"
        hint = "to tie each element to the one before, use `random_walk(sd)`" * (
            name in parents and bool(each.target.subscripts)
        )
        raise Fault("E209", f"the prior of `{name}` depends on `{name}` itself{through}", each.span, hint)
    if kind == "random_walk":
        _check_walk(each)
    if not any(isinstance(d, Parameter) and d.required for d in used):
        beliefs_of(each, Evaluator(system), [bool(unknowns_behind(system, [expr])) for expr in arguments])


def _check_walk(each: Estimated) -> None:
    name, indices, axis = each.target.name, each.target.indices, walk_axis(each.target)
    if len(indices) > 1 and axis is None:
        groups = listed(f"`{index.group.name}`" for index in indices)
        hint = "give each walk a line of its own, which picks one element of the other groups"
        raise Fault("E601", f"`{name}` runs over {groups}, so it is not clear which way it walks", each.span, hint)
    if axis is None or indices[axis].group.size < 2:
        hint = f"a walk needs a group, as in `group knot = 0..60 by 7` and `parameter {name}[knot] = 1`"
        raise Fault("E601", "a `random_walk` ties neighbours together, and this has none", each.span, hint)
