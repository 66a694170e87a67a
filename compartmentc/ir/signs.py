"""Works out which signs an expression can have."""

from compartmentc.ir.expansion import Expander
from compartmentc.ir.expressions import Add, Compare, Expr, Neg, Number, Power, Product, Ref, Sum
from compartmentc.ir.polynomial import Polynomial
from compartmentc.ir.system import Parameter, State


class SignExpander(Expander):
    """Takes populations as not negative, and parameters as positive."""

    def possible_signs(self, polynomial: Polynomial) -> set[int]:
        signs, may_vanish = set(), True
        for monomial, coefficient in polynomial.items():
            if not all(self._is_never_negative(base) for base, _ in monomial):
                return {-1, 0, 1}
            signs.add(1 if coefficient > 0 else -1)
            may_vanish &= not all(self._is_positive(base) for base, _ in monomial)
        return signs | {0} if may_vanish or len(signs) > 1 else signs

    def _is_positive(self, base: Expr) -> bool:
        definition = self.system.definitions.get(base.name) if isinstance(base, Ref) else None
        return isinstance(definition, Parameter) and not isinstance(definition.value, Neg)

    def _is_never_negative(self, base: Expr) -> bool:
        definition = self.system.definitions.get(base.name) if isinstance(base, Ref) else None
        if isinstance(base, Number):
            return base.value >= 0
        if isinstance(base, Sum | Product | Add | Power):
            return all(map(self._is_never_negative, base.children))
        is_population = isinstance(definition, State) and definition.is_compartment
        return is_population or isinstance(base, Compare) or self._is_positive(base)

    def call(self, function: str, arguments: list[Polynomial]) -> Polynomial:
        # A minimum with 0 is at most 0, and that is all that matters for draining.
        if function == "min" and not all(arguments):
            return {}
        if function == "max" and not all(arguments) and all(1 not in self.possible_signs(each) for each in arguments):
            return {}
        return super().call(function, arguments)
