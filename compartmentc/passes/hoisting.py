"""Gives sums, and work that is the same for many elements, lets of their own, so that each is computed once."""

from dataclasses import replace

from compartmentc.ir.expressions import Call, Expr, Input, Neg, Power, Product, Ref, Sum, multiply
from compartmentc.ir.groups import Index, Indices
from compartmentc.ir.system import Let, NameMaker, System
from compartmentc.passes.matrix_products import LEAST_WORK, fit_together, is_whole_array

# Python refuses more than 200 nested brackets, and a derivative nests several times deeper than its source.
_DEEPEST = 24


def hoisted(system: System, least_matrix_work: int = LEAST_WORK) -> System:
    """Afterwards a Sum stands only at the top of an expression, and over exactly that expression's elements."""
    hoister = _Hoister(system, least_matrix_work)
    rewritten = system.rewritten(hoister.statement)
    return replace(rewritten, lets=rewritten.lets + tuple(hoister.lets.values())) if hoister.lets else system


class _Hoister:
    def __init__(self, system: System, least_matrix_work: int) -> None:
        self._system, self._least_matrix_work = system, least_matrix_work
        self._new_name = NameMaker(system.definitions)
        self.lets: dict[Expr, Let] = {}
        # A module works out only the few knots that it reads, so a formula of the knot stays within its input.
        self._knots: set[Index] = set()

    def statement(self, expr: Expr, loops: Indices) -> Expr:
        expr = self._factored(expr) if isinstance(expr, Sum) else expr
        if isinstance(expr, Sum) and set(expr.indices) == set(loops):
            return expr.map(lambda body: self._summand(body, expr.over, (*loops, *expr.over)))
        return self._inner(expr, loops, 0)

    def _summand(self, body: Expr, over: Indices, loops: Indices) -> Expr:
        factors, divisors = (body.factors, body.divisors) if isinstance(body, Product) else ((), ())
        for k, matrix in enumerate(factors):
            others = [*factors[:k], *factors[k + 1 :]]
            rest = multiply(others, divisors)
            is_matrix = len(matrix.indices) == 2 and is_whole_array(matrix)
            is_product = is_matrix and fit_together(matrix, rest, over, self._least_matrix_work)
            if is_product and self._can_stand_alone(others, divisors, [matrix]):
                return Product((matrix, rest if is_whole_array(rest) else self._named(rest, rest.indices)))
        return self._inner(self._regrouped(body), loops, 1)

    def _inner(self, expr: Expr, loops: Indices, depth: int) -> Expr:
        if not expr.children or (isinstance(expr, Input) and expr.key and expr.is_plain and not loops):
            return expr
        if isinstance(expr, Product | Call) and len(expr.children) > _DEEPEST:
            return self._inner(self._in_parts(expr), loops, depth)
        is_repeated = len(expr.indices) < len(loops) and self._knots.isdisjoint(expr.indices) and _is_costly(expr)
        if isinstance(expr, Sum) or is_repeated or depth > _DEEPEST:
            return self._named(expr, tuple(index for index in loops if index in expr.indices))
        if isinstance(expr, Input) and expr.over:
            self._knots.add(expr.over)
            loops = (*loops, expr.over)
        return expr.map(lambda child: self._inner(child, loops, depth + 1))

    def _in_parts(self, expr: Product | Call) -> Expr:
        """The derivative of a product, a minimum or a maximum grows with the square of its length."""

        def named(part: Expr) -> Expr:
            return self._named(part, part.indices)

        def runs(items: tuple[Expr, ...]) -> list[tuple[Expr, ...]]:
            return [items[k : k + _DEEPEST // 2] for k in range(0, len(items), _DEEPEST // 2)]

        if isinstance(expr, Call):
            return Call(expr.function, tuple(named(Call(expr.function, run)) for run in runs(expr.arguments)))
        quotient: Expr = Product(tuple(named(Product(run)) for run in runs(expr.factors)))
        for divisors in runs(expr.divisors):
            quotient = named(Product((quotient,), divisors))
        return quotient

    def _named(self, expr: Expr, indices: Indices) -> Ref:
        if expr not in self.lets:
            value = self.statement(expr, indices)
            wish = "part"
            if isinstance(expr, Sum):
                wish = f"sum_{expr.body.name}" if isinstance(expr.body, Ref) else "summed"
            self.lets[expr] = Let(self._new_name(wish), indices, value)
        return self.lets[expr].ref

    def _factored(self, expr: Sum) -> Expr:
        """A sum over two groups becomes two sums in turn, where some factors need only one of them."""
        if len(expr.over) < 2 or not isinstance(expr.body, Product):
            return expr
        factors, divisors = expr.body.factors, expr.body.divisors
        for index in reversed(expr.over):
            outside = [factor for factor in factors if index not in factor.indices]
            inside = [factor for factor in factors if index in factor.indices]
            inner = Sum((index,), multiply(inside, divisors))
            if (
                outside
                and len(inner.indices) + 1 < len(expr.body.indices)
                and self._can_stand_alone(inside, divisors, outside)
            ):
                return self._factored(Sum(tuple(i for i in expr.over if i != index), multiply((*outside, inner))))
        return expr

    def _regrouped(self, body: Expr) -> Expr:
        """`C[a, b]*I[b]/N[b]` becomes `C[a, b]*(I[b]/N[b])`, which divides once for each `b`."""
        if not isinstance(body, Product) or not body.divisors:
            return body
        needed = {index for divisor in body.divisors for index in divisor.indices}
        inside = [factor for factor in body.factors if needed.issuperset(factor.indices)]
        outside = [factor for factor in body.factors if not needed.issuperset(factor.indices)]
        if not outside or not self._can_stand_alone(inside, body.divisors, outside):
            return body
        return Product((*outside, multiply(inside, body.divisors)))

    def _can_stand_alone(self, inside: list[Expr], divisors: tuple[Expr, ...], outside: list[Expr]) -> bool:
        """A quotient of populations must keep the factors that make it 0/0 in an empty group."""
        populations = self._system.follows_compartments
        if all(populations.isdisjoint(divisor.names) for divisor in divisors):
            return True
        return (
            bool(inside)
            and all(populations.isdisjoint(factor.names) for factor in outside)
            and any(not populations.isdisjoint(factor.names) for factor in inside)
        )


def _is_costly(expr: Expr) -> bool:
    if isinstance(expr, Neg):
        return False
    return any(isinstance(n, Call | Power | Input) or (isinstance(n, Product) and n.divisors) for n in expr.walk())
