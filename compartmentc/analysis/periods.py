"""Finds the period of a model's rates and events, and checks one that is given."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compartmentc.analysis.field import Field
from compartmentc.analysis.infection import Infection
from compartmentc.analysis.next_generation import DoesNotApply
from compartmentc.analysis.stays import exact_stays
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Array, Call, Delayed, Expr, Input, Product
from compartmentc.ir.system import Event
from compartmentc.simulation.columns import evaluate_rows

_SAMPLES = 96
_MOST_MULTIPLES = 12
# A rate that changes by less than this from one period to the next has a slow trend, such as a growing population.
_MOST_DRIFT = 0.1
# An irrational share of a step, so that no sample falls on the edge of a term or on an event.
_OFFSET = (math.sqrt(5) - 1) / 2


class Cycle(NamedTuple):
    """`field` starts a period in which every periodic event is under way, and has no other events."""

    field: Field
    times: Array
    notes: list[str]


def repeats_for_ever(event: Event) -> bool:
    return bool(event.period and not event.last)


def _timings(field: Field) -> list[tuple[float, float]]:
    """The first time and the period of each event that repeats."""
    evaluate = Evaluator(field.system, field.t, field.y0, field.p)
    events = filter(repeats_for_ever, field.system.events)
    return [(float(evaluate(e.trigger)[0]), float(evaluate(e.period)[0])) for e in events if e.period]


def _divides(part: float, whole: float) -> bool:
    return round(whole / part) >= 1 and math.isclose(whole / part, round(whole / part), rel_tol=1e-6)


def _sample_times(start: float, period: float) -> Array:
    return np.asarray(start + period * (np.arange(_SAMPLES) + _OFFSET) / _SAMPLES)


def _drift(field: Field, start: float, period: float) -> float:
    """The largest change in any rate from one period to the next, as a share of that rate's peak."""
    rates = [flow.ref for flow in field.system.flows if flow.name in field.system.follows_time]
    times = np.append(_sample_times(start, period), _sample_times(start + period, period))
    states = np.tile(field.y0 + 0.01 * field.scale * field.is_population, (len(times), 1))
    values = [np.nan_to_num(each) for each in evaluate_rows(field.system, list(rates), times, states, field.p, {})]
    changes = (abs(each[_SAMPLES:] - each[:_SAMPLES]).max() / (abs(each).max() or 1.0) for each in values)
    return float(max(changes, default=0.0))


def _periods_in_rates(field: Field) -> list[float]:
    system = field.system
    found: list[float] = []
    evaluate = Evaluator(system, field.t + np.array([0.0, 1.0, 2.7]), field.y0, field.p)

    def add(argument: Expr, length: float) -> None:
        values = evaluate(argument).reshape(3, -1)
        speeds = values[1] - values[0]
        if np.allclose(values[2] - values[0], 2.7 * speeds, rtol=1e-7, atol=0):
            found.extend(float(f"{length / speed:.10g}") for speed in np.unique(abs(speeds[speeds != 0])))

    for node in system.nodes_under([flow.ref for flow in system.flows if flow.name in system.follows_time]):
        if isinstance(node, Input) and node.period:
            found.extend(np.unique(evaluate(node.period)).tolist())
        elif isinstance(node, Call) and not system.follows_time.isdisjoint(node.names):
            if node.function in ("sin", "cos", "tan"):
                add(node.arguments[0], 2 * math.pi)
            elif node.function in ("floor", "ceil", "round"):
                add(node.arguments[0], 1.0)
            elif node.function == "mod":
                add(Product(node.arguments[:1], node.arguments[1:]), 1.0)
    return found


def likely_period(field: Field) -> float | None:
    """The shortest time after which all rates and events repeat, or do so but for a slow trend."""
    timings = _timings(field)
    parts = _periods_in_rates(field) + [every for _, every in timings]
    start = max([field.t, *(first for first, _ in timings)])
    multiples = [k * max(parts) for k in range(1, _MOST_MULTIPLES + 1)] if parts else []
    candidates = [each for each in multiples if all(_divides(every, each) for _, every in timings)]
    drifts = [_drift(field, start, each) for each in candidates]
    for limit in (1e-6, _MOST_DRIFT):
        for period, drift in zip(candidates, drifts, strict=True):
            if drift <= limit:
                return period
    return None


def delays_bear_on_the_cycle(field: Field, infection: Infection) -> bool:
    """Only a stay that nobody enters without infection, such as immunity, leaves R0 over the period as it is."""
    system, infected = field.delayed or field.original.spec.system, set(infection.infected)
    in_events = [expr for event in filter(repeats_for_ever, system.events) for expr in event.expressions]
    if any(isinstance(node, Delayed) for node in system.nodes_under([*(f.ref for f in system.flows), *in_events])):
        return True
    stays = set(exact_stays(system))
    entries = [flow for flow in system.moves if any(end.state.name in stays for end in flow.targets)]
    return bool(stays & infected) or any(infected.isdisjoint(end.state.name for end in f.origins) for f in entries)


def cycle_of(field: Field, period: float) -> Cycle:
    timings, notes = _timings(field), []
    for _, every in timings:
        if not _divides(every, period):
            raise DoesNotApply(
                f"an event repeats every {every:g}, which does not fit into {period:g} a whole number of times"
            )
    start = max([field.t, *(first for first, _ in timings)])
    # A run fires the events at both of its ends, so the period must not begin at one.
    start += _OFFSET * 1e-3 * min((every for _, every in timings), default=0.0)
    if (drift := _drift(field, start, period)) > _MOST_DRIFT:
        likely = likely_period(field)
        raise DoesNotApply(
            f"the rates do not repeat after {period:g}" + (f", but do after {likely:g}" if likely else "")
        )
    if drift > 1e-6:
        notes.append(
            f"The rates change by up to {100 * drift:.2g}% from one period to the next. R0 over the period takes the "
            f"one from {field.system.clock.describe(start)} to repeat for ever. "
            "Over a lifetime, such a trend adds up to much more."
        )
    kept = tuple(filter(repeats_for_ever, field.written.events))
    if len(kept) < len(field.written.events):
        notes.append("R0 over the period leaves out the events that do not repeat at set times for ever.")
    if len(kept) < len(field.written.events) or field.original is not field.simulator:
        field = field.of_system(replace(field.written, events=kept))
    return Cycle(field.at(t=start), _sample_times(start, period), notes)
