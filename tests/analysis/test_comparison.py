import math

import pytest
from pytest import approx

import compartmentc
from tests.helpers import SCHOOL, SPECS, model_of


def test_the_solver_lab():
    with pytest.warns(compartmentc.ModelWarning, match="`euler`") as caught:
        found = compartmentc.load(SPECS / "solver_lab.epi").compare()
    finals = {name: result["I"][-1] for name, result in found.results.items()}
    assert finals == approx({"euler": 7.97044, "rk2": 21.59550, "rk4": 17.61953, "ode45": 17.44846}, abs=5e-6)
    assert [score.evaluations for score in found.scores[:3]] == [15, 30, 60]
    assert [score.order for score in found.scores[:3]] == approx([1, 2, 4], abs=0.15)
    assert len(caught) == 1


def test_errors_and_orders_against_a_closed_form():
    found = model_of("compartment X = 1 | X -> : X").compare(
        methods="euler, ode45, solve_ivp:RK23, solve_ivp:BDF", until=4, dt=0.5
    )
    assert found.scores[0].error == approx(math.exp(-1) - 0.25)
    assert [score.order for score in found.scores] == [*(approx(order, abs=0.3) for order in (1, 5, 3)), None]


def test_a_method_that_fails_leaves_the_others_their_rows():
    found = model_of(SCHOOL).compare(methods=["rk4", "auto"], until=300, dt=10)
    assert "blows up" in found.scores[0].failure
    assert found.scores[1].error < 1e-4
    assert "rk4 failed" in str(found)


def test_a_method_that_is_exact_has_no_order():
    assert model_of("compartment X | -> X : 2").compare(until=1).scores[0].order is None
