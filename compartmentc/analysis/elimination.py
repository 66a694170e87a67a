"""Solves polynomial equations as one would by hand: factor, split into cases, and substitute.

For compartmental models this is far quicker than the Gröbner bases of `sympy.solve`.
"""

from collections.abc import Iterator
from typing import Any

import sympy


def solutions(equations: list[Any], unknowns: list[Any]) -> Iterator[dict[Any, Any] | None]:
    """Each isolated or partial solution, perhaps twice. None stands for a case that could not be solved."""
    factored = [factors for each in equations if (factors := _factors(each, unknowns)) is not None]
    if not factored:
        yield {}
        return
    first, *others = sorted(factored, key=lambda factors: max((_difficulty(f, unknowns) for f in factors), default=()))
    rest = [sympy.Mul(*factors) for factors in others]
    for factor in first:
        x = min(factor.free_symbols & {*unknowns}, key=lambda x: (*_cost(factor, x, unknowns), unknowns.index(x)))
        lead, *lower = sympy.Poly(factor, x).all_coeffs()
        if len(lower) == 1:
            roots = [-lower[0] / lead]
            if lead.has(*unknowns):
                yield from solutions([lead, lower[0], *rest], unknowns)
        elif len(lower) == 2 and not rest and not factor.has(*({*unknowns} - {x})):
            root = sympy.sqrt(sympy.factor(lower[0] ** 2 - 4 * lead * lower[1]))
            roots = [(sign * root - lower[0]) / (2 * lead) for sign in (1, -1)]
        else:
            yield None
            continue
        for value in roots:
            for found in solutions([equation.xreplace({x: value}) for equation in rest], unknowns):
                yield None if found is None else {**found, x: value.xreplace(found)}


def _factors(equation: Any, unknowns: list[Any]) -> list[Any] | None:
    """Those of the numerator that hold an unknown, or None if it is 0 whatever they are."""
    numerator = sympy.factor(sympy.together(equation)).as_numer_denom()[0]
    bases = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(numerator)]
    return None if numerator == 0 else [base for base in bases if base.has(*unknowns)]


def _cost(factor: Any, x: Any, unknowns: list[Any]) -> tuple[int, bool]:
    polynomial = sympy.Poly(factor, x)
    return polynomial.degree(), polynomial.LC().has(*unknowns)


def _difficulty(factor: Any, unknowns: list[Any]) -> tuple[int, bool, int]:
    present = factor.free_symbols & {*unknowns}
    return *min(_cost(factor, x, unknowns) for x in present), len(present)
