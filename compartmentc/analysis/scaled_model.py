"""A copy of a model with factors for the questions of an analysis. With all of them at 1 it is the same model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compartmentc.analysis.field import Field
from compartmentc.analysis.infection import Infection
from compartmentc.ir.expressions import ONE, Add, Expr, Ref, Sum, multiply
from compartmentc.ir.stages import unfold_stages
from compartmentc.ir.system import Flow, Let, NameMaker, Parameter, System


class ScaledModel(NamedTuple):
    """The field's last parameters are the share of each susceptible compartment that is not immune, and then a factor
    on the `new_infections`."""

    field: Field
    new_infections: tuple[Flow, ...]


def scaled_model(field: Field, infection: Infection) -> ScaledModel:
    new_name = NameMaker(field.system.definitions)
    shares = {name: Parameter(new_name(f"share_of_{name}"), (), ONE) for name in infection.susceptible}
    factor = Parameter(new_name("infection_factor"), (), ONE)
    written = _with_immune(field.written, shares)
    system = unfold_stages(replace(written, parameters=(*written.parameters, *shares.values(), factor)))[0]
    names = {field.program.stored(name).name for name in infection.flows}
    infected = {field.program.stored(name).name for name in infection.infected}
    lets, flows, new = list(system.lets), [flow for flow in system.flows if flow.name not in names], []
    for flow in (each for each in system.flows if each.name in names):
        lets.append(Let(flow.name, flow.indices, flow.value))
        gain = without_losses(flow, infected)
        new.append(replace(gain, name=new_name(f"{flow.name}_new"), value=multiply((factor.ref, flow.ref))))
        if lost := tuple(end for end in flow.origins if end not in gain.origins):
            flows.append(replace(flow, name=new_name(f"{flow.name}_used"), value=flow.ref, origins=lost, targets=()))
    scaled = field.of_system(replace(system, lets=tuple(lets), flows=(*flows, *new)))
    return ScaledModel(scaled.at(p=np.append(field.p, np.ones(len(shares) + 1))), tuple(new))


def without_losses(flow: Flow, infected: set[str]) -> Flow:
    """The virion that an infection uses up is a removal, so it belongs to V and not to F."""
    lost = [end for end in flow.origins if end.state.name in infected and flow.changes.get(end.state, 0) < 0]
    return replace(flow, origins=tuple(end for end in flow.origins if end not in lost))


def _with_immune(system: System, shares: dict[str, Parameter]) -> System:
    """The immune count in each total that their compartment is a part of, such as `S + I + R`, and nowhere else.

    So no rate can take them for patients or for the dead, as it could if they were moved to another compartment.
    """

    def is_head_count(term: Expr) -> bool:
        inner = term.body if isinstance(term, Sum) else term
        return isinstance(inner, Ref) and inner.name in system.follows_compartments

    def rewritten(expr: Expr) -> Expr:
        if isinstance(expr, Ref) and expr.name in shares:
            return multiply((shares[expr.name].ref, expr))
        if isinstance(expr, Add) and sum(map(is_head_count, expr.terms)) > 1:
            return expr.map(lambda term: term if is_head_count(term) else rewritten(term))
        return expr if isinstance(expr, Sum) and is_head_count(expr) else expr.map(rewritten)

    lets = tuple(replace(each, value=rewritten(each.value)) for each in system.lets)
    flows = tuple(each if each.stages > 1 else replace(each, value=rewritten(each.value)) for each in system.flows)
    return replace(system, lets=lets, flows=flows)
