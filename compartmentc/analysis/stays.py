"""Rewrites a system that has delays into one that has none, and the same equilibria.

At an equilibrium an earlier value is the present one. Of those who enter an exact stay of length T, and are taken by
other outflows at the rate h, the share exp(-hT) leaves at its end. The rate h/(exp(hT) - 1) per capita does the same.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from compartmentc.checks.weighted_sums import WeightedSum
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import (
    ONE,
    ZERO,
    Call,
    Compare,
    Conditional,
    Delayed,
    Expr,
    Number,
    Product,
    Ref,
    add,
    multiply,
    negate,
    only_within_groups,
    reindex,
    subtract,
)
from compartmentc.ir.system import Flow, Let, NameMaker, State, System, total_size, with_their_ends

_HALF = Number(0.5)
_PROBES = 6


@dataclass(frozen=True)
class StayRate(Let):
    """The rate per capita that stands for an exact stay. Its `value` is arranged to keep its digits as hT nears 0."""

    hazard: Expr = ZERO
    length: Expr = ONE

    @property
    def formula(self) -> Expr:
        return multiply((self.hazard,), (subtract(Call("exp", (multiply((self.hazard, self.length)),)), ONE),))


def has_delayed_flows(system: System) -> bool:
    nodes = system.nodes_under([flow.ref for flow in system.flows] if system.has_delays else [])
    return any(flow.is_exact for flow in system.flows) or any(isinstance(node, Delayed) for node in nodes)


def exact_stays(system: System) -> dict[str, Flow]:
    """For each compartment that has one, a flow that ends it."""
    return {flow.origins[0].state.name: flow for flow in system.flows if flow.is_exact}


def inflow_of(system: System, name: str, rate_of: Callable[[Flow], Expr] = lambda flow: flow.ref) -> Expr:
    return _summed(system, name, 1, lambda flow, _: rate_of(flow))


def hazard_of(system: System, name: str) -> Expr:
    """The rate per capita of the outflows that can cut an exact stay short."""
    return _summed(system, name, -1, lambda flow, end: ZERO if flow.is_exact else _per_capita(flow.value, end))


def _per_capita(rate: Expr, origin: Ref) -> Expr:
    """With the origin cancelled where it is a factor, so that it has a value when nobody is there."""
    if isinstance(rate, Conditional):
        return replace(rate, then=_per_capita(rate.then, origin), otherwise=_per_capita(rate.otherwise, origin))
    factors, divisors = (list(rate.factors), rate.divisors) if isinstance(rate, Product) else ([rate], ())
    if origin not in factors:
        return rate if rate == ZERO else multiply((rate,), (origin,))
    factors.remove(origin)
    return multiply(factors, divisors)


def _summed(system: System, name: str, sign: int, rate_of: Callable[[Flow, Ref], Expr]) -> Expr:
    own = WeightedSum(system, system.definitions[name].ref)
    return add(
        own.change({end: sign * change}, flow.indices, rate)
        for flow in system.flows
        for end, change in flow.changes.items()
        if end.name == name and sign * change > 0 and (rate := rate_of(flow, end)) != ZERO
    )


def without_delays(system: System) -> System:
    present = system.rewritten(lambda expr, _: _present(expr))
    new_name, rates = name_maker(system), dict[str, StayRate]()
    for name, flow in exact_stays(present).items():
        if (hazard := hazard_of(present, name)) != ZERO:
            indices, exponent = present.definitions[name].indices, multiply((_HALF, hazard, flow.wait))
            value = Conditional(
                Compare(("<",), (Call("abs", (exponent,)), Number(1e-6))),
                multiply((subtract(ONE, exponent),), (flow.wait,)),
                multiply((_HALF, hazard, Call("exp", (negate(exponent),))), (Call("sinh", (exponent,)),)),
            )
            rates[name] = StayRate(new_name(f"{name}_leaving"), indices, value, hazard, flow.wait)

    def plain(flow: Flow) -> Flow:
        flow = replace(flow, share=_present(flow.share))
        if flow.is_exact and (rate := rates.get((origin := flow.origins[0].state).name)):
            return ended_at(flow, multiply((Ref(rate.name, origin.subscripts), origin)))
        return replace(flow, is_exact=False)

    return replace(
        without_data(present),
        lets=(*present.lets, *rates.values()),
        flows=tuple(map(plain, present.flows)),
        events=tuple(replace(event, delay=None) for event in present.events),
    )


def ended_at(flow: Flow, rate: Expr) -> Flow:
    """An end of an exact stay as a plain flow, with its share of the `rate`."""
    return replace(flow, value=only_within_groups(multiply((flow.share, rate)), flow.ends), is_exact=False)


def without_data(system: System) -> System:
    return replace(system, observations=(), estimated=(), with_calls=None)


def name_maker(system: System) -> NameMaker:
    return NameMaker([*system.definitions, *(group.name for group in system.groups)])


def _present(expr: Expr) -> Expr:
    return _present(expr.value) if isinstance(expr, Delayed) else expr.map(_present)


def with_stays_recognised(system: System) -> System:
    """Papers write an exact stay as an outflow that repeats the inflow: `exp(-mu*T)*beta*S(t - T)*I(t - T)`.

    Such an outflow becomes an exact stay, if it is one for all states and all values of the parameters.
    """
    for ends in with_their_ends(system.flows) if system.delayed else ():
        if length := _length_of_stay(system, ends):
            names, origin = {flow.name for flow in ends}, ends[0].origins[0].state
            changed = replace(
                system,
                flows=tuple(
                    replace(ended_at(flow, multiply((origin,), (length,))), is_exact=True, wait=length)
                    if flow.name in names
                    else flow
                    for flow in system.flows
                ),
            )
            system = changed if _repeats_the_inflow(system, changed, ends, length) else system
    return system


def _length_of_stay(system: System, ends: list[Flow]) -> Expr | None:
    """If the flow empties a whole compartment, and reads all states with one lag."""
    flow = ends[0]
    if len(flow.origins) != 1 or flow.is_exact or not all(system.is_constant(end.share) for end in ends):
        return None
    held = system.definitions[flow.origins[0].state.name]
    if flow.indices != held.indices or any(end.changes.get(held.ref) != -1 for end in ends):
        return None
    if any((f.is_exact or f.stages > 1) and f.origins[0].state.name == held.name for f in system.flows):
        return None
    lags = _lags_in(system, flow.value, {})
    lag = lags.pop() if len(lags) == 1 else ZERO
    return lag if lag != ZERO and set(lag.indices) <= set(held.indices) else None


def _lags_in(system: System, expr: Expr, known: dict[str, set[Expr]]) -> set[Expr]:
    """How long ago the states that it reads were."""
    if system.follows_state.isdisjoint(expr.names):
        return set()
    match expr:
        case Delayed(value, lag):
            return {add((inner, lag)) for inner in _lags_in(system, value, known)}
        case Ref(name, subscripts) if not isinstance(definition := system.definitions[name], State):
            if name not in known:
                known[name] = _lags_in(system, definition.value, known)
            return {reindex(lag, dict(zip(definition.indices, subscripts, strict=True))) for lag in known[name]}
        case Ref():
            return {ZERO}
    return set().union(*(_lags_in(system, child, known) for child in expr.children))


def _repeats_the_inflow(written: System, changed: System, ends: list[Flow], length: Expr) -> bool:
    held = written.definitions[ends[0].origins[0].state.name]
    inflow, hazard = inflow_of(written, held.name), hazard_of(changed, held.name)
    if _lags_in(written, inflow, {}) - {ZERO} or not written.follows_time.isdisjoint(hazard.names):
        return False
    random = np.random.default_rng(0)
    y = random.uniform(0.1, 1, (_PROBES, total_size(written.states))) * np.geomspace(1e-3, 1e7, _PROBES)[:, np.newaxis]
    evaluate = Evaluator(written, 0.0, y, random.uniform(0.1, 0.4, total_size(written.parameters)))
    out, entering, h, lag = (
        evaluate(each, held.indices) for each in (add(end.ref for end in ends), inflow, hazard, length)
    )
    with np.errstate(all="ignore"):
        is_alike = np.allclose(out, entering * np.exp(-h * lag), rtol=1e-10, atol=0)
    return bool(out.any() and is_alike and np.allclose(h, h[0], rtol=1e-10, atol=0))
