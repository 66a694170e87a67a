import numpy as np
import pytest
from pytest import approx

import compartmentc
from compartmentc.language.unparse import unparse
from tests.helpers import command, diagnostics_of, lines, model_of, only_error, spec_of

HEAD = (
    "group age = 0..2 | parameter k = 2, w[age] = [1, 2, 3], C[age, age] = [[1, 0, 2], [0, 1, 0], [3, 1, 1]] | "
    "compartment S[age] = 10*w, I[age] = w, D = 1 | variable v = 1 | "
    "function hill(x, k) = x/(x + k) | function twice(x) = 2*x | function both(x) = hill(twice(x), k) | "
    "function total(x) = sum(x[b]*w[b] for b in age) | function next(x) = x[age + 1] | function wave() = cos(t)^2 | "
    "function ring(x) = x[mod(age + 1, 3)] | function first(x) = x[0] | function mixed(x) = C @ x | "
)


def states(text):
    run = model_of(HEAD + text).simulate(until=2, every=0.5)
    return np.column_stack([run[name] for name in ("S", "I", "D", "v")])


@pytest.mark.parametrize(
    ("called", "written"),
    [
        ("S -> I : hill(S, 5)", "S -> I : S/(S + 5)"),
        ("S -> I : hill(k, S)*S", "S -> I : k/(k + S)*S"),
        ("S -> I : S/twice(1 + w)", "S -> I : S/(2*(1 + w))"),
        ("S -> I : both(S)", "S -> I : 2*S/(2*S + k)"),
        ("S -> I : twice(twice(S))", "S -> I : 4*S"),
        ("S -> I : S*wave()", "S -> I : S*cos(t)^2"),
        ("S -> I : S/total(I)", "S -> I : S/sum(I*w)"),
        ("S -> I : S/mixed(I + 1)", "S -> I : S/(C @ (I + 1))"),
        ("S -> I : S*next(1/I)", "S -> I : S/I[age + 1] if age < 2 else 0"),
        ("S -> I : S/ring(I + w)", "S -> I : S/(I[mod(age + 1, 3)] + w[mod(age + 1, 3)])"),
        ("S -> I : S*first(w[age - 1] + w)", "S -> I : S"),
        ("S -> I[b] : S/total(I*w[b]) for b in age", "S -> I[b] : S/(sum(I*w)*w[b]) for b in age"),
        ("S[1] -> D : hill(S, w)", "S[1] -> D : S[1]/(S[1] + 2)"),
        ("S -> I with hill(w, k) or D : after twice(1)", "S -> I with w/(w + k) or D : after 2"),
        ("dS/dt = -hill(S, 5) | dI/dt = hill(S, 5)", "S -> I : S/(S + 5)"),
        ("dv/dt = -twice(v)", "dv/dt = -2*v"),
        ("a = twice(k) | S -> I : S/a", "S -> I : S/4"),
        ("at twice(0.3) : v = both(D); S -> I : hill(S, 1)", "at 0.6 : v = 0.5; S -> I : S/(S + 1)"),
        ("when twice(t) > 1.2 : v = 3", "at 0.6 : v = 3"),
        ("function late(x) = x > 0.6 | when late(t) : v = 3", "at 0.6 : v = 3"),
    ],
)
def test_a_function_equals_its_body_written_out(called, written):
    assert states(called) == approx(states(written), rel=1e-5)
    assert spec_of(unparse(system := spec_of(HEAD + called).system)).system == system


def test_a_column_and_a_set_value_may_call_a_function():
    run = model_of(HEAD + "S -> I : S").simulate({"k": "twice(3)"}, until=1)
    assert run["both(S)"] == approx(2 * run["S"] / (2 * run["S"] + 6))
    assert run["total(I)"][0] == 14


def test_a_function_of_a_state_makes_a_bare_line_a_let():
    system = spec_of(HEAD + "a = twice(k) | b = wave() | c = twice(D)").system
    assert [each.name for each in system.lets] == ["b", "c"]


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("function f(x) = f(x - 1)", "E203", "calls itself: f -> f"),
        ("function f(x) = g(x) | function g(x) = f(x) | let a = f(1)", "E203", "f -> g -> f"),
        ("function f(x) = x*a | let a = f(1)", "E203", "depends on itself"),
        ("let a = hill(D)", "E205", "takes 2 arguments, not 1"),
        ("let a = wave(1)", "E205", "takes 0 arguments, not 1"),
        ("let a = hil(D, 1)", "E205", "did you mean `hill`"),
        ("let a = hill", "E204", "needs its arguments"),
        ("function f(half) = hlaf", "E201", "did you mean `half`"),
        ("function f(x) = x/(x + kk)", "E201", "`kk` is not declared"),
        ("function f(x, x) = x", "E202", "two arguments"),
        ("function exp(x) = x", "E202", "built-in"),
        ("function k(x) = x", "E202", "declared twice"),
        ("function f(a) = w[a]", "E214", "cannot be an index"),
        ("function f(x) = x(1 - x)", "E103", "`*` is missing"),
        ("function f(x) = x +", "E101", "something is missing"),
        ("let a = twice(S)", "E213", "`let a[age] = ...`"),
    ],
)
def test_a_faulty_function_or_call_is_refused(text, code, words):
    error = only_error(HEAD + text)
    assert error.code == code
    assert words in f"{error.message} {error.hint}"


def test_the_checks_see_into_a_function(folder):
    head = "time in days | compartment S = 9, I | parameter k = 2 days | function f(x) = x/(x + 1) | "
    assert not diagnostics_of(head + "S -> I : f(S)/k | conserve S + I")
    assert [each.code for each in diagnostics_of(head + "S -> I : f(2)/k")] == ["W303"]
    assert [each.code for each in diagnostics_of(head + "function g(x) = k*x | S -> I : g(S)")] == ["W304"]
    (folder / "m.epi").write_text(lines(head + "S -> I : f(S)/k"))
    assert "f(x) is written out where it is called" in command("check m.epi").out


def test_fix_gives_a_function_its_word():
    fixed = compartmentc.fix("hill(x,k)=x/(x+k)\nX(0)=9\nX'=-hill(X,2)")
    assert fixed.text == "function hill(x, k) = x/(x + k)\nX(0) = 9\nX' = -hill(X, 2)\n"
    assert not fixed.errors
