"""A flow model that is printed as equations, in any order and with any brackets, is read back as the same model."""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import product
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compartmentc.ir.evaluate import Evaluator
from tests.helpers import model_of, spec_of

STATES = ["S", "E", "I", "R", "V", "W"]
RANDOM = st.integers(0, 10**6).map(Random)


def text_of(monomials, random):
    """The sum of (coefficient, factors) pairs, with common factors taken out at random."""
    monomials, parts = random.sample(monomials, len(monomials)), []
    while monomials:
        coefficient, factors = monomials[0]
        common = random.choice(factors) if factors else None
        sharing = [k for k, (_, own) in enumerate(monomials) if common in own and (k == 0 or random.random() < 0.8)]
        if len(sharing) > 1:
            sign = random.choice([1, -1])
            inside = [
                (sign * monomials[k][0], [*(Counter(monomials[k][1]) - Counter([common])).elements()]) for k in sharing
            ]
            pair = random.sample([common, f"({text_of(inside, random)})"], 2)
            parts.append(("+ " if sign > 0 else "- ") + "*".join(pair))
            monomials = [each for k, each in enumerate(monomials) if k not in sharing]
        else:
            size = [str(abs(coefficient))] * (abs(coefficient) != 1 or not factors)
            parts.append(("+ " if coefficient > 0 else "- ") + "*".join(size + random.sample(factors, len(factors))))
            monomials = monomials[1:]
    return " ".join(parts).removeprefix("+ ")


class RandomModel:
    """Each process has a parameter of its own, so that the equations have one reading."""

    def __init__(self, random):
        self.random, self.values, self.flows = random, {}, []

    def parameter(self):
        self.values[f"k{len(self.values)}"] = self.random.randint(1, 9) / 10
        return f"k{len(self.values) - 1}"

    def add(self, origins, targets, *factors):
        """A factor is a name, or a sum of monomials."""
        sums = [[(1, [each])] if isinstance(each, str) else each for each in factors]
        rate = [(math.prod(c for c, _ in pick), [f for _, own in pick for f in own]) for pick in product(*sums)]
        self.flows.append((origins, targets, rate))

    def shares(self, count):
        if count == 1:
            return [[(1, [])]]
        p = self.parameter()
        rest = self.shares(count - 1)
        return [[(1, [p])], *([*each, *((-c, [p, *own]) for c, own in each)] for each in rest)]

    def branches(self, origin, targets, *factors):
        factors = [self.parameter(), origin, *factors]
        if self.random.random() < 0.3:
            factors.append([(1, []), (-1, [self.parameter()])])
        for target, share in zip(targets, self.shares(len(targets)), strict=True):
            self.add([origin], [target], share, *factors)

    def any_process(self):
        a, b, c, d = self.random.sample(STATES, 4)
        match self.random.randrange(9):
            case 0:
                self.add([], [a], self.parameter(), *self.random.choice([[], [a], [b]]))
            case 1:
                self.add([a], [], self.parameter(), a)
            case 2:
                self.add([a, b], self.random.choice([[c], [c, d]]), self.parameter(), a, b)
            case 3:
                self.add([a], self.random.choice([[b, c], [b, b]]), self.parameter(), a)
            case 4:
                self.add([a, a], [b], self.parameter(), a, a)
            case _:
                contact = self.random.choice([[], [b], [d], [f"({b}/(1 + {c}))"], ["(2 + sin(t))"]])
                self.branches(a, [b, c, d][: self.random.randint(1, 3)], *contact)

    def epidemic(self):
        pick = self.random.choice
        self.branches("S", pick([["E"], ["E", "I"]]), pick(["I", [(1, ["I"]), (1, [self.parameter(), "E"])]]))
        self.branches("E", pick([["I"], ["I", "R"]]))
        self.branches("I", pick([["R"], ["R", "S"], ["R", "V", "W"]]))
        for state in self.random.sample(["E", "I"], self.random.randint(0, 2)):
            self.add([state], [], self.parameter(), state)

    def declarations(self):
        values = ", ".join(f"{name} = {value}" for name, value in self.values.items())
        return f"compartment S = 20, E, I = 1, R, V, W | parameter {values} | "

    def as_flows(self):
        lines = [f"{' + '.join(a)} -> {' + '.join(b)} : {text_of(rate, self.random)}" for a, b, rate in self.flows]
        return self.declarations() + " | ".join(lines)

    def as_equations(self):
        terms = defaultdict(lambda: defaultdict(Fraction))
        for origins, targets, rate in self.flows:
            for sign, states in ((-1, origins), (1, targets)):
                for state, (coefficient, factors) in product(states, rate):
                    terms[state][tuple(sorted(factors))] += sign * coefficient
        sums = {state: [(c, list(factors)) for factors, c in own.items() if c] for state, own in terms.items()}
        lines = [f"d{state}/dt = {text_of(own, self.random)}" for state, own in sums.items()]
        return self.declarations() + " | ".join(self.random.sample(lines, len(lines)))


def generator(text):
    """The total propensity of each jump, at a few states. It is all that decides the stochastic dynamics."""
    system = spec_of(text).system
    evaluate = Evaluator(system, 1.0, np.random.default_rng(0).integers(2, 30, (3, len(STATES))).astype(float))
    jumps = defaultdict(float)
    for flow in system.flows:
        assert not flow.doubt, text
        jumps[frozenset((state.name, change) for state, change in flow.changes.items())] += evaluate(flow.ref)
    return jumps


@settings(max_examples=150)
@given(RANDOM, st.integers(1, 7))
def test_the_stochastic_dynamics_come_back(random, count):
    model = RandomModel(random)
    for _ in range(count):
        model.any_process()
    equations = model.as_equations()
    written, read = generator(model.as_flows()), generator(equations)
    assert read.keys() == written.keys(), equations
    for jump, propensity in written.items():
        assert read[jump] == pytest.approx(propensity, rel=1e-9), equations


@settings(max_examples=8)
@given(RANDOM)
def test_r0_comes_back(random):
    model = RandomModel(random)
    model.epidemic()
    expected = model_of(model.as_flows()).analyse().r0
    assert expected > 0
    assert model_of(model.as_equations()).analyse().r0 == pytest.approx(expected, rel=1e-6)
