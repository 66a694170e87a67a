import math
import time
from contextlib import suppress

import numpy as np
import pytest
from pytest import approx

import compartmentc
from compartmentc.analysis import algebra
from compartmentc.analysis.deadline import OutOfTime, within
from tests.helpers import SCHOOL, SPECS, formula_value, model_of


def endless():
    while True:
        with suppress(Exception):
            sum(range(100))


def analysed(name, values=None):
    return compartmentc.load(SPECS / f"{name}.epi").analyse(values)


@pytest.mark.parametrize("beta", [0.8, 1.2, 1.6])
def test_hethcote(beta):
    found, r0 = analysed("hethcote", {"beta": beta}), beta / 0.315
    endemic, free = found.equilibria
    assert (found.r0, found.r0.formula) == (approx(r0), "beta/(gamma + mu)")
    assert endemic.state == approx({"s": 1 / r0, "i": 0.015 * (r0 - 1) / beta})
    assert [(each.kind, each.stable, each.endemic) for each in (endemic, free)] == [
        ("spiral", True, True),
        ("saddle", False, False),
    ]
    assert formula_value(endemic.formulas["i"], {"beta": 2, "gamma": 0.5, "mu": 0.5}) == approx(0.25)


def test_the_eigenvalues_and_period_of_hethcotes_spiral():
    endemic = analysed("hethcote").equilibria[0]
    assert endemic.eigenvalues == approx((-0.019048 + 0.083140j, -0.019048 - 0.083140j), abs=1e-6)
    assert endemic.period == approx(2 * math.pi / 0.083140, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "state", "kind"),
    [
        ("endemic", [353_000, 36_657.2, 610_342.8], "spiral"),
        ("si_open", [10, 490], "node"),
        ("sis", [125, 375], "node"),
        ("sis_open", [135, 365], "node"),
        ("sis_exact", [125, 375], "node"),
        ("sirs", [1000 / 3, 2000 / 9, 4000 / 9], "spiral"),
        ("halibut", [80.5e6], "node"),
        ("competition", [75, 50], "node"),
        ("predator_prey", [10, 20], "centre"),
    ],
)
def test_the_first_equilibrium_of_a_classic_model(name, state, kind):
    first = analysed(name).equilibria[0]
    assert (list(first.state.values()), first.kind, first.stable) == (approx(state), kind, kind != "centre")
    assert first.formulas.keys() == first.state.keys()


def test_below_the_threshold_only_the_disease_free_state_is_left():
    [only] = analysed("sis_exact", {"beta": 1.5}).equilibria
    assert (only.state, only.stable) == ({"S": 500, "I": 0}, True)


def test_the_r0_of_seir():
    values = {"beta": 1, "sigma": 2, "gamma": 3, "mu": 4}
    assert formula_value(analysed("seir").r0.formula, values) == approx(1 * 2 / ((2 + 4) * (3 + 4)))


def test_a_continuum_is_called_one():
    found = model_of(SCHOOL).analyse()
    assert {(each.continuum, each.kind, each.state["I"]) for each in found.equilibria} == {(True, "degenerate", 0)}
    assert "continuum" in str(found)


def test_a_double_root_is_no_continuum():
    [only] = analysed("sis_exact", {"beta": 1}).equilibria
    assert (only.kind, only.continuum) == ("degenerate", False)


@pytest.fixture(params=[True, False], ids=["with algebra", "out of time"])
def has_algebra(request, monkeypatch):
    if not request.param:
        monkeypatch.setattr(algebra, "SymbolicModel", lambda *_: within(0.01, endless))
    return request.param


def test_both_endemic_states_of_a_backward_bifurcation(has_algebra):
    found = model_of("compartment S = 999, I = 1 | S -> I : 0.3*S*I/1000 | I -> S : 0.1*I + 30*I/(10 + I)").analyse()
    high, low = sorted(np.roots([0.0003, -0.197, 28]), reverse=True)
    assert [(each.state["I"], each.stable) for each in found.equilibria] == [
        (approx(high), True),
        (approx(low), False),
        (0, True),
    ]
    assert ("may not be complete" in str(found)) == ("took too long" in str(found)) == (not has_algebra)


def test_variables_may_rest_below_zero():
    found = model_of(
        "variable x = 1, y, z | dx/dt = 10*(y - x) | dy/dt = x*(28 - z) - y | dz/dt = x*y - 8/3*z"
    ).analyse()
    assert sorted(each.state["x"] for each in found.equilibria) == approx([-math.sqrt(72), 0, math.sqrt(72)])


def test_a_count_of_the_dead_is_no_obstacle():
    found = model_of("compartment S = 9, I = 1, D | -> S : 1 | S -> : S/10 | S -> I : S*I | I -> D : 2*I").analyse()
    assert found.equilibria[0].state == approx({"S": 2, "I": 0.4})


def test_a_closed_epidemic_with_travel_has_no_endemic_state():
    assert not any(each.endemic for each in analysed("metapopulation").equilibria)


def test_a_deadline_never_falls_outside_its_work():
    for k in range(300):
        with suppress(OutOfTime):
            assert len(within(1e-5, lambda k=k: [i for i in range(30 * k) if i >= 0])) == 30 * k
    time.sleep(0.3)


def test_endless_work_is_stopped():
    with pytest.raises(OutOfTime):
        within(0.05, endless)
    assert within(5, lambda: 7) == 7


def test_a_rare_endemic_state_in_a_huge_population(has_algebra):
    found = model_of(
        "parameter N = 1e9, m = 1/25550, p = 0.5 | compartment S = N - I, E, I = 1, R"
        " | -> S : (1 - p)*m*N | -> R : p*m*N"
        " | S -> E : 2*S*I/N | E -> I : E/8 | I -> R : I/7 | S, E, I, R -> : m per capita"
    ).analyse()
    m = 1 / 25550
    assert found.equilibria[0].state["S"] == approx(1e9 * (1 / 8 + m) * (1 / 7 + m) * 8 / 2)
    assert bool(found.equilibria[0].formulas) == has_algebra


@pytest.mark.parametrize(("r", "q", "start"), [(0.5, 10, 1), (0.3, 220, 0.16), (0.43, 260, 0.13)])
def test_the_budworm_has_an_unstable_equilibrium_between_refuge_and_outbreak(r, q, start):
    model = model_of(f"u' = r*u*(1 - u/q) - u^2/(1 + u^2) | u(0) = {start} | r = {r}, q = {q}")
    found = sorted((each.state["u"], each.stable) for each in model.analyse().equilibria)
    assert [u for u, _ in found] == approx([0, *np.sort(np.roots([-r / q, r, -r / q - 1, r]))])
    assert [is_stable for _, is_stable in found] == [False, True, False, True]


@pytest.mark.parametrize("a", [3, 20])
def test_a_toggle_switch_has_a_saddle_between_its_two_states(a):
    model = model_of(f"u' = a/(1 + v^3) - u | v' = a/(1 + u^3) - v | u(0) = 1, v(0) = 2 | a = {a}")
    [saddle] = [each for each in model.analyse().equilibria if each.kind == "saddle"]
    [root] = [each.real for each in np.roots([1, 0, 0, 1, -a]) if each.real > 0 and not each.imag]
    assert saddle.state == approx({"u": root, "v": root})


def test_the_disease_free_state_is_listed_when_the_start_has_cases_of_two_kinds():
    model = model_of(
        "compartment S = 990, I = 5, J = 5, R, D | S -> I : S*(I + J)/1000 | I -> J : 0.1*I | I -> R : 0.2*I"
        " | J -> R : 0.3*J | J -> D : 0.1*J"
    )
    [free] = [each for each in model.analyse().equilibria if each.state["S"] == approx(1000)]
    # The trace of the block of the infected is 0.3, and its determinant is -0.38.
    assert free.eigenvalues[0] == approx((0.3 + math.sqrt(0.09 + 4 * 0.38)) / 2)


def test_a_capacity_is_found_from_a_start_below_the_allee_threshold():
    model = model_of("P' = P*(P/14 - 1)*(1 - P/36000) | P(0) = 1.2")
    assert sorted(each.state["P"] for each in model.analyse().equilibria) == approx([0, 14, 36000])
