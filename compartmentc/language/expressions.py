"""Lowers the syntax of an expression to the IR, resolving names and groups."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise

import numpy as np

from compartmentc.diagnostics import Fault, Span, counted, listed
from compartmentc.formats.arrays import read_array
from compartmentc.ir.elements import current_element, fixed_element, position_by_label
from compartmentc.ir.expressions import (
    FAULTY,
    Add,
    Applied,
    Call,
    Choice,
    Compare,
    Conditional,
    Delayed,
    Expr,
    Logic,
    Neg,
    Number,
    Power,
    Ref,
    Sum,
    Table,
    fresh_index,
    multiply,
    negate,
    only_within_groups,
    reindex,
    total,
)
from compartmentc.ir.functions import FUNCTIONS
from compartmentc.ir.groups import Index, Indices, Subscript, Subscripts, current_indices, subscripts_of
from compartmentc.ir.inputs import INPUT_KINDS
from compartmentc.ir.limits import MOST_WRITTEN_OUT
from compartmentc.ir.text import element_text
from compartmentc.language.axes import at_elements, doubt_about_axes, picked_on_left
from compartmentc.language.brackets import Brackets, position_named
from compartmentc.language.calls import (
    BUILT_IN,
    NEWER_BUILT_IN,
    arguments_of,
    as_reference,
    is_earlier_time,
    misplaced_call,
    names_read,
    time_in,
)
from compartmentc.language.computed_indices import picked
from compartmentc.language.functions import check_count
from compartmentc.language.inputs import lower_input
from compartmentc.language.literals import file_request, lower_date, lower_quantity, number_value
from compartmentc.language.mistakes import decimal_comma
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.scope import AlreadyReported, FunctionText, Scope


def lower_value(
    scope: Scope, node: Node, indices: Indices, loops: Mapping[str, Index] | None = None, left: Sequence[Ref] = ()
) -> Expr:
    """An expression that is computed for each element of `indices`. Errors are kept in the scope.

    An element that is picked on the `left` is the current one.
    """
    axes = {name: Index(name, index.group) for name, index in scope.axes.items()}
    return ExpressionLowering(scope, indices, {**axes, **(loops or {})}).value(node, left)


def within(scope: Scope, node: Node, expr: Expr, indices: Indices, left: Sequence[Ref] = ()) -> Expr:
    """The expression, if it runs over no other indices."""
    extra = [index for index in expr.indices if index not in indices]
    if not extra:
        return expr
    culprit = _first_use(expr, extra[0])
    span, group = culprit.span or scope.span(node), extra[0].group
    pick = f"{culprit.name}[{element_text(group, 0)}]" if isinstance(culprit, Ref) else ""
    message = f"`{span.text}` runs over `{group.name}`, which the left side lacks"
    hint = f"for one element write `{pick}`, and for the total `sum({span.text})`" * bool(pick)
    if any(index.group == group for ref in left for index in current_indices(scope.symbols[ref.name].groups)):
        hint = f"say which element is meant, as in `{pick}`" * bool(pick)
        message = f"the left side does not say which `{group.name}` is meant in `{span.text}`"
    if extra[0].name.endswith("'"):
        message = f"`{span.text}` is a matrix over `{group.name}`"
        hint = f"write `{span.text} @ x`, or `sum({span.text}[{group.name}, b] * x[b] for b in {group.name})`"
    elif scope.declared:
        kind, name = scope.declared
        named = {index: f"{axis} in " for axis, index in scope.axes.items()}
        groups = ", ".join(named.get(index, "") + index.group.name for index in (*indices, *extra))
        hint = f"declare its groups: `{kind} {name}[{groups}] {'~' if kind == 'noise' else '='} ...`"
    elif lacking := [ref.name for ref in left if group not in scope.symbols[ref.name].groups]:
        groups = ", ".join(each.name for each in (*scope.symbols[lacking[0]].groups, group))
        hint = f"if each `{group.name}` has its own `{lacking[0]}`, declare `{lacking[0]}[{groups}]`" + (
            f"; otherwise, {hint}" * bool(hint)
        )
    scope.errors.append(Fault("E213", message, span, hint).diagnostic)
    return FAULTY


def _first_use(expr: Expr, index: Index) -> Expr:
    inner = next((child for child in expr.children if index in child.indices), None)
    return _first_use(inner, index) if inner else expr


def lower_loops(scope: Scope, nodes: list[Node], outer: Mapping[str, Index]) -> dict[str, Index]:
    loops: dict[str, Index] = {}
    for node in nodes:
        name, group = tokens_in(node, "NAME")
        symbol = scope.symbols.get(str(name))
        if name in loops or name in outer or name == "t" or (symbol and symbol.kind == "group"):
            raise Fault("E202", f"`{name}` is already in use here", scope.span(name), "give the loop another name")
        loops[str(name)] = Index(str(name), scope.group(group))
    return loops


def check_loops_used(scope: Scope, nodes: list[Node], loops: Mapping[str, Index], uses: list[Expr]) -> None:
    for node, index in zip(nodes, loops.values(), strict=True):
        if not any(index in use.indices or FAULTY.name in use.names for use in uses):
            hint = f"a bare name stays at the current element: write `I[{index.name}]`"
            raise Fault("E213", f"nothing uses the loop `{index.name}`", scope.span(node), hint)


class ExpressionLowering:
    """Each `_name` method lowers the grammar rule of that name."""

    def __init__(self, scope: Scope, indices: Indices, loops: Mapping[str, Index]) -> None:
        self.scope = scope
        self._indices = indices
        self.loops = dict(loops)
        self.brackets = Brackets(self)
        # Within a function: the values of its arguments.
        self.arguments: Mapping[str, Expr] = {}
        self._wants_matrix = any(index.name.endswith("'") for index in indices)

    def __call__(self, node: Node) -> Expr:
        try:
            expr: Expr = getattr(self, f"_{node.data}")(node, self.scope.span(node))
        except Fault as fault:
            self.scope.errors.append(fault.diagnostic)
            return FAULTY
        except AlreadyReported:
            return FAULTY
        return expr

    def value(self, node: Node, left: Sequence[Ref] = (), loops: Indices = ()) -> Expr:
        """The whole of a formula, which may also run over further `loops`."""
        scope, picks = self.scope, picked_on_left(self.scope, left, self._indices)
        if not (picks or scope.axes or self._wants_matrix):
            return within(scope, node, self(node), (*self._indices, *loops), left)
        known = {index: pick for index, pick in picks.items() if pick is not None}
        fixed = [(index, pick.offset) for index, pick in known.items() if pick.index is None]
        guards = [Compare(("==",), (current_element(index), fixed_element(index.group, k))) for index, k in fixed]
        with self.brackets.under(Logic("and", tuple(guards))):
            expr = self(node)
        if doubt := doubt_about_axes(scope, expr, (*self._indices, *known), scope.span(node)):
            (scope.errors if doubt.severity == "error" else scope.warnings).append(doubt)
        named = {Index(name, index.group): Subscript(index) for name, index in scope.axes.items()}
        return within(scope, node, at_elements(scope, expr, known | named), (*self._indices, *loops), left)

    def _operands(self, node: Node) -> tuple[Expr, ...]:
        return tuple([self(child) for child in subtrees(node)])

    def _number(self, node: Node, span: Span) -> Expr:
        return Number(number_value(self.scope, tokens_in(node, "NUMBER")[0]), span=span)

    def _quantity(self, node: Node, span: Span) -> Expr:
        return lower_quantity(self.scope, node)

    def _date(self, node: Node, span: Span) -> Expr:
        return lower_date(self.scope, node)

    def _string(self, node: Node, span: Span) -> Expr:
        raise Fault("E204", "quoted text is not a number", span, "quotes are for labels in brackets, files and titles")

    def _option(self, node: Node, span: Span) -> Expr:
        raise Fault("E205", "this function takes no options", span, "to compare, write `==`")

    def _knot(self, node: Node, span: Span) -> Expr:
        raise Fault("E205", "`time: value` belongs in `steps`, `linear` or `smooth`", span)

    def _comprehension(self, node: Node, span: Span) -> Expr:
        raise Fault("E205", "`for` belongs in `sum`", span)

    def _brackets(self, node: Node, span: Span) -> Expr:
        return self._operands(node)[0]

    def _conditional(self, node: Node, span: Span) -> Expr:
        first, test, second = subtrees(node)
        condition = self(test)
        with self.brackets.under(condition):
            then = self(first)
        with self.brackets.under(condition, holds=False):
            otherwise = self(second)
        return Conditional(condition, then, otherwise, span=span)

    def _disjunction(self, node: Node, span: Span) -> Expr:
        return Logic(str(tokens_in(node, "OR", "AND", "NOT")[0]), self._operands(node), span=span)

    _conjunction = _denial = _disjunction

    def _comparison(self, node: Node, span: Span) -> Expr:
        operands = self._in_order_of_group(node) or self._operands(node)
        return Compare(tuple(map(str, tokens_in(node, "COMPARE"))), operands, span=span)

    def _in_order_of_group(self, node: Node) -> tuple[Expr, ...]:
        """Elements of one group compare by their order, even where they are not numbers, and so do its labels."""
        items = subtrees(node)
        indices = [self._index_named(item) for item in items]
        first = next(filter(None, indices), None)
        if first is None or (first.group.numbers and any(not i or i.group != first.group for i in indices)):
            return ()
        group, is_equality = first.group, {"==", "!="}.issuperset(map(str, tokens_in(node, "COMPARE")))
        operands = []
        for item, index in zip(items, indices, strict=True):
            word = name_in(item) if item.data == "reference" else ""
            is_name = word in self.scope.symbols or word in self.arguments
            position = position_named(group, item)
            if index and (index.group.elements == group.elements or (is_equality and len(items) == 2)):
                if group.positions.keys().isdisjoint(index.group.labels):
                    return ()
                operands.append(position_by_label(index, group))
            elif position is not None and not is_name:
                operands.append(fixed_element(group, position))
            elif position is not None:
                span = self.scope.span(item)
                raise Fault("E105", f"`{word}` could be the label or the name", span, f'write the label as `"{word}"`')
            elif not (index or is_name) and item.data in ("reference", "string"):
                raise self.brackets.no_element(item, (group,))
            else:
                return ()
        return tuple(operands)

    def _sum(self, node: Node, span: Span) -> Expr:
        signs = ["+", *tokens_in(node, "PLUS", "MINUS")]
        terms = zip(signs, self._operands(node), strict=True)
        return Add(tuple([negate(term) if sign == "-" else term for sign, term in terms]), span=span)

    def _product(self, node: Node, span: Span) -> Expr:
        factors: list[Expr] = []
        divisors: list[Expr] = []
        for sign, child in zip(["*", *tokens_in(node, "STAR", "SLASH")], subtrees(node), strict=True):
            (factors if sign == "*" else divisors).append(self(child))
            if sign == "/" and child.data == "quantity" and tokens_in(child, "PER"):
                [number], unit = tokens_in(child, "NUMBER"), name_in(child)
                hint = (
                    f"write `/ {number} {unit.removesuffix('s')}s` for a rate, or `/ ({number} per {unit})` for a time"
                )
                raise Fault("E105", f"`per {unit}` could belong to {number} or to the whole fraction", span, hint)
        return replace(multiply(factors, divisors), span=span)

    def _signed(self, node: Node, span: Span) -> Expr:
        [operand] = self._operands(node)
        return negate(operand) if tokens_in(node, "MINUS") else operand

    def _power(self, node: Node, span: Span) -> Expr:
        base, exponent = self._operands(node)
        unsigned = exponent.operand if isinstance(exponent, Neg) else exponent
        if isinstance(unsigned, Number) and unsigned.time_power:
            raise Fault("E105", "an exponent cannot carry a unit", span, "write the number out, as in `1e-3 per day`")
        return Power(base, exponent, span=span)

    def _index_named(self, node: Node) -> Index | None:
        if node.data != "reference" or len(node.children) > 1 or name_in(node) in self.arguments:
            return None
        name = name_in(node)
        symbol = self.scope.symbols.get(name)
        if symbol and name in self.loops:
            hint = "give the loop another name"
            raise Fault("E105", f"`{name}` could be the loop or the {symbol.kind}", self.scope.span(node), hint)
        return Index(name, symbol.groups[0]) if symbol and symbol.kind == "group" else self.loops.get(name)

    def _reference(self, node: Node, span: Span) -> Expr:
        name = name_in(node)
        if name in self.arguments:
            return self._argument(node)
        if index := self._index_named(node):
            if not index.group.numbers:
                hint = f"list a value for each element: `parameter x[{index.group.name}] = [...]`"
                raise Fault("E204", f"the elements of `{index.group.name}` are labels, not numbers", span, hint)
            return replace(current_element(index), span=span)
        if name not in self.scope.symbols and len(node.children) == 1:
            if name == "t":
                return Ref("t", span=span)
            if name in ("pi", "π"):
                return Number(math.pi, name, span=span)
        symbol = self.scope.lookup(name, span)
        if symbol.kind == "group":
            raise Fault("E204", f"`{name}` is a group, and has no values of its own", span)
        if symbol.kind == "function" and name in self.scope.doubtful_names:
            raise AlreadyReported
        if symbol.kind == "function":
            raise Fault("E204", f"`{name}` is a function, and needs its arguments", span, f"write `{name}(...)`")
        if len(node.children) == 1:
            return Ref(name, subscripts_of(current_indices(symbol.groups)), span=span)
        found = picked(self.brackets.picks(node, symbol.groups, self._wants_matrix), partial(Ref, name, span=span))
        return replace(found, span=span)

    def _argument(self, node: Node) -> Expr:
        value = self.arguments[name_in(node)]
        if not subtrees(node) or FAULTY.name in value.names:
            return value
        axes = tuple(index for index in value.indices if index.is_current)
        groups = tuple(index.group for index in axes)

        def element(subscripts: Subscripts) -> Expr:
            moved = at_elements(self.scope, value, dict(zip(axes, subscripts, strict=True)))
            return only_within_groups(moved, [Ref(name_in(node), subscripts)])

        return picked(self.brackets.picks(node, groups, self._wants_matrix), element)

    def written_out(self, function: FunctionText, values: Sequence[Expr]) -> Expr:
        """The caller's loops get other names meanwhile, so that no loop in the body can capture one."""
        hidden = {index: Index(f"{index.name} outside", index.group) for index in Add(tuple(values)).indices}
        hidden = {index: other for index, other in hidden.items() if not index.is_current}
        inner = ExpressionLowering(replace(self.scope, source=function.span.source), self._indices, {})
        renamed = [reindex(value, {old: Subscript(new) for old, new in hidden.items()}) for value in values]
        inner.brackets.guards = [guard for guard in self.brackets.guards if all(i.is_current for i in guard.indices)]
        inner.arguments = dict(zip(function.arguments, renamed, strict=True))
        body = inner(function.body)
        if next(islice(body.walk(), MOST_WRITTEN_OUT, None), None):
            message = f"with its functions written out, this passes the limit of {MOST_WRITTEN_OUT:,} operations"
            raise Fault("E002", message, function.span, "give the arguments names with `let`")
        return reindex(body, {new: Subscript(old) for old, new in hidden.items()})

    def _contraction(self, node: Node, span: Span) -> Expr:
        left, right = subtrees(node)
        outer, self._wants_matrix = self._wants_matrix, True
        matrix = self(left)
        self._wants_matrix = outer
        vector = self(right)
        if FAULTY.name in matrix.names | vector.names:
            return FAULTY
        columns = [index for index in matrix.indices if index.name.endswith("'")] or list(matrix.indices[-1:])
        if len(columns) != 1:
            raise Fault("E213", "the left of `@` must be one matrix", self.scope.span(left), "to multiply, write `*`")
        [column] = columns
        [row] = current_indices([column.group])
        if row not in vector.indices:
            hint = "`@` binds tighter than `*` and `/`: put the whole vector in brackets"
            raise Fault("E213", f"the right of `@` does not run over `{row.name}`", self.scope.span(right), hint)
        inner = fresh_index(row, Add((matrix, vector)), self.loops.values())
        terms = (reindex(matrix, {column: Subscript(inner)}), reindex(vector, {row: Subscript(inner)}))
        return Sum((inner,), multiply(terms), span=span)

    def _list(self, node: Node, span: Span) -> Expr:
        shape, level = [], [node]
        while all(each.data == "list" for each in level):
            shape.append(len(subtrees(level[0])))
            for each in level:
                if len(subtrees(each)) != shape[-1]:
                    message = f"this row has {counted(len(subtrees(each)), 'value')}, but the first has {shape[-1]}"
                    raise Fault("E215", message, self.scope.span(each))
            level = [child for each in level for child in subtrees(each)]
        axes = self._axes_for(shape, span)
        items = [self(each) for each in level]
        plain = [item.operand if isinstance(item, Neg) else item for item in items]
        numbers = [item.value for item in plain if isinstance(item, Number) and not item.written]
        if len(numbers) == len(items):
            values = [-value if isinstance(item, Neg) else value for item, value in zip(items, numbers, strict=True)]
            return Table(tuple(values), axes, span=span)
        for axis in reversed(axes):
            size = axis.group.size
            items = [Choice(axis, tuple(items[k : k + size]), span=span) for k in range(0, len(items), size)]
        return items[0]

    def _axes_for(self, shape: list[int], span: Span) -> Indices:
        sizes = [index.group.size for index in self._indices]
        matching = tuple(index for index in self._indices if [index.group.size] == shape)
        if sizes == shape or len(matching) == 1:
            return self._indices if sizes == shape else matching
        if not self._indices:
            raise Fault("E215", "a list needs a group", span, "name one on the left: `size[age] = [...]`")
        names = listed(f"`{index.group.name}`" for index in self._indices)
        if matching:
            raise Fault("E105", f"this list could run over any of {names}", span, "nest it, with a list for each row")
        has, needs = (" x ".join(map(str, each)) for each in (shape, sizes))
        hint = "write decimals with a point" if any(a.isdigit() and b == "," for a, b in pairwise(span.text)) else ""
        raise Fault(
            "E215", f"this list has {has} values, but {names} needs {needs}", span, hint if ", " in span.text else ""
        )

    def _call(self, node: Node, span: Span) -> Expr:
        name, arguments = name_in(node), subtrees(node)
        if name == "sum":
            return self._group_sum(arguments, span)
        if name == "table":
            return self._table(node, span)
        symbol = self.scope.symbols.get(name)
        is_own = name in NEWER_BUILT_IN and symbol and symbol.kind not in ("parameter", "group")
        if is_own and (time_in(node) == "t" or is_earlier_time(node)):
            return self.other_call(node, span)
        if name in INPUT_KINDS:
            return lower_input(self.scope, node, self)
        if name not in BUILT_IN:
            return self.other_call(node, span)
        standard = "log" if name == "ln" else name
        function = FUNCTIONS[standard]
        if not function.fewest_arguments <= len(arguments) <= function.most_arguments:
            for before, after in pairwise(map(self.scope.span, arguments)):
                if after.start - before.end == 1 and before.text[-1].isdigit() and after.text[0].isdigit():
                    digits = len(after.text) - len(after.text.lstrip("0123456789"))
                    found = decimal_comma(Span(span.source, before.end - 1, after.start + digits))
                    raise Fault(found.code, found.message, found.span, found.hint)
            wanted = "at least " * math.isinf(function.most_arguments) + counted(function.fewest_arguments, "argument")
            hint = "for another base, write `log(x)/log(base)`" if (standard, len(arguments)) == ("log", 2) else ""
            raise Fault("E205", f"`{name}` takes {wanted}, not {len(arguments)}", span, hint)
        return Call(standard, self._operands(node), span=span)

    def other_call(self, node: Node, span: Span) -> Expr:
        name = name_in(node)
        symbol = self.scope.symbols.get(name)
        if name in self.arguments:
            if is_earlier_time(node):
                hint = "give the earlier value in the call, as in `f(I(t - lag))`"
                raise Fault("E219", f"`{name}` is an argument, which has only its present value", span, hint)
            raise Fault("E103", f"a `*` is missing between `{name}` and `(`", span, f"write `{name}*(...)`")
        if name in self.scope.functions:
            check_count(self.scope, node)
            values = self._operands(node)
            body = self.written_out(self.scope.functions[name], values)
            return Applied(name, values, body, span=span) if self.scope.keeps_calls else body
        if symbol and symbol.kind not in ("parameter", "group"):
            if "t" in self.arguments and "t" in names_read(node):
                hint = "give the argument another name"
                raise Fault("E105", f"the `t` in `{span.text}` could be the time or the argument", span, hint)
            if time_in(node) == "t":
                return self._reference(as_reference(node), span)
            if is_earlier_time(node):
                return self.delayed(node, span)
        raise misplaced_call(self.scope, node)

    def delayed(self, node: Node, span: Span) -> Expr:
        [time] = arguments_of(node)
        signs, terms = tokens_in(time, "PLUS", "MINUS"), self._operands(time)[1:]
        parts = tuple(term if sign == "-" else negate(term) for sign, term in zip(signs, terms, strict=True))
        lag = Add(parts) if len(parts) > 1 else parts[0]

        def earlier(value: Expr) -> Expr:
            """A computed index gives a choice among references."""
            if isinstance(value, Conditional):
                return replace(value, then=earlier(value.then), otherwise=earlier(value.otherwise))
            return Delayed(value, lag, span=span) if isinstance(value, Ref) else value.map(earlier)

        return earlier(self._reference(as_reference(node), span))

    def _indexed_call(self, node: Node, span: Span) -> Expr:
        return self.other_call(node, span)

    def _initial_value(self, node: Node, span: Span) -> Expr:
        if name_in(node) in BUILT_IN and name_in(node) not in self.scope.symbols:
            return self._call(node, span)
        self.scope.lookup(name_in(node), span, "compartment", "variable", "let")
        return self._reference(as_reference(node), span)

    def _group_sum(self, arguments: list[Node], span: Span) -> Expr:
        if len(arguments) != 1 or (arguments[0].data == "list" and not self._indices):
            raise Fault("E205", "`sum` takes one argument, and adds it over groups", span, "to add names, write `+`")
        if arguments[0].data != "comprehension":
            self._refuse_explicit_current(arguments[0])
            body = self(arguments[0])
            return total(tuple(index for index in body.indices if index.is_current), body)
        body_node, *loop_nodes = subtrees(arguments[0])
        outer, loops = self.loops, lower_loops(self.scope, loop_nodes, self.loops)
        self.loops = outer | loops
        body = self(body_node)
        self.loops = outer
        check_loops_used(self.scope, loop_nodes, loops, [body])
        return Sum(tuple(loops.values()), body, span=span)

    def _refuse_explicit_current(self, node: Node) -> None:
        """In a statement over `age`, `sum(I[age])` looks as if it kept `age`, but a whole sum adds over it."""
        if node.data == "reference":
            for item in subtrees(node):
                if item.data == "reference" and any(index.name == name_in(item) for index in self._indices):
                    name, group, span = name_in(node), name_in(item), self.scope.span(node)
                    hint = f"write `sum({name})` for everything, or `sum({name}[b] for b in ...)` for one group"
                    raise Fault("E105", f"this sum could keep `{group}` or add over it", span, hint)
        elif node.data not in ("contraction", "comprehension"):
            for child in subtrees(node):
                self._refuse_explicit_current(child)

    def _table(self, node: Node, span: Span) -> Expr:
        request = file_request(self.scope, node)
        if not self._indices or not self.scope.files:
            raise Fault("E215", "a table needs a group", span, "name one on the left: `size[age] = table(...)`")
        groups = [index.group for index in self._indices]
        key = request.key(f"[{', '.join(group.name for group in groups)}]")
        names = {index: name for name, index in self.scope.axes.items()}
        sides = [names.get(index, "") for index in self._indices]
        values = self.scope.files.read(request, key, lambda table: read_array(table, request.column, groups, sides))
        return Table(tuple(np.ravel(values).tolist()), self._indices, key, span=span)
