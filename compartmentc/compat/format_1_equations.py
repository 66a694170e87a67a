"""How format 1 found the flows in equations. Its modules and pickles name these flows, so this must not change.

A term that leaves one compartment and enters another is a flow between them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import NamedTuple

from compartmentc.diagnostics import Span
from compartmentc.ir import polynomial as poly
from compartmentc.ir.expansion import Expander
from compartmentc.ir.expressions import Add, Expr, Neg, Product, Ref, multiply
from compartmentc.ir.polynomial import Polynomial
from compartmentc.ir.system import Flow, NameMaker, System, Term
from compartmentc.language.flow_names import default_name

_MOST_PIECES = 32


class Equation(NamedTuple):
    state: Ref
    value: Expr
    span: Span


@dataclass(eq=False)
class _Summand:
    equation: Equation
    gains: bool
    rate: Expr
    expanded: Polynomial
    is_taken: bool = False
    # For a loss, the gain that it feeds.
    partner: "_Summand | None" = None


def infer_flows(system: System, equations: list[Equation], new_name: NameMaker) -> list[Flow]:
    """The flows always add up to the equations. Only how the terms are paired is inferred."""
    matcher = _Matcher(system, equations)
    for step in (
        matcher.pair_equals,
        matcher.pair_shares,
        matcher.open_brackets,
        matcher.pair_equals,
        matcher.pair_multiples,
    ):
        step()
    flows = []
    for summand in matcher.summands:
        if summand.gains and summand.is_taken:
            continue
        state, gain = summand.equation.state, summand if summand.gains else summand.partner
        origins = () if summand.gains else (Term(state),)
        targets = (Term(gain.equation.state),) if gain else ()
        name = new_name(default_name(origins, targets))
        flows.append(
            Flow(name, state.indices, summand.rate, origins, targets, from_equation=True, span=summand.equation.span)
        )
    return flows


def _signed_terms(expr: Expr, gains: bool = True) -> Iterator[tuple[bool, Expr]]:
    if isinstance(expr, Neg):
        yield from _signed_terms(expr.operand, not gains)
    elif isinstance(expr, Add):
        for term in expr.terms:
            yield from _signed_terms(term, gains)
    else:
        yield gains, expr


class _Matcher:
    def __init__(self, system: System, equations: list[Equation]) -> None:
        self._system = system
        self.summands = [self._summand(each, *term) for each in equations for term in _signed_terms(each.value)]

    def _summand(self, equation: Equation, gains: bool, rate: Expr) -> _Summand:
        expanded = poly.unknown(rate)
        with suppress(poly.TooLarge):
            expanded = Expander(self._system, inline=False)(rate)
        return _Summand(equation, gains, rate, expanded)

    def _free_by_monomial(self) -> dict[poly.Monomial, list[_Summand]]:
        found = defaultdict(list)
        for summand in self.summands:
            for monomial in () if summand.is_taken else summand.expanded:
                found[monomial].append(summand)
        return found

    def _replace(self, pieces: dict[_Summand, list[_Summand]]) -> None:
        self.summands = [piece for summand in self.summands for piece in pieces.get(summand, [summand])]

    def pair_equals(self) -> None:
        gains = defaultdict(list)
        for summand in self.summands:
            if summand.gains and not summand.is_taken:
                gains[frozenset(summand.expanded.items())].append(summand)
        for loss in self.summands:
            candidates = gains.get(frozenset(loss.expanded.items()), [])
            if not loss.gains and (gain := next((each for each in candidates if _can_pair(loss, each)), None)):
                candidates.remove(gain)
                _pair(loss, gain)

    def pair_shares(self) -> None:
        """`gamma*I` against `f*gamma*I` and `(1 - f)*gamma*I`, or `(gamma + mu)*I` against its two parts."""
        by_monomial = self._free_by_monomial()
        pieces = {}
        for whole in self.summands:
            shares: dict[_Summand, None] = {}
            pending = [] if whole.is_taken else list(whole.expanded)
            while pending and len(shares) <= _MOST_PIECES:
                for other in by_monomial[pending.pop()]:
                    if other not in shares and _can_pair(whole, other):
                        shares[other] = None
                        pending.extend(other.expanded)
            if len(shares) > 1 and poly.summed(share.expanded for share in shares) == whole.expanded:
                whole.is_taken = True
                pieces[whole] = [self._split_off(whole, share) for share in shares]
        self._replace(pieces)

    def _split_off(self, whole: _Summand, share: _Summand) -> _Summand:
        piece = _Summand(whole.equation, whole.gains, share.rate, share.expanded)
        _pair(piece, share)
        return piece

    def open_brackets(self) -> None:
        """Multiply a term out, but only if a part of it then has something to pair with."""
        by_monomial = self._free_by_monomial()
        pieces = {}
        for summand in self.summands:
            others = (other for monomial in summand.expanded for other in by_monomial[monomial])
            if summand.is_taken or not isinstance(summand.rate, Product):
                continue
            if len(summand.expanded) <= _MOST_PIECES and any(_are_neighbours(summand, other) for other in others):
                parts = [list(_signed_terms(factor)) for factor in summand.rate.factors]
                if 1 < math.prod(map(len, parts)) <= _MOST_PIECES:
                    pieces[summand] = [
                        self._summand(
                            summand.equation,
                            summand.gains == (sum(not gains for gains, _ in choice) % 2 == 0),
                            multiply([factor for _, factor in choice], summand.rate.divisors),
                        )
                        for choice in product(*parts)
                    ]
        self._replace(pieces)

    def pair_multiples(self) -> None:
        """`0.3*I` against `0.1*I`: the smaller is a flow, and the rest stays where it was."""
        by_monomial = self._free_by_monomial()
        pieces: dict[_Summand, list[_Summand]] = {}
        for whole in sorted(self.summands, key=_weight, reverse=True):
            left = _weight(whole)
            for share in by_monomial[next(iter(whole.expanded))] if left > 0 else ():
                if 0 < _weight(share) <= left and _can_pair(whole, share) and share not in pieces:
                    pieces.setdefault(whole, []).append(self._split_off(whole, share))
                    left -= _weight(share)
            if whole in pieces and left:
                rest = poly.scaled(whole.expanded, left / _weight(whole))
                pieces[whole].append(
                    _Summand(whole.equation, whole.gains, Expander(self._system).expression(rest), rest)
                )
        self._replace(pieces)


def _weight(summand: _Summand) -> Fraction:
    return next(iter(summand.expanded.values())) if len(summand.expanded) == 1 else Fraction(0)


def _are_neighbours(one: _Summand, other: _Summand) -> bool:
    states = one.equation.state, other.equation.state
    return states[0] != states[1] and set(states[0].indices) == set(states[1].indices)


def _can_pair(one: _Summand, other: _Summand) -> bool:
    return one.gains != other.gains and not one.is_taken and not other.is_taken and _are_neighbours(one, other)


def _pair(one: _Summand, other: _Summand) -> None:
    loss, gain = (other, one) if one.gains else (one, other)
    loss.partner, loss.is_taken, gain.is_taken = gain, True, True
