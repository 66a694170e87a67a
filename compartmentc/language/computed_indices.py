"""Turns an index like `mod(site + 1, 4)` into cases that each have a plain subscript.

The index is worked out for every element when the spec is read. A ring then has two cases, `site + 1` and `0`,
however long it is. An index with no such pattern becomes a loop over the group that looks for the equal element.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from compartmentc.diagnostics import Fault, Span, listed
from compartmentc.ir.elements import current_element, fixed_element, position_by_label, signed_number
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import (
    FAULTY,
    ZERO,
    Add,
    Array,
    Call,
    Compare,
    Conditional,
    Expr,
    Logic,
    Number,
    Position,
    Sum,
    all_of,
    negate,
)
from compartmentc.ir.groups import Group, Index, Indices, Subscript, Subscripts, size_of
from compartmentc.ir.limits import MOST_ELEMENTS
from compartmentc.ir.ordering import dependency_order
from compartmentc.ir.system import Let, System
from compartmentc.ir.text import element_text
from compartmentc.language.scope import AlreadyReported, Scope

_FEW_CASES, _MANY_CASES = 4, 32
MOST_CASES = 64
# As a share of the smallest gap between two elements.
_ROUNDING = 1e-6


class Case(NamedTuple):
    """The subscript holds where all conditions do. If it `is_loop`, its index is new, and runs over the group."""

    subscript: Subscript
    conditions: tuple[Expr, ...] = ()
    is_loop: bool = False


class Pick(NamedTuple):
    """At most one of the cases holds for any element. Unless it `is_whole`, for some elements none does."""

    cases: tuple[Case, ...]
    is_whole: bool = True
    # The indices that the text reads, even if no case does.
    reads: Indices = ()

    @property
    def plain(self) -> Subscript | None:
        return self.cases[0].subscript if len(self.cases) == 1 and not self.cases[0].conditions else None


def plain_pick(subscript: Subscript) -> Pick:
    return Pick((Case(subscript),), reads=(subscript.index,) if subscript.index else ())


def picked(picks: Sequence[Pick], read: Callable[[Subscripts], Expr], chosen: Subscripts = ()) -> Expr:
    """What `read` gives for the subscripts that hold, and 0 where none do."""
    if not picks:
        return read(chosen)
    found: Expr = ZERO
    needs_test = not picks[0].is_whole or any(case.is_loop for case in picks[0].cases)
    for subscript, conditions, is_loop in reversed(picks[0].cases):
        value = picked(picks[1:], read, (*chosen, subscript))
        if is_loop and subscript.index:
            value = Sum((subscript.index,), Conditional(all_of(list(conditions)), value, ZERO))
            found = value if found == ZERO else Add((value, found))
        else:
            is_tested = conditions and needs_test
            found = Conditional(all_of(list(conditions)), value, found) if is_tested else value
        needs_test = True
    return found


def fixed_lets(scope: Scope, expr: Expr) -> list[Let] | str:
    """The lets under an expression that no run can change, or else a name that has no fixed value."""
    lets: dict[str, Let] = {}
    pending = sorted(expr.names)
    while pending:
        if (name := pending.pop()) not in lets:
            if (let := scope.let_named(name)) is None or FAULTY.name in let.value.names:
                return name
            lets[name] = let
            pending += sorted(let.value.names)
    cycles: list[list[str]] = []
    dependency_order(list(lets), lambda name: sorted(lets[name].value.names), cycles.append)
    return cycles[0][0] if cycles else list(lets.values())


def where_true(scope: Scope, conditions: Sequence[Expr]) -> Any:
    """For the conditions of a case."""
    condition = all_of(list(conditions))
    lets = fixed_lets(scope, condition)
    assert not isinstance(lets, str)
    return Evaluator(System(lets=tuple(lets)))(condition) != 0


class Style(NamedTuple):
    """Which cases the place of an index can take."""

    loops: bool = True
    shifts: bool = True


class ComputedIndex:
    """One index into `group`. It needs to be an element only where the `guards`, the conditions around it, hold."""

    def __init__(
        self, scope: Scope, group: Group, span: Span, guards: Sequence[Expr], style: Style, loop: Callable[[], Index]
    ) -> None:
        self._scope, self._group, self._span = scope, group, span
        self._guards, self._style, self._new_loop = guards, style, loop
        self._most = max(_FEW_CASES, min(_MANY_CASES, group.size // 2)) if style.loops else MOST_CASES

    def values(self, expr: Expr, indices: Indices | None = None) -> Array:
        if FAULTY.name in expr.names:
            raise AlreadyReported
        if isinstance(lets := fixed_lets(self._scope, expr), str):
            raise self._not_fixed(lets)
        if (size := size_of(indices or expr.indices)) > MOST_ELEMENTS:
            message = f"this index runs over {size:,} combinations, past the limit of {MOST_ELEMENTS:,}"
            raise Fault("E002", message, self._span)
        found: Array = np.asarray(Evaluator(System(lets=tuple(lets)))(expr, indices)[0])
        return found

    def _not_fixed(self, name: str) -> Fault:
        symbol, hint = self._scope.symbols.get(name), "an index may use numbers, elements, and lets of those"
        reason = "which has no fixed value when the spec is read"
        if symbol and symbol.kind == "parameter":
            reason, hint = "since a run can set a parameter", f"if no run is to set it, declare it with `let {name}`"
        elif name == "t":
            hint = f"for values that follow each other in time, write `steps({self._group.name}: values)`"
            hint += ", with a `period` if they repeat"
        return Fault("E214", f"an index cannot use `{name}`, {reason}", self._span, hint)

    def by_steps(self, index: Index, steps: Expr) -> Pick | None:
        """`age + k`, where `k` counts neighbours. None if that takes too many cases."""
        counts = self.values(steps)
        if (is_odd := ~np.isfinite(counts) | (counts != np.round(counts))).any():
            message = f"a shift must be a whole number, not {counts[is_odd].flat[0]:g}"
            raise Fault("E106", message, self._span)
        distinct = np.unique(counts)
        if len(distinct) > (self._most if self._group.numbers else MOST_CASES):
            return None
        cases = []
        for count in distinct.tolist():
            box = _box(counts == count, steps.indices)
            conditions = (Compare(("==",), (steps, signed_number(count))),) if box is None else box
            cases.append(Case(Subscript(index, int(count)), conditions))
        return Pick(tuple(cases), reads=tuple(dict.fromkeys((index, *steps.indices))))

    def by_label(self, index: Index) -> Pick:
        """`here = home`, where the two groups have other labels, or the same in another order."""
        value = position_by_label(index, self._group)
        positions = self.values(value).astype(int)
        if (at := self._first_read(positions < 0, (index,))) is not None:
            raise self._no_element(f"`{index.group.elements[at[0]]}`", "", "")
        if self._style.loops and index.group.size > _FEW_CASES:
            loop = self._new_loop()
            return Pick((Case(Subscript(loop), (Compare(("==",), (Position(loop), value)),), True),), False, (index,))
        cases = [
            Case(Subscript(None, position), _box(positions == position, (index,)) or ())
            for position in positions.tolist()
            if position >= 0
        ]
        return self._within_limit(Pick(tuple(cases), len(cases) == len(positions), (index,)))

    def nearest(self, values: Array) -> tuple[Any, Any]:
        """The position of the element that each value is, or -1; and whether the value lies past an end."""
        numbers = np.asarray(self._group.numbers, dtype=float)
        order, rounding = np.argsort(numbers), _ROUNDING * self._gap
        found = order[np.minimum(np.searchsorted(numbers[order], values - rounding), len(order) - 1)]
        is_past = (values < numbers.min() - rounding) | (values > numbers.max() + rounding)
        return np.where(np.abs(numbers[found] - values) <= rounding, found, -1), is_past

    @property
    def _gap(self) -> float:
        gaps = np.diff(np.unique(self._group.values))
        return float(gaps.min()) if len(gaps) else 1.0

    def by_value(self, value: Expr, may_pass_an_end: bool) -> Pick:
        values, indices = self.values(value), value.indices
        positions, is_past = self.nearest(values)
        may_pass_an_end &= bool((positions >= 0).any())
        if (at := self._first_read((positions < 0) & ~(is_past & may_pass_an_end), indices)) is not None:
            places = [f"`{i.name}` is {element_text(i.group, k)}" for i, k in zip(indices, at, strict=True)]
            hint = "; or read it under a condition that leaves those out" * bool(indices and is_past[at])
            raise self._no_element(f"{values[at]:.12g}", f" where {listed(places)}" * bool(places), hint)
        is_exact = not (values[positions >= 0] % 1).any() and not any(each % 1 for each in self._group.values)
        cases = list(self._cases(value, positions, is_exact))
        if len(cases) > self._most and self._style.loops:
            loop = self._new_loop()
            return Pick(
                (Case(Subscript(loop), (self._is(value, current_element(loop), is_exact),), True),), False, indices
            )
        return self._within_limit(Pick(tuple(cases), bool((positions >= 0).all()), indices))

    def _within_limit(self, pick: Pick) -> Pick:
        if len(pick.cases) > MOST_CASES:
            message = f"this index has more than {MOST_CASES} cases, which is the limit in a branch or a timed stay"
            hint = "let the flow end in a compartment of its own, and move people on from there by a plain rate"
            raise Fault("E002", message, self._span, hint)
        return pick

    def _cases(self, value: Expr, positions: Any, is_exact: bool) -> Iterator[Case]:
        """Takes the subscript that serves most of the elements that are left, until there are too many cases."""
        indices, left = value.indices, positions >= 0
        offsets: dict[Index | None, Any] = {None: positions}
        for index, grid in zip(indices, np.indices(positions.shape, sparse=True), strict=True):
            if index.group.elements == self._group.elements and self._style.shifts:
                offsets[index] = positions - grid
        earlier: list[tuple[Any, tuple[Expr, ...]]] = []
        while left.any() and len(earlier) <= self._most:
            options = [(*_commonest(each[left]), index) for index, each in offsets.items()]
            for _, offset, base in sorted(options, key=lambda option: -option[0]):
                serves = (offsets[base] == offset) & (positions >= 0)
                if (box := _box(serves & left, indices)) is not None:
                    serves, own = serves & left, box
                elif base is None or isinstance(self._group.elements, range) or not offset:
                    element = current_element(base) if base else fixed_element(self._group, offset)
                    element = Add((element, signed_number(offset))) if base and offset else element
                    own = (self._is(value, element, is_exact),)
                    # Past the end, the value is no element, though it still equals the shifted one.
                    own += inside_group(Subscript(base, offset)) if not (positions >= 0).all() else ()
                else:
                    continue
                taken = [Logic("not", (all_of(list(test)),)) for mask, test in earlier if (mask & serves).any()]
                yield Case(Subscript(base, offset), (*own, *taken))
                earlier.append((serves, own))
                left = left & ~serves
                break

    def _is(self, value: Expr, element: Expr, is_exact: bool) -> Expr:
        if is_exact:
            return Compare(("==",), (value, element))
        distance = Call("abs", (Add((value, negate(element))),))
        return Compare(("<",), (distance, Number(float(f"{self._gap / 100:.1g}"))))

    def _first_read(self, is_wrong: Any, indices: Indices) -> tuple[int, ...] | None:
        """The first of the wrong elements for which all guards hold."""
        guards = [each for each in self._guards if not isinstance(fixed_lets(self._scope, each), str)]
        if guards and is_wrong.any():
            guard = all_of(guards)
            axes = tuple(dict.fromkeys((*indices, *guard.indices)))
            is_wrong = is_wrong & self.values(guard, axes).any(axis=tuple(range(len(indices), len(axes))))
        return tuple(np.argwhere(is_wrong)[0].tolist()) if is_wrong.any() else None

    def _no_element(self, value: str, where: str, advice: str) -> Fault:
        group, text = self._group, self._span.text
        message = f"`{text}` is {value}{where}, which is not an element of `{group.name}`"
        if value == text or re.fullmatch(r"[0-9.]+|\d{4}-\d+-\d+", text):
            message = f"`{text}` is not an element of `{group.name}`"
        return Fault("E214", message, self._span, f"the elements are {group.written or listed(group.labels)}{advice}")


def _commonest(values: Any) -> tuple[int, int]:
    distinct, counts = np.unique(values, return_counts=True)
    return int(counts.max()), int(distinct[counts.argmax()])


def inside_group(subscript: Subscript) -> tuple[Expr, ...]:
    """As a case would put it: that a shifted subscript names an element."""
    index, offset = subscript
    if index is None or not 0 < abs(offset) < index.group.size:
        return ()
    moved = np.arange(index.group.size) + offset
    return _box((moved >= 0) & (moved < index.group.size), (index,)) or ()


def _box(mask: Any, indices: Indices) -> tuple[Expr, ...] | None:
    """Bounds on each index that hold just where the mask does, if there are any."""
    conditions, count = [], 1
    for axis, index in enumerate(indices):
        used = np.flatnonzero(mask.any(axis=tuple(k for k in range(len(indices)) if k != axis)))
        low, high, group = int(used[0]), int(used[-1]), index.group
        count *= high - low + 1
        bounds = [(">=", low)] * (low > 0) + [("<=", high)] * (high < group.size - 1)
        if bounds and (np.diff(group.values) <= 0).any() and low < high:
            return None
        for operator, position in [("==", low)] if bounds and low == high else bounds:
            conditions.append(Compare((operator,), (current_element(index), fixed_element(group, position))))
    return tuple(conditions) if count == mask.sum() else None
