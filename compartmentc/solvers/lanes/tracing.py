"""Runs a generated module's own functions on values, which unrolls them into the kernel.

Lanes cannot branch apart, so each choice is first rewritten as a call that computes both sides and picks by lane.
"""

import ast
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import pairwise
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from compartmentc.solvers.contract import Problem
from compartmentc.solvers.lanes.code import Function
from compartmentc.solvers.lanes.elementary import LARGEST_ANGLE, exponential, sine
from compartmentc.solvers.lanes.values import (
    Value,
    builder_among,
    greatest,
    intrinsic,
    is_constant,
    least,
    library_call,
    where,
)

_MOST_KNOTS_IN_TURN = 12
_MOST_INSTRUCTIONS = 4_000
# A move that falls short by more than this share gives a warning, which is the general kernel's business.
_SHORTFALL = 1e-12


class _Branchless(ast.NodeTransformer):
    def _call(self, name: str, *arguments: ast.expr) -> ast.expr:
        return ast.Call(ast.Name(f"<{name}>", ast.Load()), list(arguments), [])

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        nothing = ast.arguments([], [], None, [], [], None, [])
        sides = [ast.Lambda(nothing, self.visit(side)) for side in (node.body, node.orelse)]
        return self._call("choose", self.visit(node.test), *sides)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return self._call("and" if isinstance(node.op, ast.And) else "or", *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return self._call("not", self.visit(node.operand)) if isinstance(node.op, ast.Not) else self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        pairs = pairwise(map(self.visit, (node.left, *node.comparators)))
        return self._call("and", *(ast.Compare(a, [sign], [b]) for sign, (a, b) in zip(node.ops, pairs, strict=True)))

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        """A flow's rate is the one assignment with two targets."""
        self.generic_visit(node)
        factors: list[ast.expr] = []
        divisors: list[ast.expr] = []
        rest = node.value
        while len(node.targets) == 2 and isinstance(rest, ast.BinOp) and isinstance(rest.op, ast.Mult | ast.Div):
            (factors if isinstance(rest.op, ast.Mult) else divisors).append(rest.right)
            rest = rest.left
        if factors or divisors:
            parts = (ast.List(each, ast.Load()) for each in ([rest, *factors[::-1]], divisors[::-1]))
            node.value = self._call("rate", *parts)
        return node

    def visit_If(self, node: ast.If) -> ast.stmt:
        body = [self.visit(statement) for statement in node.body]
        return ast.For(ast.Name("<pass>", ast.Store()), self._call("only if", self.visit(node.test)), body, [])


def _choose(condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    if isinstance(condition, Value):
        return where(condition, then(), otherwise())
    return then() if condition else otherwise()


def _rate(factors: list[Any], divisors: list[Any]) -> Any:
    """The constants of a rate are gathered, and so computed once for a run. That changes only its rounding."""
    constant = reduce(operator.mul, filter(is_constant, factors), np.float64(1.0))
    constant = reduce(operator.truediv, filter(is_constant, divisors), constant)
    varying = [each for each in factors if not is_constant(each)]
    return reduce(
        operator.truediv, (each for each in divisors if not is_constant(each)), reduce(operator.mul, varying, constant)
    )


def _modulo(dividend: Any, divisor: Any) -> Any:
    rest = library_call("fmod", dividend, divisor)
    return where((rest != 0.0) & ((rest < 0.0) != (divisor < 0.0)), rest + divisor, rest)


def _ratio(above: Any, below: Any) -> Any:
    if not builder_among(above, below):
        above = np.float64(above)
    return where((below == 0.0) & (above == 0.0), 0.0, above / (below + 0.0))


def _factorial(of_a_number: Any, n: Any) -> Any:
    if not builder_among(n):
        return of_a_number(n)
    value = intrinsic("floor", library_call("tgamma", n + 1.0) + 0.5)
    return where((n >= 0.0) & (n == intrinsic("floor", n)), value, np.nan)


def _dot(left: Any, right: Any, out: Any) -> None:
    out[...] = np.dot(left.astype(object), right.astype(object))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(library_call, name) for name in ("log", "log10", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": partial(library_call, f"a{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: partial(intrinsic, name) for name in ("sqrt", "floor", "ceil")},
    "exp": exponential,
    "abs": abs,
    "divide": operator.truediv,
    "power": partial(library_call, "pow"),
    "mod": _modulo,
    "minimum": lambda one, other: where(one != one, one, least(one, other)),
    "maximum": lambda one, other: where(one != one, one, greatest(one, other)),
}


def _computed(name: str, *operands: Any) -> Any:
    return (_FUNCTIONS[name] if builder_among(*operands) else getattr(np, name))(*operands)


_NUMPY = SimpleNamespace(
    **{name: partial(_computed, name) for name in _FUNCTIONS},
    pi=np.pi,
    empty=partial(np.empty, dtype=object),
    dot=_dot,
)


def _objects(values: Sequence[Any]) -> Any:
    array = np.empty(len(values), dtype=object)
    for k, value in enumerate(values):
        array[k] = value
    return array


class _Changes:
    """The state after an event, in which only the lanes of `mask` take what is assigned."""

    def __init__(self, y: Sequence[Any], mask: Any) -> None:
        self.y, self.mask = list(y), mask
        self.is_doubtful: Any = False

    def __setitem__(self, place: int, value: Any) -> None:
        self.y[place] = where(self.mask, value, self.y[place])


def _move(after: _Changes, wanted: Any, origins: list[int], targets: list[int], short: None) -> None:
    moved = least(wanted, *(greatest(after.y[origin], 0.0) / origins.count(origin) for origin in origins))
    after.is_doubtful |= after.mask & where((wanted >= 0.0) & (wanted - moved <= _SHORTFALL * wanted), False, True)
    for origin in set(origins):
        after[origin] = after.y[origin] - moved * origins.count(origin)
    for target in targets:
        after[target] = after.y[target] + moved


class TracedModel:
    def __init__(self, code: Function, problem: Problem, give_up: Callable[[Any], None]) -> None:
        self._code, self._problem, self._give_up = code, problem, give_up
        self._changes = _Changes((), True)
        self._tables: dict[bytes, Any] = {}
        text = problem.source()
        self._definitions = {node.name: node for node in ast.parse(text).body if isinstance(node, ast.FunctionDef)}
        self._traced: dict[Any, Any] = {}

    def _rewritten(self, function: Any) -> Any:
        if function in self._traced:
            return self._traced[function]
        namespace = {
            **function.__globals__,
            "np": SimpleNamespace(
                **vars(_NUMPY), sin=partial(self._wave, np.sin, 0.0), cos=partial(self._wave, np.cos, 0.5)
            ),
            "<rate>": _rate,
            "<choose>": _choose,
            "<and>": lambda *tests: reduce(operator.and_, tests),
            "<or>": lambda *tests: reduce(operator.or_, tests),
            "<not>": lambda test: where(test, False, True),
            "<only if>": self._only_if,
            "_ratio": _ratio,
            "_factorial": partial(_factorial, function.__globals__.get("_factorial")),
            "_steps": lambda t, times, values: self._around(t, times, values)[1],
            "_linear": self._linear,
            "_move": _move,
        }
        tree = ast.Module([_Branchless().visit(self._definitions[function.__name__])], [])
        [code] = compile(ast.fix_missing_locations(tree), "<traced>", "exec").co_consts[:1]
        self._traced[function] = FunctionType(code, namespace)
        return self._traced[function]

    def _wave(self, function: Any, half_turns_ahead: float, angle: Any) -> Any:
        if not isinstance(angle, Value):
            return function(angle)
        self._give_up(abs(angle) > LARGEST_ANGLE)
        return sine(angle, half_turns_ahead)

    def _only_if(self, condition: Any) -> Iterator[None]:
        if isinstance(condition, Value):
            changes, before = self._changes, self._changes.mask
            changes.mask = before & condition
            yield
            changes.mask = before
        elif condition:
            yield

    def _around(self, t: Any, times: Any, values: Any) -> list[Any]:
        """The time and the value of the last knot at or before `t`, or else the first; and those of the next."""
        columns = [times, values, [*times[1:], times[-1]], [*values[1:], values[-1]]]
        if isinstance(times, tuple) or len(times) <= _MOST_KNOTS_IN_TURN:
            found = [column[0] for column in columns]
            for k in range(1, len(times)):
                found = [where(times[k] <= t, column[k], old) for column, old in zip(columns, found, strict=True)]
            return found
        knots = np.transpose(columns)
        key = knots.tobytes()
        if key not in self._tables:
            self._tables[key] = self._code.table(knots)
        table, low, length = self._tables[key], 0, len(times)
        while length > 1:
            middle = low + 4 * (length // 2)
            low, length = where(table[middle] <= t, middle, low), length - length // 2
        return [table[low + k] for k in range(4)]

    def _linear(self, t: Any, times: Any, values: Any) -> Any:
        time, value, next_time, next_value = self._around(t, times, values)
        between = value + (next_value - value) * (t - time) / (next_time - time)
        return where((t <= time) | (next_time == time), value, between)

    def _call(self, function: Any, t: Value, y: Sequence[Any], p: Sequence[Any], *rest: Any) -> None:
        before = self._code.length
        with np.errstate(all="ignore"):
            self._rewritten(function)(t, _objects(y[: self._problem.states]), _objects(p), *rest)
        if self._code.length - before > _MOST_INSTRUCTIONS:
            raise OverflowError("the model is too large to unroll")

    def slope(self, t: Value, y: Sequence[Any], p: Sequence[Any], tallied: Sequence[int]) -> list[Any]:
        """The derivatives, and then the rates that are tallied."""
        work, out = _NUMPY.empty(self._problem.work_size), _NUMPY.empty(self._problem.states)
        self._call(self._problem.derivatives, t, y, p, work, out)
        return [*out, *(work[place] for place in tallied)]

    def watched(self, t: Value, y: Sequence[Any], p: Sequence[Any]) -> list[Any]:
        work, out = _NUMPY.empty(self._problem.work_size), _NUMPY.empty(sum(self._problem.watched))
        self._call(self._problem.watch, t, y, p, work, out)
        return list(out)

    def fired(self, fire: Any, mask: Any, t: Value, y: Sequence[Any], p: Sequence[Any], which: Any) -> tuple[Any, Any]:
        """The state after an event in the lanes of `mask`, and the lanes in which it did not go as written."""
        self._changes = changes = _Changes(y, mask)
        self._call(fire, t, y, p, which, changes, None)
        return changes.y, changes.is_doubtful
