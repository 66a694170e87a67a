"""Named axes, as in `M[a in risk, b in risk]`."""

import numpy as np
import pytest
from pytest import approx

from compartmentc.language.unparse import unparse
from tests.helpers import diagnostics_of, model_of, only_error, spec_of

HEAD = "group risk = high, low | parameter c[risk] = [10, 1], K[risk, risk] = [[1, 2], [3, 4]] | compartment I = 1 | "
HEAD += "I -> : I*sum(c)*sum(K)/1000 | "
C, K = np.array([10, 1]), np.array([[1, 2], [3, 4]])
AXES = "[a in risk, b in risk]"


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("c[b]", [C, C]),
        ("c[a]/sum(c)", np.transpose([C, C]) / 11),
        ("K[b, a]", K.T),
        ("K[a, a] + K", [[2, 3], [7, 8]]),
        ("a == b", np.eye(2)),
        ("c[b] if a == high else 0", [C, [0, 0]]),
        ("sum(K[a, j]*K[j, b] for j in risk)", K @ K),
        ("[[c[b], 0], [1, c[a]]]", [[10, 0], [1, 1]]),
        ("K/sum(K[a, j] for j in risk)", K / [[3], [7]]),
    ],
)
def test_a_formula_tells_a_row_from_a_column(formula, expected):
    text = f"{HEAD}let M{AXES} = {formula}"
    assert not diagnostics_of(text)
    assert model_of(text).simulate(until=1)["M"][0] == approx(np.array(expected))
    assert spec_of(unparse(system := spec_of(text).system)).system == system


@pytest.mark.parametrize(
    "statement",
    [
        f"parameter M{AXES} = c[b]",
        f"variable M{AXES} = c[b]",
        f"compartment M{AXES} = c[b]",
        f"M{AXES} = c[b]",
        f"M{AXES}(t) = c[b] + t*0",
        f"M{AXES}(0) = c[b]",
        f"compartment M[risk, risk] | M{AXES}(0) = c[b]",
        f"variable M[risk, risk] | dM{AXES}/dt = c[b]",
        f"compartment M[risk, risk] | M{AXES}' = c[b]",
        f"function f(x) = x | let M{AXES} = f(c[b])",
    ],
)
def test_every_kind_of_statement_can_name_its_axes(statement):
    assert model_of(HEAD + statement).simulate(until=1)["M"][-1] == approx(np.array([C, C]))


def test_a_bare_line_with_named_axes_is_a_parameter():
    assert "M" in [each.name for each in spec_of(f"{HEAD}M{AXES} = c[b]*(a == high)").system.parameters]


def test_a_noise_can_name_its_axes():
    system = spec_of(f"{HEAD}noise w{AXES} ~ gamma(c[b])").system
    assert system.noises[0].sd.indices == system.noises[0].indices[1:]
    assert spec_of(unparse(system)).system == system


@pytest.mark.parametrize(
    "statement",
    [
        "let M[risk, risk] = c",
        "let M[risk, risk] = K*c/sum(c)",
        "let M[risk, risk] = risk == risk",
        "function f(x) = x*c | let M[risk, risk] = f(K)",
        "compartment P[risk, risk] = 1 | P -> : c*P",
    ],
)
def test_a_formula_that_reads_a_repeated_group_warns(statement):
    [warning] = diagnostics_of(HEAD + statement)
    assert warning.code == "W311"
    assert AXES in warning.hint


def test_a_target_that_reads_the_row_twice_warns():
    [warning] = diagnostics_of(HEAD + "compartment P[risk, risk] = 1 | P -> P[risk, risk + 1] : P")
    assert warning.code == "W311"
    named = "compartment P[risk, risk] = K | at 1 : P[a, b] -> [a, b + 1] : P for a in risk for b in risk"
    assert model_of(HEAD + named).simulate(until=1)["P"][-1].tolist() == [[0, 3], [0, 7]]


def test_without_names_a_formula_still_takes_the_row():
    assert model_of(HEAD + "let M[risk, risk] = c").simulate(until=1)["M"][0].tolist() == [[10, 10], [1, 1]]


@pytest.mark.parametrize("value", ["2", "2*K", "K[risk, risk]", "[[1, 2], [I, 4]]", "sum(c)*c[high]", "sum(K @ c)"])
def test_a_formula_without_doubt_does_not_warn(value):
    assert not diagnostics_of(f"{HEAD}let M[risk, risk] = {value}")


@pytest.mark.parametrize(
    ("statement", "code", "words"),
    [
        (f"let M{AXES} = c", "E105", "`c[a]` for the row, or `c[b]` for the column"),
        (f"let M{AXES} = c[risk]", "E105", "either axis"),
        ("let M[risk, b in risk] = c*c[b]", "E105", "name both axes"),
        ("let M[a in risk, a in risk] = 1", "E202", "already in use"),
        ("let M[a in rsk] = 1", "E201", "did you mean `risk`"),
        ("let M[c in risk] = c", "E105", "the loop or the parameter"),
        (f"let M{AXES} = sum(c[b] for b in risk)", "E202", "already in use"),
        ("compartment P[risk, risk] | P -> [risk, risk + 1] : P", "E105", "name both with loops"),
        ("let M = c[a in risk]", "E214", "only a declaration"),
    ],
)
def test_a_name_that_could_mean_either_axis_is_refused(statement, code, words):
    error = only_error(HEAD + statement)
    assert error.code == code
    assert words in f"{error.message} {error.hint}"
