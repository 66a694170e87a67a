"""Each short form of the language against the long one that it stands for."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.places import stoichiometry
from compartmentc.ir.system import total_size
from compartmentc.language.unparse import unparse
from tests.helpers import spec_of
from tests.properties.models import ROUGH, SMOOTH, numbers

MANY = settings(max_examples=2 * settings().max_examples)
HEAD = (
    "time in days from 2020-03-01 | group g = 0..5 | group h = 0..5 | group kind = a, b, c | group x = 0..1 by 0.25 | "
    "group week = 2020-03-01..2020-03-29 by 2 weeks | parameter p = 0.2, w[g] = (g + 1)/20, u[kind] = [1, 2, 3] | "
    "compartment S[g] = 9, E[g], I[g] = 1, R[g], D, X[g, h], K[kind], T[x], W[week] | variable v = 1 | "
)


def formulas(atoms, forms=(*SMOOTH, *ROUGH)):
    def combined(inner):
        return st.builds(lambda form, a, b: f"({form.format(a, b)})", st.sampled_from(forms), inner, inner)

    return st.recursive(st.sampled_from(atoms) | numbers().map(str), combined, max_leaves=4)


def derivatives(text):
    """At a few fixed states and times."""
    system = spec_of(HEAD + text).system
    y = np.random.default_rng(0).uniform(0.5, 2, (3, total_size(system.states)))
    evaluate = Evaluator(system, [0, 0.5, 2], y)
    rates = np.hstack([evaluate(flow.ref).reshape(3, -1) for flow in system.flows])
    return stoichiometry(system, system.flows) @ rates.T


ENDS = st.sampled_from(["I", "R", "D", "", "2 I + D", "[g + 1]", "R[0]", "I[mod(g + 2, 6)]", "R[5 - g]"])
SHARES = st.sampled_from(["p", "w", "0.1", "0.3*S/(S + I)", "p*cos(t)^2", "0"])


@MANY
@given(st.lists(st.tuples(ENDS, SHARES), min_size=1, max_size=3), ENDS, formulas(["S", "I", "w", "t", "sum(R)"]))
def test_a_branch_equals_its_separate_flows(ends, last, rate):
    branch = "".join(f"{end} with {share} or " for end, share in ends) + last
    rest = " - ".join(["1", *(share for _, share in ends)])
    separate = [f"E -> {end} : ({share})*{rate}*E" for end, share in [*ends, (last, rest)]]
    assert derivatives(f"E -> {branch} : {rate} per capita") == approx(derivatives(" | ".join(separate)))


@MANY
@given(formulas(["{y}", "{p}", "w", "t", "S"]), formulas(["{y}", "p"]), st.lists(formulas(["I", "p", "w"]), min_size=2))
def test_a_function_equals_its_body(outer, inner, arguments):
    first, second = arguments[:2]
    functions = f"function f(y, p) = {outer.format(y='k(y)', p='p')} | function k(y) = {inner.format(y='y')}"
    written = outer.format(y=f"({inner.format(y=first)})", p=second)
    assert derivatives(f"{functions} | S -> I : f({first}, {second})") == approx(derivatives(f"S -> I : {written}"))


INDEX_FORMS = ["{} + {}", "{} - {}", "{}*{}", "min({}, {})", "max({}, {})", "abs({} - {})", "{} if g < 3 else {}"]


@MANY
@given(
    st.recursive(
        st.sampled_from(["g", "h", "1", "2", "5"]),
        lambda inner: st.builds(
            lambda form, a, b: f"({form.format(a, b)})", st.sampled_from(INDEX_FORMS), inner, inner
        ),
        max_leaves=5,
    ),
    st.sampled_from(["mod({}, 6)", "max(0, min({}, 5))"]),
)
def test_a_computed_index_equals_a_search_for_its_element(index, bounded):
    index = bounded.format(index)
    computed = f"X -> [h = {index}] : X*S[g = {index}]"
    searched = f"X -> X[h = j] : X*sum(S[i]*(i == {index}) for i in g)*(j == {index}) for j in h"
    assert derivatives(computed) == approx(derivatives(searched))
    assert spec_of(unparse(system := spec_of(HEAD + computed).system)).system == system


STATEMENTS = [
    "S -> I : S*{rate}",
    "S -> I with p or R with w or : {rate} per capita",
    "exposure: S, I -> E with p or D : {rate} per capita",
    "onset: E -> I[0] with p or I[1] with w or R : after {lag} in 3 stages",
    "R -> S with p or D : after exactly {lag}",
    "ageing: S, I -> [g + 1] : {rate} per capita",
    "S -> [mod(g + 1, 6)] : S*{rate}",
    "turn: S, I -> [5 - g] : after {lag}",
    "S[mod(g + 3, 6)] -> I : {rate} per capita",
    "I[5] -> R : I*{rate}",
    "X -> [h = g] : X*{rate}",
    "K -> [a if kind == c else kind + 1] : u*K",
    "T -> [x + 1 step] : x*T*T[0.5]*T[1 - x]",
    "W -> [week - 2 weeks] : W*W[2020-03-15]*week",
    "let M[i in g, j in g] = w[j]*(i == j) + S[i]",
    "let N[i in kind, j in kind] = u[j] if i < j else u[i]",
    "noise z[g] ~ gamma(w) | S -> E : z*S",
    "noise e ~ normal(p) | dv/dt = e - v(t - {lag})",
    "when sum(I) > 5 after {lag} : S -> R with p or D : {rate} per capita",
    "when I > 5 after start after {lag} : S, I -> [g + 1] : 1 per capita",
    "at 3, 8 : S -> [mod(g + 1, 6)] : S",
    "at 1 every 7 until 30 : v = f(v)",
]
READ = ["S", "p", "I(t - 2)", "S[g - 1](t - p)", "I[mod(g + 1, 6)]", "S[5 - g](t - 1)", "f(S)", "round(v)", "sum(I)"]


@MANY
@given(st.lists(st.sampled_from(STATEMENTS), min_size=1, max_size=5, unique=True), formulas(READ), st.data())
def test_printing_and_parsing_gives_the_same_model(statements, rate, data):
    lag = data.draw(st.sampled_from(["2", "1 + p", "3 days", "f(p)"]))
    text = " | ".join(each.format(rate=rate, lag=lag) for each in statements)
    system = spec_of(f"{HEAD}function f(y) = y/(1 + y) | {text}").system
    printed = unparse(system)
    assert spec_of(printed).system == system
    assert unparse(spec_of(printed).system) == printed
