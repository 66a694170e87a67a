"""What the time before the start leaves behind in the equilibria of a model with lags."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from compartmentc.analysis.characteristic import Linearised
from compartmentc.analysis.field import Field
from compartmentc.analysis.infection import Infection
from compartmentc.analysis.stays import exact_stays, hazard_of, inflow_of, name_maker
from compartmentc.analysis.totals import random_states
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import ZERO, Array, Expr, Ref, add, multiply
from compartmentc.ir.system import Parameter, System


def written_stays(field: Field) -> list[str]:
    """The compartments whose exact stay the spec writes with lags."""
    own = exact_stays(field.original.spec.system)
    return [name for name in exact_stays(field.delayed) if name not in own] if field.delayed else []


def totals_hold_history(field: Field, weights: Array) -> bool:
    """Whether some of these totals are kept only when an earlier value equals the present one.

    A run then keeps such a total together with what is on its way through the lag, so its level is another.
    """
    return _breaks(field, weights, by_stays=False)


def totals_weigh_stays(field: Field, weights: Array) -> bool:
    """Whether a total counts those in an exact stay by their chance of ending it, which depends on the time left."""
    return _breaks(field, weights, by_stays=True)


def _breaks(field: Field, weights: Array, by_stays: bool) -> bool:
    if not (field.delayed and len(weights)):
        return False
    return any(Linearised(field, y).breaks(weights, by_stays) for y in random_states(field, 3))


def backlog_infects(field: Field, infection: Infection | None) -> bool:
    """With recovery written as the infections of one stay ago, the infected then never come back to 0."""
    drivers = {name for route in infection.routes for name in route.drivers} if infection else set()
    names = drivers.intersection(written_stays(field))
    return bool(names) and bool(_backlog(field)[field.places(*names)].any())


def with_backlog(field: Field, is_varied: bool = False) -> Field:
    """The field whose equilibria are those that a run can reach. If `is_varied`, that holds for other values too.

    With `R -> S : gamma*I(t - T)`, R always differs from the number who came in the last T by what it did at the start,
    unless another outflow wears that backlog away. The states of this field leave it out, and it is their `offset`.
    """
    if not written_stays(field) or not (is_varied or _backlog(field).any()):
        return field
    assert field.delayed
    shifted = _Shifted.of(field, _reading_backlog(field.delayed, tuple(written_stays(field))))
    shifted.plain = field
    return shifted.from_start_of(field)


class _Shifted(Field):
    plain: Field

    def from_start_of(self, field: Field) -> Field:
        offset = _backlog(field)
        p = np.append(field.p, offset[field.places(*written_stays(field))])
        other = self.at(p=p, y0=field.y0 - offset)
        other.offset = offset
        return other

    def with_setting(self, values: Mapping[str, Any], name: str, value: Any) -> Field:
        return self.from_start_of(self.plain.with_setting(values, name, value))


def _backlog(field: Field) -> Array:
    assert field.delayed
    system, offset = field.original.spec.system, np.zeros(field.size)
    y = np.concatenate([field.by_element(state.name, field.y0) for state in system.states])
    evaluate = Evaluator(system, field.t, y, field.p)
    for name in written_stays(field):
        held, length = system.definitions[name], exact_stays(field.delayed)[name].wait
        start, arrived, hazard = (
            evaluate(each, held.indices).ravel()
            for each in (held.ref, multiply((inflow_of(system, name), length)), hazard_of(field.delayed, name))
        )
        is_lasting = (hazard == 0) & ~np.isclose(start, arrived, rtol=1e-12, atol=0)
        offset[field.places(name)] = np.where(is_lasting, start - arrived, 0.0)
    return offset


@lru_cache(maxsize=8)
def _reading_backlog(system: System, names: tuple[str, ...]) -> System:
    """All but its own outflows read a compartment with its backlog, which is a further parameter."""
    new_name = name_maker(system)
    backlogs = {name: Parameter(new_name(f"{name}_backlog"), system.definitions[name].indices, ZERO) for name in names}

    def whole(expr: Expr, own: set[str]) -> Expr:
        if isinstance(expr, Ref) and expr.name in backlogs and expr.name not in own:
            return add((expr, Ref(backlogs[expr.name].name, expr.subscripts)))
        return expr.map(lambda child: whole(child, own))

    return replace(
        system,
        parameters=(*system.parameters, *backlogs.values()),
        lets=tuple(replace(let, value=whole(let.value, set())) for let in system.lets),
        flows=tuple(
            replace(flow, value=whole(flow.value, {end.name for end, change in flow.changes.items() if change < 0}))
            for flow in system.flows
        ),
    )
