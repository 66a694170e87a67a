"""Writes `_burst`: Gillespie's loop for a small model, with the counts in registers and no branch to mispredict.

It stops before any event that needs care, such as one at a negative rate, and leaves that to the general kernel.
"""

from collections.abc import Sequence
from itertools import filterfalse, pairwise

from compartmentc.codegen.flat import FlatPrinter
from compartmentc.ir.expressions import ONE, Expr, Product, Ref
from compartmentc.ir.system import Definition, Parameter, System

_MOST_FLOWS, _MOST_FORMULAS = 16, 40
_LARGEST_WITH_HALVES = 1e15


def suits_a_burst(system: System, formulas: Sequence[Definition]) -> bool:
    is_small = 0 < len(system.flows) <= _MOST_FLOWS and len(formulas) <= _MOST_FORMULAS
    return is_small and not any(each.indices for each in (*system.states, *formulas))


def burst_text(system: System, show: FlatPrinter, formulas: Sequence[Definition], draws: int) -> str:
    """`work` holds waits and then picks, `draws` of each. They are replaced by the events' times and flows."""
    moved = [each for each in system.states if any(each.ref in flow.changes for flow in system.flows)]
    refs = dict.fromkeys(node for each in formulas for node in each.value.walk() if isinstance(node, Ref))
    inputs = [
        *(each.ref for each in system.states),
        *(r for r in refs if isinstance(system.definitions[r.name], Parameter)),
    ]
    before = []
    for k, ref in enumerate(inputs):
        before.append(f"_input{k} = {show(ref)}")
        show.held[ref.name, ref.subscripts] = f"_input{k}"
    loop = []
    for k, each in enumerate(formulas):
        loop.append(f"_value{k} = {show(_constants_first(system, each.value))}")
        show.held[each.name, ()] = f"_value{k}"
    rates, last = [show(flow.ref) for flow in system.flows], len(system.flows) - 1
    loop += [f"_sum{k} = {f'_sum{k - 1} + ' * bool(k)}{rate}" for k, rate in enumerate(rates)]
    loop += _unless([*(f"{rate} >= 0.0" for rate in rates), f"_sum{last} > 0.0", f"_sum{last} < np.inf"])
    loop += [f"t += work[_k] / _sum{last}", f"_pick = work[{draws} + _k]"]
    loop += [f"_rest{k} = {rates[k + 1]}{f' + _rest{k + 1}' * (k + 1 < last)}" for k in reversed(range(last))]
    # A side is a half if the pick has passed that sum, else minus a half. LLVM would turn a comparison into a branch.
    loop += [f"_side{k} = np.copysign(0.5, _pick * _rest{k} - (1.0 - _pick) * _sum{k})" for k in range(last)]
    for n, state in enumerate(moved):
        changes = [float(flow.changes.get(state.ref, 0)) for flow in system.flows]
        steps = [
            f" {'+' if b > a else '-'} {abs(b - a)} * _side{k}" for k, (a, b) in enumerate(pairwise(changes)) if a != b
        ]
        loop.append(f"_new{n} = {show(state.ref)} + {(changes[0] + changes[-1]) / 2}{''.join(steps)}")
    loop += _unless(["t <= _stop", *(f"_new{n} >= 0.0" for n in range(len(moved)))])
    loop += [f"{show(state.ref)} = _new{n}" for n, state in enumerate(moved)]
    flow = " + ".join([str(last / 2), *(f"_side{k}" for k in range(last))])
    loop += [f"work[_k], work[{draws} + _k] = t, {flow}", "_k += 1"]
    after = [f"y[{system.slices[state.name].start}] = {show(state.ref)}" for state in moved]
    total = " + ".join(["0.0", *(show(state.ref) for state in moved)])
    show.held.clear()
    before.append(f"_k, _stop = int(out[0]), out[1] if {total} < {_LARGEST_WITH_HALVES} else -np.inf")
    body = [*before, f"while 0 <= _k < {draws}:", *(f"    {line}" for line in loop)]
    return "\n    ".join(["def _burst(t, y, p, work, out):", *body, *after, "out[0] = _k"]) + "\n"


def _constants_first(system: System, expr: Expr) -> Expr:
    """They are then multiplied once, outside the loop, and each event waits for fewer operations."""
    if not isinstance(expr, Product):
        return expr
    constant = [tuple(filter(system.is_constant, side)) for side in (expr.factors, expr.divisors)]
    above, below = (tuple(filterfalse(system.is_constant, side)) for side in (expr.factors, expr.divisors))
    return Product((Product(constant[0] or (ONE,), constant[1]), *above), below) if any(constant) else expr


def _unless(conditions: list[str]) -> list[str]:
    return [f"if not ({' & '.join(f'({each})' for each in conditions)}):", "    break"]
