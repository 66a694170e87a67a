import json
import math

import pytest
from pytest import approx

from compartmentc import OptionError
from tests.helpers import SCHOOL, command, formula_value, lines, model_of

SIS = "parameter a, b | compartment S, I | dS/dt = -a*S*I + b*I | dI/dt = a*S*I - b*I"


def test_sis_with_no_number_at_all():
    found, at = model_of(SIS).analyse(), {"a": 0.002, "b": 0.25, "S_0": 499, "I_0": 1, "t": 9}
    grown = math.exp(0.75 * 9)
    assert formula_value(found.general_solution["I"], at) == approx(grown / (0.002 / 0.75 * (grown - 1) + 1))
    assert formula_value(found.r0.formula, at) == approx(4)
    assert [formula_value(each.formulas["I"], at) for each in found.equilibria] == approx([375, 0])
    assert (found.closed_form, found.thresholds, found.growth_rate, found.disease_free) == ({}, {}, None, {})


def test_the_logistic_equation():
    found = model_of("parameter r, K | compartment x | dx/dt = r*x*(1 - x/K)").analyse()
    value = formula_value(found.general_solution["x"], {"r": 0.02, "K": 1e11, "x_0": 5e9, "t": 22})
    assert value == approx(7.554758e9)
    assert sorted(each.formulas["x"] for each in found.equilibria) == ["0", "K"]


def test_an_endemic_state_is_given_whichever_side_of_1_r0_may_lie_on():
    found = model_of(
        "parameter beta, sigma, gamma, mu, N | compartment S = N - 1, E, I = 1, R | -> S : mu*N"
        " | S -> E : beta*S*I/N | E -> I : sigma*E | I -> R : gamma*I | S, E, I, R -> : mu per capita"
    ).analyse()
    at = {"beta": 3, "sigma": 0.5, "gamma": 0.2, "mu": 0.01, "N": 50}
    r0 = 3 * 0.5 / (0.51 * 0.21)
    assert formula_value(found.r0.formula, at) == approx(r0)
    assert [formula_value(each.formulas["S"], at) for each in found.equilibria] == approx([50 / r0, 50])


def test_the_arbitrary_numbers_never_show(folder):
    (folder / "m.epi").write_text(lines(SIS))
    document = json.loads(command("analyse m.epi --json").out)
    assert (document["r0"]["value"], document["equilibria"][0]["state"]) == (None, {})
    assert "0." not in command("analyse m.epi").out
    assert "has no default" in command("analyse m.epi --plot p.png").err


def test_a_switch_has_no_formula_without_values():
    found = model_of("parameter a | compartment S = 9, I = 1 | S -> I : a*S*I | I -> S : min(a, 0.2)*I").analyse()
    assert found.r0 is None
    assert "no `t`, `if`, `min` or `max`" in found.notes[-1]


def test_the_general_solution_with_a_parameter_at_0():
    solution = model_of(SCHOOL).analyse({"beta": 0}).general_solution
    assert formula_value(solution["I"], {"gamma": 0.44, "I_0": 800, "t": 10.5}) == approx(800 * math.exp(-4.62))


def test_a_closed_form_for_other_values_is_laid_over_the_run(folder):
    found = model_of(SCHOOL).analyse({"I": 800})
    axes = found.plot("closed_form", about={"beta": 0}, until=10, file="p.png")
    assert any(line.get_ydata()[-1] == approx(800 * math.exp(-4.4)) for line in axes.lines)
    with pytest.raises(OptionError, match="no closed form"):
        found.plot("closed_form", until=10)


def test_an_endemic_level_is_written_without_a_leading_minus():
    model = model_of(
        "compartment S = N - I, E, I = 1, R | parameter N, beta, sigma, gamma, mu | -> S : mu*N"
        " | S -> E : beta*S*I/N | E -> I : sigma*E | I -> R : gamma*I | S, E, I, R -> : mu per capita"
    )
    formulas = model.analyse().equilibria[0].formulas
    assert not any(text.startswith("-") for text in formulas.values())
    values = {"N": 1000, "beta": 2, "sigma": 0.5, "gamma": 0.25, "mu": 0.1}
    r0 = 2 * 0.5 / (0.6 * 0.35)
    assert formula_value(formulas["I"], values) == approx(1000 * 0.1 * (r0 - 1) / 2)
