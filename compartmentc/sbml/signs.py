"""Finds the states that may go negative, by looking for a moment at which one is empty and still falling.

The answer only decides between `compartment` and `variable`. A deterministic run has the same numbers either way.
"""

import numpy as np

from compartmentc.checks.values import ROUNDING
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Array, Delayed, Expr, Ref
from compartmentc.ir.system import Assignment, System

_SAMPLES, _STATES_AT_ONCE = 48, 64


def may_go_negative(system: System, amounts: set[str]) -> set[str]:
    """Each state of the system is a variable, with at most one flow: its equation."""
    names, evaluate = [state.name for state in system.states], Evaluator(system)
    evaluate.prepare(state.ref for state in system.states)
    y0 = np.nan_to_num([evaluate.known[name][0] for name in names])
    moving = {flow.targets[0].state.name for flow in system.flows}
    held = [value for name, value in zip(names, y0, strict=True) if name in amounts and value > 0]
    smallest = min(held, default=1.0)
    # No sample is larger than the start, where the model's own bounds, like I < N, are known to hold.
    sizes = np.where(y0 != 0, np.abs(y0), [smallest if name in amounts else min(smallest, 1.0) for name in names])
    random = np.random.default_rng(0)
    times = 10 ** random.uniform(-2, 2, _SAMPLES)
    shares, signs = (
        np.maximum(random.uniform(-0.3, 1, (_SAMPLES, len(names))), 0),
        random.choice([-1, 1], (_SAMPLES, len(names))),
    )
    negative = {name for name, value in zip(names, y0, strict=True) if value < -ROUNDING * max(held, default=0.0)}
    while True:
        y = np.where([name in negative for name in names], signs, 1) * shares * sizes
        y = np.where([name in moving or name in negative for name in names], y, y0)
        found = _falling(system, times, y, negative) | _set_below_zero(system, times, y)
        if found <= negative:
            return negative
        negative |= found


def _falling(system: System, times: Array, y: Array, known: set[str]) -> set[str]:
    flows = [flow for flow in system.flows if flow.targets[0].state.name not in known]
    found: set[str] = set()
    # A state that is empty now need not have been so earlier.
    past, delayed = Evaluator(system, times, y), {node.value for node in system.delayed}
    apart = system.rewritten(lambda expr, _: _with_past_apart(expr)) if delayed else system
    for first in range(0, len(flows), _STATES_AT_ONCE):
        batch = flows[first : first + _STATES_AT_ONCE]
        blocks = np.tile(y, (len(batch), 1, 1))
        for block, flow in zip(blocks, batch, strict=True):
            block[:, system.slices[flow.targets[0].state.name]] = 0.0
        evaluate = Evaluator(apart, np.tile(times, len(batch)), np.vstack(list(blocks)))
        evaluate.known |= {_earlier(ref).name: np.tile(past(ref), len(batch)) for ref in delayed}
        evaluate.prepare(flow.ref for flow in batch)
        for k, flow in enumerate(batch):
            if (evaluate(flow.ref).reshape(len(batch), -1)[k] < 0).any():
                found.add(flow.targets[0].state.name)
    return found


def _earlier(value: Expr) -> Ref:
    assert isinstance(value, Ref)
    return Ref(f"earlier {value.name}")


def _with_past_apart(expr: Expr) -> Expr:
    return _earlier(expr.value) if isinstance(expr, Delayed) else expr.map(_with_past_apart)


def _set_below_zero(system: System, times: Array, y: Array) -> set[str]:
    evaluate = Evaluator(system, times, y)
    found: set[str] = set()
    for event in system.events:
        fires = event.timed or evaluate(event.trigger) != 0
        actions = [action for action in event.actions if isinstance(action, Assignment)]
        found.update(action.target.name for action in actions if (fires & (evaluate(action.value) < 0)).any())
    return found
