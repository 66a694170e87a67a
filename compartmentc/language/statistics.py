"""Lowers `estimate`, and the arguments of any distribution."""

import math
import re

from compartmentc.diagnostics import Fault, did_you_mean, listed
from compartmentc.ir.expressions import Expr, Number
from compartmentc.ir.statistics import OF_PRIORS, Distribution, Estimated
from compartmentc.language.expressions import lower_value
from compartmentc.language.indexing import resolve_reference
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.scope import Scope


def arguments_of(scope: Scope, call: Node, known: dict[str, tuple[str, ...]], role: str) -> list[Node]:
    kind, arguments, span = name_in(call), subtrees(call), scope.span(call)
    if kind not in known:
        hint = did_you_mean(kind, known) or f"there are {listed(known)}"
        raise Fault("E205", f"`{kind}` is not a distribution for {role}", span, hint)
    if len(arguments) != len(known[kind]) or any(each.data == "option" for each in arguments):
        raise Fault("E205", f"this must read `{kind}({', '.join(known[kind])})`, with the values in that order", span)
    return arguments


def lower_estimated(scope: Scope, node: Node) -> Estimated:
    reference, *rest = subtrees(node)
    name, span = name_in(reference), scope.span(reference)
    symbol = scope.lookup(name, span)
    if symbol.kind != "parameter":
        hint = "estimate the parameters that it is made of, or make it a parameter"
        if symbol.kind in ("compartment", "variable"):
            hint = f"give its start a name, as in `{symbol.kind} {name} = {name}0`, and estimate that parameter"
        raise Fault("E204", f"`{name}` is a {symbol.kind}, and only a parameter can be estimated", span, hint)
    target = resolve_reference(scope, reference, symbol.groups, {}, wants_matrix=True)
    if any(pick.index and pick.offset for pick in target.subscripts):
        raise Fault("E214", f"`{span.text}` is not an element of `{name}`", span)
    prior = None
    if tokens_in(node, "TILDE"):
        call = rest.pop(0)
        nodes = arguments_of(scope, call, OF_PRIORS, "a prior")
        arguments = [lower_value(scope, each, target.indices) for each in nodes]
        prior = Distribution(name_in(call), tuple(arguments))
    return Estimated(target, prior, tuple(_limit(scope, each) for each in rest), scope.span(node))


def _limit(scope: Scope, node: Node) -> Expr:
    match = re.fullmatch(r"([-−+]?)\s*inf", scope.span(node).text)
    if match and "inf" not in scope.symbols:
        return Number(math.inf if match[1] in "+" else -math.inf)
    return lower_value(scope, node, ())
