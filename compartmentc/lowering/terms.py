"""Builds kernel functions as syntax trees, which plain Python runs and the native compiler reads."""

import ast
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from compartmentc.native.syntax import Built

_RELATIONS = {"<": ast.Lt, "<=": ast.LtE, ">": ast.Gt, ">=": ast.GtE, "==": ast.Eq, "!=": ast.NotEq}


def _operator(kind: type[ast.operator], is_reflected: bool = False) -> Any:
    def apply(self: "Term", other: Any) -> "Term":
        left, right = (other, self) if is_reflected else (self, other)
        return Term(ast.BinOp(node_of(left), kind(), node_of(right)))

    return apply


class Term:
    """An expression. Numbers and tuples may stand wherever one is wanted."""

    def __init__(self, node: ast.expr) -> None:
        self.node = node

    __add__, __radd__ = _operator(ast.Add), _operator(ast.Add, True)
    __sub__, __rsub__ = _operator(ast.Sub), _operator(ast.Sub, True)
    __mul__, __rmul__ = _operator(ast.Mult), _operator(ast.Mult, True)
    __truediv__, __floordiv__, __mod__ = _operator(ast.Div), _operator(ast.FloorDiv), _operator(ast.Mod)
    __and__, __or__ = _operator(ast.BitAnd), _operator(ast.BitOr)

    def __neg__(self) -> "Term":
        return Term(ast.UnaryOp(ast.USub(), self.node))

    def __getitem__(self, index: Any) -> "Term":
        place = ast.Slice(node_of(index.start)) if isinstance(index, slice) else node_of(index)
        return Term(ast.Subscript(self.node, place, ast.Load()))

    def field(self, name: str) -> "Term":
        return Term(ast.Attribute(self.node, name, ast.Load()))


def node_of(value: Any) -> ast.expr:
    if isinstance(value, tuple):
        return ast.Tuple([node_of(each) for each in value], ast.Load())
    return value.node if isinstance(value, Term) else ast.Constant(value)


def name(text: str) -> Term:
    return Term(ast.Name(text, ast.Load()))


def compare(left: Any, relation: str, right: Any) -> Term:
    return Term(ast.Compare(node_of(left), [_RELATIONS[relation]()], [node_of(right)]))


def logic(operator: str, operands: Sequence[Term]) -> Term:
    if operator == "not":
        return Term(ast.UnaryOp(ast.Not(), operands[0].node))
    if len(operands) == 1:
        return operands[0]
    return Term(ast.BoolOp(ast.And() if operator == "and" else ast.Or(), [each.node for each in operands]))


def choice(condition: Term, then: Any, otherwise: Any) -> Term:
    return Term(ast.IfExp(condition.node, node_of(then), node_of(otherwise)))


def picked(position: Any, items: Sequence[Any], first: int = 0) -> Any:
    """The item at a position that is known only in the run, by bisection."""
    if len(items) == 1:
        return items[0]
    middle = len(items) // 2
    lower, upper = picked(position, items[:middle], first), picked(position, items[middle:], first + middle)
    return choice(compare(position, "<", first + middle), lower, upper)


RUN = name("run")


class Body:
    """The statements of one function, whose first parameter is `run`."""

    def __init__(self) -> None:
        self.statements: list[ast.stmt] = []
        self._names: dict[str, Any] = {}
        self._count = 0

    def built(self, function_name: str, *parameters: str) -> Built:
        arguments = ast.arguments([], [ast.arg(each) for each in ("run", *parameters)], None, [], [], None, [])
        tree = ast.parse("def f(): pass").body[0]
        assert isinstance(tree, ast.FunctionDef)
        tree.name, tree.args, tree.body = function_name, arguments, self.statements or tree.body
        return Built(tree, self._names)

    def outer(self, value: Any) -> Term:
        """A function or a table."""
        self._names[f"outer_{id(value)}"] = value
        return name(f"outer_{id(value)}")

    def call(self, function: Any, *arguments: Any) -> Term:
        return Term(ast.Call(self.outer(function).node, [node_of(each) for each in arguments], []))

    def new_name(self) -> Term:
        self._count += 1
        return name(f"value_{self._count}")

    def named(self, value: Any) -> Term:
        self.assign(found := self.new_name(), value)
        return found

    def assign(self, target: Any, value: Any) -> None:
        self.statements.append(ast.Assign([_stored(node_of(target))], node_of(value)))

    def do(self, call: Term) -> None:
        self.statements.append(ast.Expr(call.node))

    def give(self, value: Any) -> None:
        self.statements.append(ast.Return(node_of(value)))

    def break_unless(self, condition: Term) -> None:
        self.statements.append(ast.If(logic("not", [condition]).node, [ast.Break()], []))

    @contextmanager
    def within(self, statements: list[ast.stmt]) -> Iterator[None]:
        outer, self.statements = self.statements, statements
        yield
        if not statements:
            statements.append(ast.Pass())
        self.statements = outer

    def loop(self, counter: Term, *ends: Any) -> list[ast.stmt]:
        """Adds a loop, and gives its statements, to be filled."""
        loop = ast.For(_stored(counter.node), self.call(range, *ends).node, [], [])
        self.statements.append(loop)
        return loop.body

    def branch(self, condition: Term) -> tuple[list[ast.stmt], list[ast.stmt]]:
        self.statements.append(branch := ast.If(condition.node, [], []))
        return branch.body, branch.orelse

    def cases(self, position: Term, starts: Sequence[int], first: int = 0) -> Iterator[int]:
        """While k is given, statements go into the branch for a position from `starts[k]` up to the next start."""
        if len(starts) <= 1:
            yield from range(first, first + len(starts))
            return
        middle = len(starts) // 2
        lower, upper = self.branch(compare(position, "<", starts[middle]))
        with self.within(lower):
            yield from self.cases(position, starts[:middle], first)
        with self.within(upper):
            yield from self.cases(position, starts[middle:], first + middle)


def _stored(node: ast.expr) -> ast.expr:
    match node:
        case ast.Tuple(items):
            return ast.Tuple([_stored(each) for each in items], ast.Store())
        case ast.Subscript(holder, index):
            return ast.Subscript(holder, index, ast.Store())
        case ast.Attribute(holder, field):
            return ast.Attribute(holder, field, ast.Store())
    assert isinstance(node, ast.Name)
    return ast.Name(node.id, ast.Store())
