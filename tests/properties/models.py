"""Strategies for whole random models. Their rates are valid both in a spec and in Python."""

import math
from typing import NamedTuple

from hypothesis import strategies as st

COMPARTMENTS = ["S", "E", "I", "R", "y", "np", "β"]
PARAMETERS = ["a", "gamma", "dt", "p"]
FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
SMOOTH = [
    "{}*{}",
    "({} + {})/2",
    "{}/(1 + {})",
    "exp(-{})",
    "tanh({})",
    "sqrt(1 + {})",
    "log(1 + {})",
    "{}**2",
    "cos({})**2",
]
ROUGH = ["min({}, {})", "max({}, {})", "({} if t < 0.7 else {})", "abs({} - {})"]


class Move(NamedTuple):
    origin: str
    target: str
    rate: str


class Model(NamedTuple):
    starts: dict
    values: dict
    let: str
    moves: list

    @property
    def total(self):
        return " + ".join(self.starts)

    @property
    def text(self):
        declarations = [f"compartment {name} = {value}" for name, value in self.starts.items()]
        declarations += [f"parameter {name} = {value}" for name, value in self.values.items()]
        flows = [f"f{k}: {origin} -> {target} : {rate}" for k, (origin, target, rate) in enumerate(self.moves)]
        return "\n".join([*declarations, f"let N = {self.total}", f"let shared = {self.let}", *flows, ""])

    def slope(self, t, y):
        """The derivatives by Python's own `eval`, which shares nothing with the compiler."""
        names = {**FUNCTIONS, **self.values, **dict(zip(self.starts, y, strict=True)), "t": t, "N": sum(y)}
        names["shared"] = eval(self.let, names)
        net = dict.fromkeys([*self.starts, ""], 0.0)
        for origin, target, rate in self.moves:
            net[origin] -= eval(rate, names)
            net[target] += eval(rate, names)
        return [net[name] for name in self.starts]


def numbers(low=1, high=15):
    return st.integers(low, high).map(lambda tenths: tenths / 10)


def factors(names, forms):
    """Expressions that are never negative and stay of modest size."""

    def extended(parts):
        return st.builds(str.format, st.sampled_from(forms), parts, parts)

    leaves = st.sampled_from(names) | numbers().map(str)
    return st.recursive(leaves, extended, max_leaves=6).map(lambda text: f"tanh({text})" if "**" in text else text)


@st.composite
def models(draw, closed=False, smooth=False):
    names = draw(st.lists(st.sampled_from(COMPARTMENTS), min_size=2, max_size=5, unique=True))
    starts = {name: draw(numbers(low=k == 0)) for k, name in enumerate(names)}
    values = {name: draw(numbers()) for name in PARAMETERS}
    leaves = [*PARAMETERS, "(t/2)", *(f"({name}/(1 + N))" for name in names)]
    forms = SMOOTH if smooth else SMOOTH + ROUGH
    moves = []
    for _ in range(draw(st.integers(1, 6))):
        origin, target, *_ = draw(st.permutations(names if closed else [*names, ""]))
        moves.append(Move(origin, target, f"({draw(factors([*leaves, 'shared'], forms))})*{origin or 1}"))
    return Model(starts, values, draw(factors(leaves, forms)), moves)
