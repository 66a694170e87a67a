"""Errors in the knots and the period of an input, for one run or for many in rows."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from compartmentc.diagnostics import Diagnostic
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Input
from compartmentc.ir.interpolation import overhang

_SAME_VALUE = 1e-9


class _Test(NamedTuple):
    """`fails` has the rows on its first axis. `describe` is given a place in it."""

    fails: Any
    describe: Callable[[Any], Diagnostic]


def knot_fault(node: Input, evaluate: Evaluator, has_values: bool = True) -> Diagnostic | None:
    for fails, describe in _tests(node, evaluate, has_values):
        if fails.any():
            return describe(np.unravel_index(fails.argmax(), fails.shape))
    return None


def rows_with_knot_faults(node: Input, evaluate: Evaluator) -> Any:
    return np.any([fails.reshape(len(fails), -1).any(axis=1) for fails, _ in _tests(node, evaluate, True)], axis=0)


def _tests(node: Input, evaluate: Evaluator, has_values: bool) -> Iterator[_Test]:
    times = evaluate.knots(node, node.times)

    def out_of_order(at: Any) -> Diagnostic:
        earlier, later = times[at[:-1]][at[-1] :][:2]
        message = f"the times of `{node.kind}` must rise, but {later:g} follows {earlier:g}"
        return Diagnostic("E216", message, (None if node.over else node.times[at[-1] + 1].span) or node.span)

    yield _Test(~(times[..., 1:] > times[..., :-1]), out_of_order)
    if not node.period:
        return
    period, span = evaluate(node.period, node.indices), node.period.span or node.span
    first, last = times[..., 0], times[..., -1]
    with np.errstate(all="ignore"):
        beyond = overhang(first, last, period)

    def too_short(at: Any) -> Diagnostic:
        message = (
            f"these knots go from {first[at]:g} to {last[at]:g}, which is longer than their period of {period[at]:g}"
        )
        return Diagnostic("E216", message, span, "give the knots of one period, which then repeat")

    yield _Test(
        ~((period > 0) & (period < np.inf)),
        lambda at: Diagnostic("E216", f"a period must be a finite number above 0, not {period[at]:g}", span),
    )
    yield _Test(~(beyond <= 0), too_short)
    if not (has_values and node.n_knots > 1 and (beyond == 0).any()):
        return
    values = evaluate.knots(node, node.values)

    def two_values(at: Any) -> Diagnostic:
        message = (
            f"the knot at {last[at]:g} is the one at {first[at]:g} a period later, "
            f"but their values are {values[at][-1]:g} and {values[at][0]:g}"
        )
        hint = "leave the last knot out, since the first one repeats there"
        jump = f"; for a rise that ends in a jump, write a formula of `mod(t, {period[at]:g})`"
        return Diagnostic("E216", message, node.span, hint + jump * (node.kind != "steps"))

    with np.errstate(all="ignore"):
        differ = abs(values[..., -1] - values[..., 0]) > _SAME_VALUE * abs(values).max(axis=-1)
    yield _Test((beyond == 0) & differ, two_values)
