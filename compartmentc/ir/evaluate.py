"""Evaluates expressions with NumPy, for many times at once."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from compartmentc.diagnostics.recursion import deep_recursion
from compartmentc.ir.expressions import (
    Add,
    Applied,
    Array,
    Call,
    Choice,
    Compare,
    Conditional,
    Delayed,
    Expr,
    Input,
    Logic,
    Neg,
    Number,
    Position,
    Power,
    Product,
    Ref,
    Sum,
    Table,
)
from compartmentc.ir.functions import ALL_FUNCTIONS, COMPARISONS
from compartmentc.ir.groups import Index, Indices, Subscripts, shape_of, size_of, subscripts_of
from compartmentc.ir.interpolation import interpolate
from compartmentc.ir.system import Definition, Flow, Let, Parameter, State, System


class Evaluator:
    """Values have one leading axis for the rows, then one for each index; any of them may have length 1.

    Without `t` it is the spec's start. Without `p` the parameters take their defaults, and without `y` the states
    take the initial values that they would have in a run from `t`.
    In a system that is not unfolded, the past is taken to equal the present, as it does at an equilibrium.
    """

    def __init__(self, system: System, t: Any = None, y: Array | None = None, p: Array | None = None) -> None:
        self._system = system
        self._y = None if y is None else np.atleast_2d(y)
        self._p = None if p is None else np.atleast_2d(p)
        t = system.start if t is None else t
        self.known: dict[str, Array] = {"t": np.atleast_1d(np.asarray(t, dtype=float))}
        self._rows = max(len(self.known["t"]), 1 if self._y is None else len(self._y))
        self._expand: tuple[type[Definition], ...] = (Let, Flow)
        self._expand += (State,) * (y is None) + (Parameter,) * (p is None)

    def __call__(self, expr: Expr, indices: Indices | None = None) -> Array:
        """The full array: rows, then `indices`, which default to the expression's own."""
        indices = expr.indices if indices is None else indices
        with np.errstate(all="ignore"), deep_recursion():
            self.prepare([expr])
            return np.broadcast_to(self._value(expr, indices), (self._rows, *shape_of(indices)))

    def prepare(self, expressions: Iterable[Expr]) -> None:
        """Compute the definitions that the expressions need, in one pass."""
        missing = [expr for expr in expressions if not expr.names <= self.known.keys()]
        with np.errstate(all="ignore"), deep_recursion():
            for definition in self._system.needed_by(missing, self._expand) if missing else ():
                if definition.name not in self.known:
                    self.known[definition.name] = self._definition(definition)

    def _definition(self, definition: Definition) -> Array:
        if isinstance(definition, self._expand):
            value = np.asarray(self._value(definition.value, definition.indices), dtype=float)
            return np.broadcast_to(value, (len(value) if value.ndim else 1, *definition.shape))
        store = self._y if isinstance(definition, State) else self._p
        assert store is not None
        return store[:, self._system.slices[definition.name]].reshape(len(store), *definition.shape)

    def _value(self, expr: Expr, axes: Indices) -> Any:
        match expr:
            case Number(value):
                return np.float64(value)
            case Ref(name, subscripts):
                return _pick(self.known[name], subscripts, axes)
            case Applied():
                return self._value(expr.body, axes)
            case Table():
                return _pick(expr.array[np.newaxis], subscripts_of(expr.axes), axes)
            case Position(index):
                return _positions(index, axes)[np.newaxis] + float(index.group.first_number)
            case Sum(over, body):
                inner = (*expr.indices, *over)
                terms = np.asarray(self._value(body, inner))
                terms = np.broadcast_to(terms, (len(terms) if terms.ndim else 1, *shape_of(inner)))
                summed = terms.sum(axis=tuple(range(-len(over), 0)))
                return _pick(summed, subscripts_of(expr.indices), axes)
            case Input():
                return self._input(expr, axes)
        return self._combine(expr, [self._value(child, axes) for child in expr.children], axes)

    def knots(self, node: Input, side: tuple[Expr, ...]) -> Array:
        """`side` is the times or the values of an input. The array has rows, then its indices, then its knots."""
        with np.errstate(all="ignore"), deep_recursion():
            self.prepare(side)
            found = self._along_knots(node, side, node.indices)
        return np.broadcast_to(found, (self._rows, *shape_of(node.indices), node.n_knots))

    def _along_knots(self, node: Input, side: tuple[Expr, ...], axes: Indices) -> Array:
        if node.over:
            found = np.asarray(self._value(side[0], (*axes, node.over)))
            return np.broadcast_to(found, (*found.shape[:-1], node.n_knots))
        if len(numbers := [each.value for each in side if isinstance(each, Number)]) == len(side):
            return np.array(numbers)
        return np.stack(np.broadcast_arrays(*[self._value(each, axes) for each in side]), axis=-1)

    def _input(self, node: Input, axes: Indices) -> Any:
        times, values = (self._along_knots(node, side, axes) for side in (node.times, node.values or node.times))
        t = _pick(self.known["t"], (), axes)
        if node.is_plain and node.kind == "linear" and times.size == values.size == node.n_knots:
            return np.interp(t, times.ravel(), values.ravel())
        period = None if node.period is None else self._value(node.period, axes)
        return interpolate(node.kind, t, times, values, period, self._value(node.lag, axes))

    def _combine(self, expr: Expr, parts: list[Any], axes: Indices) -> Any:
        match expr:
            case Delayed():
                return parts[0]
            case Neg():
                return -parts[0]
            case Add():
                return reduce(np.add, parts)
            case Product(factors, divisors):
                return self._quotient(reduce(np.multiply, parts[: len(factors)]), divisors, parts[len(factors) :])
            case Power():
                return np.power(*parts)
            case Call(function):
                return ALL_FUNCTIONS[function].compute(*parts)
            case Compare(operators):
                links = [COMPARISONS[operator](*parts[k : k + 2]) for k, operator in enumerate(operators)]
                return reduce(np.logical_and, links) * 1.0
            case Logic("not"):
                return (parts[0] == 0) * 1.0
            case Logic(operator):
                return reduce(np.logical_and if operator == "and" else np.logical_or, parts) * 1.0
            case Conditional():
                return np.where(parts[0] != 0, parts[1], parts[2])
            case Choice(index):
                positions = _positions(index, axes)[np.newaxis]
                return reduce(lambda found, k: np.where(positions == k, parts[k], found), range(len(parts)), parts[0])
        raise AssertionError(expr)

    def _quotient(self, value: Any, divisors: tuple[Expr, ...], parts: list[Any]) -> Any:
        populations = []
        for divisor, part in zip(divisors, parts, strict=True):
            if self._system.follows_compartments.isdisjoint(divisor.names):
                value = value / part
            else:
                populations.append(part)
        for part in populations:
            value = np.where((value == 0) & (part == 0), 0.0, value / part)
        return value


def widest_array(system: System, expressions: list[Expr]) -> int:
    """The most elements that one row of any intermediate value has."""
    sizes = [size_of(node.indices) for node in system.nodes_under(expressions)]
    return max(sizes, default=1)


def _positions(index: Index, axes: Indices) -> Any:
    return np.arange(index.group.size).reshape([-1 if axis == index else 1 for axis in axes])


def _pick(array: Array, subscripts: Subscripts, axes: Indices) -> Any:
    if not subscripts:
        return array.reshape(len(array), *[1] * len(axes))
    if subscripts == subscripts_of(axes):
        return array
    places, inside = [], np.ones([1] * len(axes), dtype=bool)
    for (index, offset), size in zip(subscripts, array.shape[1:], strict=True):
        place = _positions(index, axes) + offset if index else np.full([1] * len(axes), offset)
        inside = inside & (place >= 0) & (place < size)
        places.append(np.clip(place, 0, size - 1))
    picked = array[(slice(None), *places)]
    return picked if inside.all() else np.where(inside, picked, 0.0)
