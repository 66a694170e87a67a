"""Finds the times at which a condition, such as `I >= S`, turns true."""

from itertools import pairwise

import numpy as np

from compartmentc.diagnostics import Diagnostic, OptionError
from compartmentc.ir.expressions import ONE, Call, Compare, Conditional, Expr, Logic, Neg, Ref, reindex, total
from compartmentc.ir.system import Let, System
from compartmentc.language.outputs import Output
from compartmentc.simulation.trajectory import Trajectory, relative_gap

_POINTS_IN_A_ROW = 500


def margin_of(system: System, condition: Output) -> Output:
    """A quantity within ±1 that is positive exactly where the condition holds. Groups are added up on each side."""

    def link(left: Expr, operator: str, right: Expr) -> Expr:
        left, right = (total(side.indices, side) for side in (left, right))
        is_equal = Compare(("==",), (left, right))
        if operator in ("==", "!="):
            if not (system.follows_flowing_state | system.follows_time | {*condition.tallies}).isdisjoint(
                is_equal.names
            ):
                message = f"the two sides of `{condition.text}` are equal only for an instant"
                raise OptionError(Diagnostic("E501", message, hint="write `>=` or `<=`"))
            return Conditional(Compare((operator,), (left, right)), ONE, Neg(ONE))
        gap = relative_gap(left, right) if ">" in operator else relative_gap(right, left)
        return Conditional(is_equal, ONE if "=" in operator else Neg(ONE), gap)

    def margin(expr: Expr) -> Expr:
        match expr:
            case Compare():
                return Call("min", (ONE, *(link(*each) for each in expr.links)))
            case Logic("not", (operand,)):
                return Neg(margin(operand))
            case Logic(operator, operands):
                return Call("min" if operator == "and" else "max", tuple(map(margin, operands)))
            case Ref(name, subscripts) if isinstance(let := system.definitions.get(name), Let):
                return margin(reindex(let.value, dict(zip(let.indices, subscripts, strict=True))))
        hint = "compare two quantities, as in `I >= S` or `I > 100`"
        raise OptionError(Diagnostic("E501", f"`{condition.text}` is not a condition", hint=hint))

    return Output(condition.text, margin(condition.expr), condition.tallies)


def onsets(trajectory: Trajectory, margin: Output) -> list[float]:
    if not margin.tallies:
        return trajectory.rises(margin)
    task, brackets = trajectory.task, _brackets(trajectory, margin)
    # Incidence exists only in the rows, and a fixed step has nothing between its points.
    if not brackets or any(kind != "cumulative" for kind, _ in margin.tallies.values()):
        return [after for _, after in brackets]
    for _ in range(1 if task.dt else 2):
        counts = [round((after - before) / task.dt) + 1 if task.dt else _POINTS_IN_A_ROW for before, after in brackets]
        times = np.unique(np.concatenate([np.linspace(*ends, n) for ends, n in zip(brackets, counts, strict=True)]))
        finer = Trajectory(
            trajectory.simulator, trajectory.simulator.plan_for(task._replace(times=times)), trajectory.start, [margin]
        )
        brackets = _brackets(finer, margin) or brackets
    return [after for _, after in brackets]


def _brackets(trajectory: Trajectory, margin: Output) -> list[tuple[float, float]]:
    rows = zip(trajectory.task.times.tolist(), trajectory.values([margin])[0].tolist(), strict=True)
    return [(before, after) for (before, low), (after, high) in pairwise(rows) if low < 0 < high]
