import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import compartmentc
from compartmentc.simulation.result import Result
from compartmentc.simulation.trajectory import Trajectory
from compartmentc.solvers.methods import TABLEAUX, ButcherTableau
from tests.helpers import ADAPTIVE, FIXED, SCHOOL, model_of

# Nonlinear and dependent on time, so that every order condition is needed. P = 1/(1 + exp(-sin t)).
LOGISTIC = "compartment P = 0.5 | dP/dt = cos(t)*P*(1 - P)"


def error_of(result):
    return np.abs(result["P"] - 1 / (1 + np.exp(-np.sin(result.t)))).max()


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk2", 2), ("midpoint", 2), ("rk4", 4)])
def test_order_of_a_fixed_step_method(method, order):
    coarse, fine = (error_of(model_of(LOGISTIC).simulate(until=2, method=method, dt=dt)) for dt in (0.04, 0.02))
    assert math.log2(coarse / fine) == approx(order, abs=0.1)
    assert TABLEAUX[method].order == order


def with_forced_steps(method, step, every):
    """The run ends before the cosine's first break."""
    simulator = model_of(LOGISTIC)._simulator
    task = simulator.plan({"until": 1.5, "every": every, "method": method, "atol": 1e100}).task
    return Result(
        Trajectory(simulator, simulator.plan_for(task._replace(forced_step=step)), simulator.start_from(None))
    )


@pytest.mark.parametrize("method", ["rk45", "dop853"])
def test_the_explicit_pairs_and_their_dense_output_are_those_of_scipy(method):
    result = with_forced_steps(method, 0.5, 0.07)
    steps = {"first_step": 0.5, "max_step": 0.5, "atol": 1e100}
    theirs = solve_ivp(lambda t, p: np.cos(t) * p * (1 - p), (0, 1.5), [0.5], method.upper(), result.t, **steps)
    assert result["P"] == approx(theirs.y[0], rel=1e-14)


def test_order_of_the_stiff_method_and_of_its_dense_output():
    def error(step, every):
        return error_of(with_forced_steps("stiff", step, every))

    assert math.log2(error(0.1, 0.1) / error(0.05, 0.05)) == approx(5, abs=0.1)
    assert math.log2(error(0.1, 0.03) / error(0.05, 0.015)) > 4.5


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize("rtol", [1e-5, 1e-9])
def test_the_error_follows_the_tolerance(method, rtol):
    assert error_of(model_of(LOGISTIC).simulate(until=6, method=method, rtol=rtol)) < 100 * rtol


def test_a_tableau_checks_itself():
    with pytest.raises(ValueError, match="not consistent"):
        ButcherTableau("midpoint", 2, (0, 0.5), ((), (1,)), (0, 1))


@pytest.mark.parametrize("method", FIXED)
def test_the_grid_does_not_depend_on_the_rows(method):
    each, some = (model_of(SCHOOL).simulate(until=6, method=method, dt=0.5, every=every) for every in (None, 0.75))
    assert some["I"][::2].tolist() == each["I"][::3].tolist()


def test_a_last_short_step_lands_on_until():
    result = model_of("compartment X = 1 | X -> : X").simulate(until=1.1, method="euler", dt=0.5)
    assert (result.t.tolist(), result["X"].tolist()) == ([0, 0.5, 1, 1.1], approx([1, 0.5, 0.25, 0.225]))


ROBERTSON = "compartment A = 1, B, C | A -> B : 0.04*A | B + C -> A + C : 1e4*B*C | 2 B -> B + C : 3e7*B^2"
TROUGH = """compartment S = 99, I = 1, R | parameter mu = 1/25550
-> S : mu*100 | S -> I : 0.5*S*I/100 | I -> R : 0.1*I | S, I, R -> : mu per capita"""


@pytest.mark.parametrize("engine", ["python", "native"])
def test_auto_hands_a_stiff_problem_over(engine):
    # The reference solution of the IVP test set of Mazzia and Magherini.
    result = model_of(ROBERTSON).simulate(until=1e11, engine=engine)
    assert result.method == "stiff"
    assert (result["A"][-1], result["B"][-1]) == approx((2.083340149701255e-8, 8.333360770334713e-14), rel=1e-7, abs=0)


def test_auto_keeps_an_easy_problem():
    model = model_of(SCHOOL)
    assert [model.simulate(until=300, rtol=rtol).method for rtol in (1e-8, 1e-5)] == ["dop853", "rk45"]


def test_an_explicit_method_gives_up_on_a_stiff_problem():
    with pytest.raises(compartmentc.SimulationError, match="too stiff for `rk45`"):
        model_of(ROBERTSON).simulate(until=1e11, method="rk45", engine="native")


@pytest.mark.parametrize("stiff_part", ["", " | compartment A = 1, B | A -> B : 1e6*A | B -> A : 1e6*B"])
def test_a_compartment_comes_back_from_1e_111(stiff_part):
    # The values come from integrating log I.
    result = model_of(TROUGH + stiff_part).simulate(until=15000, every=1, engine="native")
    assert 0 < result["I"].min() < 1e-110
    assert result["S"][-1] == approx(20.802516, abs=1e-6)


def test_an_empty_compartment_stays_empty_under_a_stiff_solver():
    model = model_of(TROUGH.replace("I = 1", "I") + " | S -> R : 1e5*S | R -> S : 1e5*R")
    assert not model.simulate(until=5000)["I"].any()


def test_the_far_end_of_a_chain_keeps_its_relative_accuracy():
    model = model_of("group k = 0..100 | compartment X[k] = k == 0 | X[k] -> X[k + 1] : X")
    poisson = math.exp(-10) * 10**60 / math.factorial(60)
    assert model.simulate(until=10, engine="native")["X[60]"][-1] == approx(poisson, rel=1e-6, abs=0)
