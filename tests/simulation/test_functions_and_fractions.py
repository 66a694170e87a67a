"""Each function, a fraction in a flow and `after start`, on every path from a spec to numbers."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import compartmentc
from tests.codegen.standing_alone import text_of
from tests.helpers import diagnostics_of, model_of, module_of, on_each_back_end, only_error

NAMES = ("sinh", "cosh", "asin", "acos", "atan", "asinh", "acosh", "atanh")
# An argument within the function's domain is this plus a number from 0 to 0.9.
SHIFTS = {name: 1.5 if name == "acosh" else -0.3 for name in NAMES}
INFLOWS = " | ".join(f"compartment {n}_sum | -> {n}_sum : 1 + {n}({SHIFTS[n]} + k*t)" for n in NAMES)
ALL = f"parameter k = 0.2 | {INFLOWS} | compartment F | -> F : factorial(floor(t))/factorial(2)"
INTEGRALS = {f"{n}_sum": 4 + quad(lambda t, n=n: getattr(math, n)(SHIFTS[n] + 0.2 * t), 0, 4)[0] for n in NAMES}
INTEGRALS["F"] = (1 + 1 + 2 + 6) / 2
FRACTIONS = "compartment A = 10, B | decay: 0.5 A -> 1.25 B : A | conserve 5*A + 2*B"


@on_each_back_end
def test_functions_in_rates(how):
    result = model_of(ALL).simulate(until=4, **how)
    assert {name: result[name][-1] for name in INTEGRALS} == pytest.approx(INTEGRALS, rel=1e-6)


def test_functions_in_lanes():
    model = model_of(ALL)
    runs = model.sweep({"k": [0.2] * 40}, until=4, engine="native")
    assert {name: runs[name][-1, -1] for name in INTEGRALS} == pytest.approx(INTEGRALS, rel=1e-6)


@pytest.mark.parametrize("how", [{"method": "gillespie", "engine": "native"}, {"method": "tau", "dt": 0.05}])
def test_functions_by_chance(how):
    runs = model_of(ALL).simulate(until=4, runs=2000, seed=1, **how)
    for name, mean in INTEGRALS.items():
        assert runs[name][:, -1].mean() == pytest.approx(mean, abs=4 * math.sqrt(mean / 2000))


@pytest.mark.parametrize("name", NAMES)
def test_slopes_and_outputs(name):
    x, function = SHIFTS[name] + 0.1, getattr(math, name)
    text = f"variable x = {x} | dx/dt = {name}(x)"
    slope = (function(x + 1e-6) - function(x - 1e-6)) / 2e-6
    assert module_of(text)["jacobian"](0, np.array([x]))[0, 0] == pytest.approx(slope, rel=1e-7)
    assert model_of(text).simulate(until=0.1)[f"{name}(x)"][0] == pytest.approx(function(x))


def test_the_factorial_of_a_fraction_is_an_error():
    assert model_of("variable x = factorial(20)").simulate(until=1)["x"][0] == math.factorial(20)
    assert only_error("variable x = factorial(2.5)").code == only_error("variable x = factorial(171)").code == "E211"
    with pytest.raises(compartmentc.SimulationError, match="E503"):
        model_of("compartment A | -> A : factorial(t - 1)").simulate(until=3)


def test_the_new_words_are_still_names():
    model = model_of(
        "parameter asin = 1, factorial = 2, start = 3 | variable x | when t > start : x = asin + factorial"
    )
    assert model.simulate(until=4)["x"][-1] == 3


def test_functions_in_formulas_and_latex():
    model = model_of("compartment S = 99, I = 1 | parameter b = 1 | S -> I : atan(b)*S*I/100 | I -> : I/factorial(3)")
    assert "atan(b)" in model.analyse().r0.formula
    assert model.analyse().r0.value == pytest.approx(6 * math.pi / 4)
    assert r"\arctan" in model.equations(latex=True) and "{3!}" in model.equations(latex=True)


@on_each_back_end
def test_fractions_in_a_flow(how):
    result = model_of(FRACTIONS).simulate(until=4, **how)
    assert result["B"] == pytest.approx(25 * (1 - np.exp(-result.t / 2)), rel=1e-6)
    assert result["cumulative(decay)"][-1] == pytest.approx(20 * (1 - math.exp(-2)), rel=1e-6)


def test_fractions_in_proofs_text_and_analysis():
    assert diagnostics_of(FRACTIONS + " | 0.3 A -> 0.1 A + 0.5 B : A") == ()
    assert only_error(FRACTIONS.replace("2*B", "B")).code == "E301"
    assert "dB/dt = 1.25*A" in model_of(FRACTIONS).equations()
    assert "dA/dt = -0.5*A" in text_of(FRACTIONS)
    assert "c0 -> c1" in model_of(FRACTIONS).diagram(format="dot")
    outbreak = model_of("compartment S = 999, I = 1 | S -> 0.5 I : 4*S*I/1000 | I -> : I").analyse({"I": 1e-6})
    assert outbreak.r0.value == pytest.approx(0.5 * 4 * 0.999)


@pytest.mark.parametrize("how", [{"method": "gillespie"}, {"method": "tau", "dt": 0.1}])
def test_fractions_are_refused_where_individuals_are_counted(how):
    with pytest.raises(compartmentc.OptionError, match=r"`decay` changes `A` by -0\.5"):
        model_of(FRACTIONS).simulate(until=1, **how)
    assert only_error("compartment A = 1, B | at 1 : A -> 0.5 B : 1").code == "E106"


AFTER_START = "compartment A | variable n, m | parameter k = 1 | -> A : k"
AFTER_START += " | when cos(k*t) > 0 after start : n = n + 1 | when t > 0 after start : m = 1"


@pytest.mark.parametrize("how", [{"engine": "python"}, {"engine": "native"}, {"method": "gillespie"}])
@pytest.mark.parametrize(("start", "firings"), [(0, [1, 1]), (2, [1, 0]), (5, [0, 0])])
def test_after_start_spares_only_what_holds_at_the_start(how, start, firings):
    result = model_of(AFTER_START).simulate(start=start, until=7, **how)
    assert [np.ravel(result[name])[-1] for name in "nm"] == firings


def test_after_start_in_a_sweep_and_in_text():
    model = model_of(AFTER_START)
    assert model.sweep({"k": [0.1, 1, 2]}, until=7)["n"][:, -1].tolist() == [0, 1, 2]
    assert "when t > 0 after start : m = 1" in model.equations()
    assert only_error("variable x | when x > 1 after lunch : x = 0").code == "E201"
