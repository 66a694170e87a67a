"""The values come from closed forms, or were computed from the equations with SciPy."""

import math

import numpy as np
import pytest
from pytest import approx

import compartmentc
from tests.helpers import SPECS, command, only_error


def run(name, values=None, **options):
    return compartmentc.load(SPECS / f"{name}.epi").simulate(values, **options)


def final(result, *names):
    return [result[name][-1] for name in names]


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.epi")), ids=lambda path: path.stem)
def test_every_spec_checks_without_a_warning(path):
    assert compartmentc.load(path).diagnostics == ()


def test_generated_is_in_step_with_specs():
    generated = SPECS.parent / "generated"
    assert command(f"compile '{SPECS}' -o '{generated}' --check").status == 0
    assert {path.stem for path in generated.glob("*.py")} == {path.stem for path in SPECS.glob("*.epi")}


def test_boarding_school():
    [euler], exact = run("boarding_school").peaks("I"), run("boarding_school", method="auto", until=300)
    assert (euler.t, euler.value) == (approx(6.4583, abs=5e-5), approx(295.570, abs=5e-4))
    [peak] = exact.peaks("I")
    assert (peak.t, peak.value) == (approx(6.36667, abs=5e-6), approx(293.028, abs=5e-4))
    assert exact.crossings("S", "threshold") == approx([peak.t])
    assert final(exact, "S", "threshold", "R0") == approx([19.112, 201.8349, 3.7803], abs=5e-4)
    assert exact["beta*S/gamma"][0] == approx(3.7754, abs=5e-5)


def test_endemic():
    assert [peak.t for peak in run("endemic").peaks("I")] == approx([4.2411, 63.8411, 120.6986], abs=5e-5)
    assert final(run("endemic", method="auto", until=2000), "S", "I") == approx([353_000, 36_657.2], abs=0.05)
    assert final(run("endemic", {"b": 0.03}, method="auto"), "N") == approx([1e6 * math.exp(1.5)])


@pytest.mark.parametrize(("name", "day"), [("si", 6.5), ("sis", 9.1)])
def test_the_first_row_with_more_infected_than_susceptible(name, day):
    result = run(name)
    assert result.t[(result["I"] >= result["S"]).argmax()] == day
    assert result.crossings("I", "S") == [day]


@pytest.mark.parametrize(
    ("name", "end", "error"),
    [
        ("si_open", {"S": 10.0}, 0.05),
        ("sis", {"S": 125, "I": 375}, 0.005),
        ("sis_open", {"S": 135, "I": 365}, 0.005),
        ("sir", {"S": 9.630, "I": 3.500, "R": 486.870}, 5e-4),
        ("sir_open", {"S": 100.718, "I": 15.455, "R": 383.827}, 5e-4),
        ("logistic_world", {"P": 7.554758e9}, 500),
    ],
)
def test_the_end_of_the_run(name, end, error):
    assert final(run(name), *end) == approx(list(end.values()), abs=error)


def test_the_peak_of_sir():
    assert run("sir").peaks("I") == [approx((10.2, 204.453), abs=5e-4)]


@pytest.mark.filterwarnings("ignore::compartmentc.ModelWarning")
@pytest.mark.parametrize(
    ("method", "value"),
    [("euler", 7.97044), ("Heun", 21.59550), ("midpoint", 19.73186), ("RK4", 17.61953), ("ode45", 17.44846)],
)
def test_solver_lab(method, value):
    assert run("solver_lab", method=method)["I"][-1] == approx(value, abs=5e-6)


def test_solver_lab_is_not_clamped_and_is_linear_without_infection():
    with pytest.warns(compartmentc.ModelWarning, match=r"`S` falls below zero at t = 0\.7"):
        assert run("solver_lab", method="euler")["S"][1] == approx(-168.25, abs=0.005)
    result = run("solver_lab", {"beta": 0})
    assert result["I"] == approx(800 * np.exp(-0.44 * result.t), rel=1e-7)


@pytest.mark.parametrize("start", [(0.25, 0.75), (0.4, 0.6), (0.4, 0.4)])
@pytest.mark.parametrize("beta", [0.8, 1.2, 1.6])
def test_hethcote_settles_at_its_endemic_state(beta, start):
    r0 = beta / 0.315
    result = run("hethcote", {"beta": beta, "s": start[0], "i": start[1]}, until=1200)
    assert final(result, "s", "i", "R0") == approx([1 / r0, 0.015 * (r0 - 1) / beta, r0])


@pytest.mark.parametrize("beta", [0.25, 1.0, 1.5])
def test_sis_exact(beta):
    result, k = run("sis_exact", {"beta": beta}), 1 - beta
    t = result.t
    exact = np.exp(k * t) / (0.002 / k * np.expm1(k * t) + 1) if k else 1 / (0.002 * t + 1)
    assert result["I"] == approx(exact, rel=1e-6)
    assert result["exact"] == approx(exact, rel=1e-12)


def test_conserve_catches_the_misprint_in_sis_exact():
    text = (SPECS / "sis_exact.epi").read_text(encoding="utf-8").replace("S*I + beta*I", "S*I - beta*I")
    assert "`-2*beta*I`" in only_error(text).message


def test_malthus():
    result = run("malthus")
    assert result["r"][0] == approx(0.0138629, abs=5e-8)
    assert result.crossings("P", 2000) + result.crossings("P", 3000) == approx([50, 79.248], abs=5e-4)


def test_halibut():
    assert run("halibut", until=1)["P"][-1] == approx(32.526138e6, abs=1)
    assert run("halibut").crossings("P", "K/2") == approx([1.547341], abs=5e-7)


def test_sirs():
    assert final(run("sirs", until=2000), "S", "I", "R") == approx([333.33, 222.22, 444.44], abs=0.005)


def test_seir_settles_where_one_in_r0_is_susceptible():
    r0 = 0.5 * 0.2 / ((0.2 + 0.01) * (0.1 + 0.01))
    assert final(run("seir", {"mu": 0.01}, until=3000), "S", "R0") == approx([1e6 / r0, r0])


def test_predator_and_prey_stay_on_a_closed_orbit():
    result = run("predator_prey")
    first_integral = result["a*Prey - c*log(Prey) + a*Predator - r*log(Predator)"]
    assert first_integral == approx(first_integral[0], rel=1e-6)
    assert len(result.peaks("Prey")) >= 3


def test_competitors_lower_each_other_and_coexist():
    assert final(run("competition", until=300), "N1", "N2") == approx([75, 50])
    assert final(run("competition", {"N2": 0}, until=300), "N1") == approx([100])
    assert final(run("competition", {"N1": 0}, until=300), "N2") == approx([80])
