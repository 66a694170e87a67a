import math

import numpy as np
import pytest
from pytest import approx

import compartmentc
from tests.helpers import SCHOOL, SPECS, formula_value, model_of


def load(name):
    return compartmentc.load(SPECS / f"{name}.epi")


def sis(t, k):
    return math.exp(k * t) / (0.002 / k * math.expm1(k * t) + 1) if k else 1 / (0.002 * t + 1)


@pytest.mark.parametrize(
    ("name", "values", "state", "t", "expected"),
    [
        ("solver_lab", {"beta": 0, "gamma": 0.44}, "I", 10.5, 800 * math.exp(-0.44 * 10.5)),
        ("malthus", {"r": math.log(2) / 50}, "P", 50 * math.log2(3), 3000),
        ("logistic_world", {"r": 0.02, "K": 1e11}, "P", 22, 7.554758e9),
        ("halibut", {"r": 0.71, "K": 80.5e6}, "P", 1, 32.526138e6),
        ("halibut", {"r": 0.71, "K": 80.5e6}, "P", 1.547341, 80.5e6 / 2),
        ("si", {"N": 500, "beta": 0.002}, "I", 6, sis(6, 1)),
        ("si_open", {"N": 500, "beta": 0.002, "alpha": 0.02, "mu": 0.02}, "I", 6, sis(6, 0.98)),
        *(("sis_exact", {"N": 500, "I0": 1, "alpha": 0.002, "beta": b}, "I", 9, sis(9, 1 - b)) for b in (0.25, 1, 1.5)),
    ],
)
def test_a_classic_closed_form(name, values, state, t, expected):
    formula = load(name).analyse(values).closed_form[state]
    assert formula_value(formula, {**values, "t": t}) == approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "compartment E = 1, I, R | parameter a = 0.2, b = 0.1 | E -> I : a*E | I -> R : b*I",
        "compartment E = 1, I, R | parameter a = 0.2, b = 0.2 | E -> I : a*E | I -> R : b*I",
        "compartment A = 5, B | parameter a = 2, b = 3 | A -> B : a*A | B -> A : b*B | -> A : 1",
        "compartment E = 1, I | E -> I : after 5 in 3 stages",
        "group g = x, y | parameter k[g] = [1, 2] | compartment X[g] = 3 | X -> : k*X",
        "variable x = 1, v | dx/dt = v | dv/dt = -2*x - 0.1*v",
        "compartment S = 9, I = 1 | S -> I : S*I/(S + I) | simulate start = 2",
    ],
)
def test_a_closed_form_is_an_expression_that_agrees_with_the_run(text):
    model = model_of(text)
    result, formulas = model.simulate(until=5), model.analyse().closed_form
    assert formulas
    for name, formula in formulas.items():
        assert result[formula] == approx(result[f"sum({name})"], abs=1e-6)


def test_a_formula_that_needs_these_values_says_so():
    assert "rests on these parameter values" in str(load("sis_exact").analyse({"beta": 1}))
    assert "rests on" not in str(load("sis_exact").analyse())


@pytest.mark.parametrize(
    "text",
    [
        SCHOOL,
        "compartment X = 1 | X -> : t*X",
        "compartment X = 9 | X -> : min(X, 2)",
        "compartment X = 1 | X -> : X | at 1 : X = 2",
    ],
)
def test_no_closed_form_is_shown_that_does_not_hold(text):
    assert model_of(text).analyse().closed_form == {}


def test_doubling_time():
    found = load("malthus").analyse()
    assert (found.growth_rate, found.doubling_time) == (approx(0.0138629, abs=5e-8), approx(50))
    assert load("halibut").analyse().doubling_time == approx(math.log(2) / 0.71)


def test_the_linearisation_about_the_disease_free_state_grows_exponentially():
    result = model_of(SCHOOL).linearise(about={"I": 0}).simulate(until=3)
    assert result["I"] == approx(np.exp((762 * 2.18e-3 - 0.44) * result.t), rel=1e-6)


def test_the_linearisation_about_a_centre_has_its_period():
    model = load("predator_prey")
    peaks = model.linearise(about=model.analyse().equilibria[0].state).simulate().peaks("Prey")
    assert np.diff([peak.t for peak in peaks]) == approx(2 * math.pi / math.sqrt(0.5))


def test_a_linear_model_with_groups_and_stages_is_its_own_linearisation():
    model = model_of('group g = x, "0-4" | compartment E[g] = [1, 2], I | E -> I : after 5 in 2 stages | -> I : 1')
    linear = model.linearise(about={"E[0-4]": 7, "I": 3}).simulate(until=4)
    assert linear["E"] == approx(model.simulate(until=4)["E"])
    assert linear["I"] == approx(model.simulate(until=4)["I"])
