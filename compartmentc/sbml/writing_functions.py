"""Puts a spec's functions in SBML's terms, in which a body reads nothing but its arguments."""

from typing import NamedTuple

from compartmentc.ir.expressions import FAULTY, TIME, Add, Applied, Delayed, Expr, Input, Product, Ref
from compartmentc.ir.ordering import dependency_order
from compartmentc.ir.system import OwnFunction, System
from compartmentc.sbml.identifiers import Identifiers
from compartmentc.sbml.operators import is_condition, truth, written_out
from compartmentc.sbml.pieces import as_conditions


class Lambda(NamedTuple):
    """`further` is what the body reads of the model, which each call passes last.

    `populations` are the arguments that follow the compartments in some call, so that 0/0 is 0 in a division by them.
    """

    name: str
    arguments: tuple[str, ...]
    body: Expr
    further: tuple[Ref, ...]
    populations: frozenset[str]


def with_calls(system: System) -> System:
    """A deep nest of calls may be too large to be kept as it was written."""
    is_whole = not any(FAULTY.name in expr.names for expr in system.as_written.expressions)
    return system.as_written if is_whole else system


def lambdas(system: System, identifiers: Identifiers) -> dict[str, Lambda]:
    """By their names in the spec, each after those it calls. The calls of any other are written out."""
    functions = {each.name: each for each in system.functions if each.body and _is_plain(each.body)}
    ids = {name: identifiers.of(name) for name in functions}
    calls = [node for expr in system.expressions for node in expr.walk() if isinstance(node, Applied)] if ids else []
    found: dict[str, Lambda] = {}

    def called(name: str) -> list[str]:
        body = functions[name].body if name in functions else None
        return [node.function for node in body.walk() if isinstance(node, Applied)] if body else []

    for name in dependency_order(functions, called):
        if name in functions and all(each in found for each in called(name)):
            own = [call.arguments for call in calls if call.function == name]
            found[name] = _lambda(system, functions[name], own, found, ids)
    return found


def _is_plain(body: Expr) -> bool:
    """Whether it does without groups, lags, and inputs that need rules of their own."""
    return not any(
        node.indices
        or isinstance(node, Delayed)
        or (isinstance(node, Ref) and node.subscripts)
        or (isinstance(node, Input) and not node.is_plain)
        for node in body.walk()
    )


def _lambda(
    system: System, function: OwnFunction, calls: list[tuple[Expr, ...]], known: dict[str, Lambda], ids: dict[str, str]
) -> Lambda:
    local = Identifiers((), taken=ids.values())
    own = {name: Ref(local.new(name)) for name in function.arguments}
    further: dict[Ref, Ref] = {}

    def passed(ref: Ref) -> Ref:
        if ref not in further:
            further[ref] = Ref(local.new("now" if ref == TIME else ref.name))
        return further[ref]

    def closed(expr: Expr) -> Expr:
        match expr:
            case Ref(name):
                return own.get(name) or passed(expr)
            case Input():
                return closed(as_conditions(expr))
            case Applied(name, arguments):
                given = (*map(closed, arguments), *map(passed, known[name].further))
                # Of what an inner call stands for, it matters only what that reads, and whether it is a condition.
                return Applied(ids[name], given, truth(Add(given)) if is_condition(known[name].body) else Add(given))
        return expr.map(closed)

    assert function.body
    body = closed(function.body)
    arguments = tuple(each.name for each in (*own.values(), *further.values()))
    given = [pair for call in calls for pair in zip(arguments, (*call, *further), strict=True)]
    populations = frozenset(name for name, value in given if not system.follows_compartments.isdisjoint(value.names))
    return Lambda(ids[function.name], arguments, body, tuple(further), populations)


def divides_the_rest(system: System, factor: Expr) -> bool:
    """Whether it is a call like `k/N`. In `S*k/N` an empty population gives 0, but only if that is one division."""
    if not (isinstance(factor, Applied) and isinstance(body := written_out(factor), Product)):
        return False
    above, below = (
        any(not system.follows_compartments.isdisjoint(each.names) for each in side)
        for side in (body.factors, body.divisors)
    )
    return below and not above
