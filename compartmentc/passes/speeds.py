"""Derivatives in time of lets and flows, as further lets."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from compartmentc.ir.derivative import differential
from compartmentc.ir.expressions import ONE, ZERO, Add, Expr, Input, Product, Ref
from compartmentc.ir.inputs import SLOPES
from compartmentc.ir.system import Flow, Let, System

# This is 0, and grows with time. It carries the slope of an input, which `differential` takes as flat.
ELAPSED = Ref("time elapsed")


def speeds(system: System, roots: Iterable[Expr], known: Mapping[str, str], suffix: str) -> dict[str, Let]:
    """For each formula under the roots that changes. `known` names the speeds of states; without it, only `t` moves."""
    found: dict[str, Let] = {}

    def seed(ref: Ref) -> Expr:
        if ref.name in ("t", ELAPSED.name):
            return ONE
        name = found[ref.name].name if ref.name in found else known.get(ref.name)
        return Ref(name, ref.subscripts) if name else ZERO

    for each in system.needed_by(roots):
        if isinstance(each, Let | Flow) and (speed := differential(_with_slopes(each.value), seed)) != ZERO:
            found[each.name] = Let(f"{each.name} {suffix}", each.indices, speed)
    return found


def _with_slopes(expr: Expr) -> Expr:
    if "t" not in expr.names:
        return expr
    if isinstance(expr, Input) and expr.kind in SLOPES:
        return Add((expr, Product((replace(expr, kind=SLOPES[expr.kind]), ELAPSED))))
    return expr.map(_with_slopes)
