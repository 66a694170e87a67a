"""Writes the kernel for one model and one method.

It takes a run to its end only if nothing calls for a decision or a message. Otherwise it gives the run up, and the
general kernel does it from the start.
"""

from math import inf
from typing import Any

from compartmentc.solvers.contract import Problem
from compartmentc.solvers.lanes.block import Block
from compartmentc.solvers.lanes.code import Function
from compartmentc.solvers.lanes.conditions import Conditions
from compartmentc.solvers.lanes.control import AdaptiveSteps, FixedSteps
from compartmentc.solvers.lanes.outputs import Peak, Rows
from compartmentc.solvers.lanes.plan import Design
from compartmentc.solvers.lanes.values import REAL, least, where


def kernel_text(problem: Problem, design: Design, lanes: int) -> str:
    """Its arguments are the settings, the times, the schedule, the inputs, the results, the rows and the count."""
    code = Function(arrays=6)
    with code.counting(code.count, lanes) as first:
        _run(Block(code, problem, design, lanes, first))
    return code.finished()


def _run(block: Block) -> None:
    code, design, until = block.code, block.design, block.settings.until
    control = AdaptiveSteps(block) if block.is_adaptive else FixedSteps(block)
    conditions = Conditions(block) if design.events or block.watched else None
    rows = Rows(block, control.filling) if design.has_rows else None
    peaks = [Peak(block, places) for places in design.tracked]
    steps, lowest = code.variable(0), code.variable(0.0, block.lanes)

    def read_state() -> None:
        lowest.set(least(*block.y[: block.problem.populations], lowest))
        for peak in peaks:
            peak.read_state()

    with code.loop() as go_on_if:
        block.enter_segment()
        if conditions:
            with code.if_any(conditions.is_unsettled, is_rare=True):
                with code.if_any(steps > 0):
                    read_state()
                conditions.settle()
        read_state()
        is_running = block.alive(block.t < until)
        go_on_if(is_running & (steps.as_kind(REAL) < block.raw_settings.afresh(0)))
        limit = least(block.next_stop, conditions.halt if conditions else until)
        if isinstance(control, FixedSteps) and block.clocks == 1 and not block.watched:
            control.cruise(least(limit, rows.next_time if rows else inf), read_state)
        step, is_taken = control.attempt(is_running, limit, steps.now)
        if block.clocks == 1 and not block.is_adaptive:
            is_taken = True
        if conditions:
            is_cut = conditions.inspect(step, is_taken) if block.watched else False
            block.is_fresh.set(True, is_cut)
            conditions.is_unsettled.set(is_taken & (is_cut | (step.end >= conditions.halt)))
        if rows:
            rows.write(step, is_taken)
        for peak in peaks:
            peak.read_step(step, is_taken)
        control.commit(step, is_taken)
        for variable, value in zip((block.t, *block.y), (step.end, *step.new), strict=True):
            variable.set(value, is_taken)
        steps.set(steps + 1)

    block.give_up((block.t < until) | (lowest < -10.0 * control.filling) | block.is_not_finite(block.y))
    if rows:
        rows.write_last()
        block.give_up(rows.went_negative)
    found: list[Any] = [where(block.is_given_up, 0.0, 1.0), control.evaluations]
    found += [each for peak in peaks for each in (peak.total(block.y), peak.value, peak.t)]
    stored = [code.stored(each, block.lanes) for each in found]
    with code.counting(block.filled) as lane:
        for k, each in enumerate(stored):
            block.results[(block.first + lane) * len(stored) + k] = each[lane]
