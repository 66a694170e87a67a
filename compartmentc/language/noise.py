"""Lowers `noise w ~ gamma(sd)`."""

from compartmentc.diagnostics import Fault, did_you_mean
from compartmentc.ir.expressions import Number
from compartmentc.ir.groups import current_indices
from compartmentc.ir.system import NOISE_MEANS, Noise
from compartmentc.language.expressions import lower_value
from compartmentc.language.parser import Node, name_in, subtrees
from compartmentc.language.scope import Scope


def lower_noise(scope: Scope, node: Node) -> Noise:
    reference, call = subtrees(node)
    name, kind, arguments = name_in(reference), name_in(call), subtrees(call)
    if kind not in NOISE_MEANS:
        hint = did_you_mean(kind, NOISE_MEANS) or "there are `gamma(sd)` and `normal(sd)`"
        raise Fault("E205", f"`{kind}` is not a kind of noise", scope.span(call), hint)
    if len(arguments) != 1 or arguments[0].data == "option":
        hint = f"its mean is always {NOISE_MEANS[kind]:g}, so give only its intensity"
        raise Fault("E205", f"this must read `{kind}(sd)`", scope.span(call), hint)
    indices = current_indices(scope.symbols[name].groups)
    sd, span = lower_value(scope, arguments[0], indices), scope.span(reference).to(scope.span(call))
    return Noise(name, indices, Number(NOISE_MEANS[kind]), kind, sd, span=span)
