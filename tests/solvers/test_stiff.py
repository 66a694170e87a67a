"""The native stiff method against closed forms and SciPy's Radau, alone and with all that a run can hold."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from compartmentc.solvers import elimination
from tests.helpers import model_of

# A and B share a total that decays at the rate k/2, up to terms in 1e-9.
PAIR = "compartment A = 1, B = 1, C | parameter k = 1 | A -> B : 1e9*A | B -> A : 1e9*B | loss: B -> C : k*B"


def test_van_der_pol_in_relaxation():
    result = model_of("variable x = 2, v | dx/dt = v | dv/dt = 1000*(1 - x^2)*v - x").simulate(
        until=2000, engine="native"
    )
    options = {"t_eval": result.t, "rtol": 1e-11, "atol": 1e-13}
    exact = solve_ivp(lambda t, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]], (0, 2000), [2, 0], "LSODA", **options)
    assert result["x"] == approx(exact.y[0], rel=1e-5)
    assert result._trajectory.evaluations < 100_000


@pytest.mark.parametrize("forcing", ["cos(t)", "linear(0: 1, 4: 9, 10: 0)"])
def test_a_stiff_state_follows_its_forcing(forcing):
    result = model_of(f"variable x = 1 | let f = {forcing} | dx/dt = 1e10*(f - x)").simulate(until=10)
    assert result.method == "stiff"
    assert result["x"] == approx(result["f"], abs=1e-7)


def test_a_stiff_sweep_with_an_event_incidence_and_peaks():
    rates = np.array([0.5, 1, 2, 3, 4])
    model = model_of(PAIR + " | variable at | when C > 1 : at = t | let product = (A + B)*C")
    runs = model.sweep({"k": rates}, until=5, every=0.5)
    left = 2 * np.exp(-np.outer(rates, runs.t) / 2)
    assert runs["cumulative(loss)"] == approx(2 - left, rel=1e-6)
    assert runs["at"][:, -1] == approx(2 * np.log(2) / rates, rel=1e-6)
    assert runs.summary("product").peak == approx(np.ones(5), rel=1e-6)
    assert runs.summary("product").peak_time == approx(2 * np.log(2) / rates, rel=1e-5)
    assert runs.fallback is None


def test_a_run_has_the_same_numbers_whether_or_not_its_neighbours_are_stiff():
    text = "compartment A = 1, B | parameter k = 1 | A -> B : k*A | B -> A : k*B | B -> : 0.1*B"
    mixed = model_of(text).sweep({"k": [1, 1e8, 2, 1e7, 3]}, until=10)["A"]
    assert np.array_equal(mixed[::2], model_of(text).sweep({"k": [1, 2, 3]}, until=10)["A"])
    assert np.array_equal(mixed[1], model_of(text).simulate({"k": 1e8}, until=10, engine="native")["A"])


def test_stiffness_that_ends_at_a_corner():
    # x sits just above 100 until the inflow turns negative at t = 5, and then falls freely.
    result = model_of("variable x = 100 | dx/dt = 5 - t - 1e6*max(x - 100, 0)").simulate(until=10, method="stiff")
    assert result["x"][-1] == approx(87.5, abs=1e-4)


def test_a_stiff_fit():
    t = np.arange(1.0, 9)
    model = model_of(PAIR + " | estimate k | observe made ~ normal(C, 0.01)")
    assert model.fit({"t": t, "made": 2 - 2 * np.exp(-0.35 * t)}, intervals=False).values["k"] == approx(0.7, rel=1e-4)


def test_runs_of_a_sweep_slide_along_their_own_thresholds():
    levels = np.array([20.0, 50, 80])
    model = model_of("compartment S = 100 | parameter level = 50 | -> S : 10 | S -> : 30 if S > level else 0")
    runs = model.sweep({"level": levels}, until=10, every=1)
    assert runs["S"] == approx(np.maximum(100 - 20 * runs.t, levels[:, np.newaxis]), rel=1e-6)


@pytest.mark.falls_back
def test_a_jacobian_that_is_too_dense_goes_to_scipy_with_its_reason():
    size = round((4 * elimination.MOST_OPERATIONS) ** (1 / 3))
    text = f"group a = 1..{size} | parameter C[a, a] = 1e8/{size} | variable x[a] = a | dx/dt = (C @ x) - (1e8 + 1)*x"
    model = model_of(text)
    result = model.simulate(until=1, rtol=1e-6, method="stiff")
    assert (result.method, "too large and dense" in result.fallback) == ("solve_ivp:Radau", True)
    assert result["x"][-1] == approx((size + 1) / 2 / np.e, rel=1e-4)
    assert model.sweep({"x[1]": [1, 2]}, until=1e-9, method="stiff").fallback == result.fallback
