"""Errors in the use of white noise.

Over a step its variance is sd²/dt, so it has no value at an instant. Only its integral has a limit as the step
shrinks, which is why it can be nothing but a factor in a term of a rate.
"""

from collections.abc import Iterator, Set

import numpy as np

from compartmentc.diagnostics import Diagnostic, Span, shortened
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import (
    Add,
    Call,
    Choice,
    Compare,
    Conditional,
    Delayed,
    Expr,
    Input,
    Logic,
    Neg,
    Power,
    Product,
    Ref,
    Sum,
)
from compartmentc.ir.groups import element_name
from compartmentc.ir.system import Definition, Flow, Let, Noise, Parameter, System
from compartmentc.ir.text import Printer

_AS_A_FACTOR = "it can only multiply a rate or a term of one, as in `beta*w*S*I`"
_SMOOTHED = "noise that has values is a variable with an equation, like `dx/dt = -x + w`"


def noise_faults(system: System) -> list[Diagnostic]:
    """A share or a stay is also a part of its flow's rate, and is reported once."""
    if not system.noises:
        return []
    noisy = system.follows_noise
    found = list(_misplaced(system, noisy))
    found = found or [fault for each in system.formulas for fault in _not_factors(system, noisy, each)]
    for noise in system.noises:
        for node in (node for node in noise.sd.walk() if isinstance(node, Delayed)):
            hint = "read it in a `let`, and use that here"
            found.append(Diagnostic("E219", "the sd of a noise cannot read an earlier value itself", node.span, hint))
    return list({(each.message, each.span): each for each in found}.values())


def _places(system: System) -> Iterator[tuple[str, Expr, Span | None]]:
    for each in system.parameters:
        yield f"the parameter `{each.name}`", each.value, each.span
    for state in system.states:
        yield f"the initial value of `{state.name}`", state.value, state.span
    for noise in system.noises:
        yield "the sd of a noise", noise.sd, noise.span
    for event in system.events:
        yield from (("an event", expr, event.span) for expr in event.expressions)
    for flow in system.flows:
        yield from (("a stay", flow.wait, flow.span), ("the share of a branch", flow.share, flow.span))
    yield from (("a lag", node.lag, node.span) for node in system.delayed)
    yield from (("a conserved sum", expr, expr.span) for expr in system.conserved)
    for observation in system.observations:
        yield from (("`observe`", expr, expr.span) for expr in observation.distribution.arguments)
    for estimated in system.estimated:
        yield from (("`estimate`", expr, expr.span) for expr in estimated.expressions)


def _misplaced(system: System, noisy: Set[str]) -> Iterator[Diagnostic]:
    for what, expr, span in _places(system):
        if not noisy.isdisjoint(expr.names):
            use = _first_use(noisy, expr)
            message = f"{what} cannot use {_named(system, use)}, which has no value at an instant"
            hint = f"{_AS_A_FACTOR}; {_SMOOTHED}"
            if what == "`observe`" and isinstance(system.definitions[use.name], Flow):
                hint = f"`incidence({use.name})` is the number that it moved"
            yield Diagnostic("E204", message, use.span or span, hint)


def _first_use(noisy: Set[str], expr: Expr) -> Ref:
    return next(node for node in expr.walk() if isinstance(node, Ref) and node.name in noisy)


def _named(system: System, use: Ref) -> str:
    noise = next(each for each in system.needed_by([use]) if isinstance(each, Noise))
    return f"the white noise `{noise.name}`" + f" in `{use.name}`" * (use.name != noise.name)


def _not_factors(system: System, noisy: Set[str], formula: Definition) -> Iterator[Diagnostic]:
    pending = [formula.value]
    while pending:
        node = pending.pop()
        if misuse := _misuse(noisy, node):
            how, part = misuse
            use, text = _first_use(noisy, part), shortened(Printer(system.definitions, brief=True)(node), 50)
            message = f"{_named(system, use)} cannot be {how}: `{text}` has no limit as the step shrinks"
            hint = f"{_AS_A_FACTOR}; {_SMOOTHED}"
            if isinstance(node, Call) and node.function in ("max", "abs", "exp"):
                hint = f"a factor with mean 1 that is never negative is `noise w ~ gamma(sd)`; {_SMOOTHED}"
            yield Diagnostic("E204", message, node.span or use.span or formula.span, hint)
        elif not isinstance(node, Delayed):
            pending += [child for child in reversed(node.children) if not noisy.isdisjoint(child.names)]


def _misuse(noisy: Set[str], node: Expr) -> tuple[str, Expr] | None:
    """How the node treats a noise, if it is not linear in it, and the part that has the noise."""

    def holding(parts: tuple[Expr, ...]) -> list[Expr]:
        return [part for part in parts if not noisy.isdisjoint(part.names)]

    if isinstance(node, Add | Neg | Sum | Choice | Delayed) or not (parts := holding(node.children)):
        return None
    match node:
        case Product(_, divisors):
            if below := holding(divisors):
                return "a divisor", below[0]
            return ("multiplied by a noise", parts[0]) if len(parts) > 1 else None
        case Conditional(condition):
            return ("tested", condition) if holding((condition,)) else None
        case Compare() | Logic():
            return "tested", parts[0]
        case Power():
            return "in a power", parts[0]
        case Input():
            return "in a knot", parts[0]
        case Call(function):
            return f"inside `{function}`", parts[0]
    return "used here", parts[0]


def default_intensity_faults(system: System) -> Iterator[Diagnostic]:
    """A run checks those that change, or that wait for a value."""

    def is_known(noise: Noise) -> bool:
        needed = system.needed_by([noise.sd], (Parameter, Let, Flow))
        return system.is_constant(noise.sd) and not any(isinstance(e, Parameter) and e.required for e in needed)

    for noise in filter(is_known, system.noises):
        yield from _intensity_fault(noise, Evaluator(system), "")


def intensity_faults(system: System, evaluate: Evaluator, when: str) -> Iterator[Diagnostic]:
    for noise in system.noises:
        yield from _intensity_fault(noise, evaluate, "" if system.is_constant(noise.sd) else f" at {when}")


def _intensity_fault(noise: Noise, evaluate: Evaluator, when: str) -> Iterator[Diagnostic]:
    values = evaluate(noise.sd, noise.indices).ravel()
    for k in np.flatnonzero(~((values >= 0) & (values < np.inf)))[:1].tolist():
        name = element_name(noise.name, noise.indices, k)
        message = f"the sd of the noise `{name}` must be a finite number from 0 up, but is {values[k]:g}{when}"
        yield Diagnostic("E211", message, noise.sd.span or noise.span)


def unused_noises(system: System) -> Iterator[Diagnostic]:
    used = {each.name for each in system.needed_by(flow.ref for flow in system.flows)} if system.noises else set()
    for noise in (each for each in system.noises if each.name not in used):
        factor = noise.name if noise.kind == "gamma" else f"(1 + {noise.name})"
        hint = f"make it a factor in a rate, as in `beta*{factor}*S*I`"
        yield Diagnostic("W305", f"no rate uses the noise `{noise.name}`", noise.span, hint)
