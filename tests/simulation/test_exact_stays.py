"""`after exactly`. Expected values are closed forms, or come from the method of steps with SciPy."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import compartmentc
from tests.helpers import model_of, only_error
from tests.simulation.test_delays import ENGINES, method_of_steps

SIR = "parameter period = 4 | compartment S = 990, I = 10, R | S -> I : 0.5*S*I/1000 | recovery: I -> R : after {}"
EXACT = SIR.format("exactly period")


@pytest.fixture(scope="module")
def susceptible():
    """Kermack and McKendrick's equation, integrated once: log(S/S0) is -beta times the time spent infectious."""

    def rhs(t, y, past):
        # `y` is the integral of those who have left S, so this has no jump.
        return [990 - s_at(t, y[0], past)]

    def s_at(t, integral, past):
        return 990 * math.exp(-0.0005 * (integral - past(t - 4)[0] + 10 * min(t, 4)))

    past = method_of_steps(rhs, [0.0], list(range(0, 44, 4)))
    return lambda t: s_at(t, past(t)[0], past)


@pytest.mark.parametrize(
    "how",
    [
        {"engine": "python"},
        {"engine": "native"},
        {"method": "rk45"},
        {"method": "stiff", "engine": "native"},
        {"method": "rk4", "dt": 0.03, "engine": "native"},
    ],
    ids=str,
)
def test_sir_with_a_fixed_infectious_period(susceptible, how):
    result = model_of(EXACT).simulate(until=40, every=1, **how)
    s = np.array([susceptible(t) for t in result.t])
    left = np.array([1000 - susceptible(t - 4) if t >= 4 else 0 for t in result.t])
    assert result["S"] == pytest.approx(s, rel=2e-7)
    assert result["I"] == pytest.approx(1000 - s - left, rel=2e-6)
    assert result["S + I + R"] == pytest.approx(1000, rel=1e-14)
    assert result["cumulative(recovery)"] == pytest.approx(left, rel=2e-7)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk2", 2), ("rk4", 4)])
def test_a_fixed_step_keeps_its_order(susceptible, method, order):
    model, steps = model_of(EXACT), 0.5 ** np.arange(3, 7)
    errors = [abs(model.simulate(until=20, method=method, dt=dt)["S"][-1] - susceptible(20)) for dt in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.3)


def test_many_stages_tend_to_an_exact_stay(susceptible):
    runs = [model_of(SIR.format(f"period in {n} stages")).simulate(until=20, engine="native") for n in (50, 100, 200)]
    gaps = np.array([run["S"][-1] - susceptible(20) for run in runs])
    assert gaps[:-1] / gaps[1:] == pytest.approx(2, rel=0.1)
    assert abs(gaps[-1]) < 1


def test_the_end_of_an_outbreak_has_relative_accuracy():
    final = brentq(lambda s: s - 990 * math.exp(-2 * (1000 - s) / 1000), 1, 500)
    rate = brentq(lambda r: 0.0005 * final * -math.expm1(-4 * r) / r - 1, -2, -0.01)
    infectious = model_of(EXACT).simulate(until=600, every=100, engine="native")["I"]
    assert infectious[-1] < 1e-90
    assert math.log(infectious[-1] / infectious[-2]) / 100 == pytest.approx(rate, rel=1e-6)


@ENGINES
def test_other_outflows_take_their_share_first(engine):
    model = model_of(
        "compartment Egg = 1000, Adult | -> Egg : 20 | Egg -> Adult : after exactly 5 | Egg -> : 0.02*t*Egg"
    )
    result = model.simulate(times=[4.999, 5, 200], engine=engine)
    late = 20 * math.exp(0.25) * (math.exp(-0.5) - math.exp(-20)) / 0.1
    assert result["Adult"] == pytest.approx([0, 1000 * math.exp(-0.25), 1000 * math.exp(-0.25) + late], rel=1e-7)


@ENGINES
def test_a_cohort_passes_whole_through_a_chain_and_round_a_cycle(engine):
    model = model_of(
        "compartment A = 64, B, C, D | A -> B : after exactly 0.1 | B -> C with 0.5 or D : after exactly 0.2"
        " | back: C -> A : after exactly 0.4"
    )
    result = model.simulate(until=2.1, every=0.1, engine=engine)
    assert result["A"][::7].tolist() == [64, 32, 16, 8]
    assert result["B"][:8].tolist() == [0, 64, 64, 0, 0, 0, 0, 0]
    assert result["incidence(back)"].nonzero()[0].tolist() == [7, 14, 21]


@ENGINES
def test_an_event_thins_those_who_are_there_and_adds_a_cohort(engine):
    model = model_of(
        "compartment X = 100, Out, Taken | X -> Out : after exactly 10 | at 2 : -> X : 100"
        " | at 4 : X -> Taken : X/2; -> X : 30 | at 11 : X = X + 7 | at 13 : X = 2*X/37"
        " | at 22 : -> X : 5 | at 23 : X = 0"
    )
    out = model.simulate(until=40, every=1, engine=engine)["Out"]
    assert {t: round(each, 9) for t, each in enumerate(np.diff(out), 1) if each} == {
        10: 50,
        12: 50,
        14: round(60 / 37, 9),
        21: round(14 / 37, 9),
    }


@ENGINES
def test_each_group_has_its_own_stay_and_ages_exactly(engine):
    model = model_of(
        "group age = infant, child, adult | parameter width[age] = [1, 4, 9] | compartment P[age]"
        " | -> P[infant] : 10 | P[age] -> P[age + 1] : after exactly width | P -> : 0.1*P"
    )
    ends = np.exp(-0.1 * np.array([0, 1, 5, 300]))
    assert model.simulate(until=300, engine=engine)["P"][-1] == pytest.approx(-100 * np.diff(ends), rel=1e-7)


def test_a_compartment_empties_exactly_when_arrivals_have_stopped():
    model = model_of("compartment X, Y | -> X : 1 + sin(t) if t < 7.3 else 0 | X -> Y : after exactly 3")
    result = model.simulate(until=20, every=10)
    assert result["X"][-1] == 0
    assert result["Y"][-1] == pytest.approx(8.3 - math.cos(7.3), rel=1e-8)


def test_a_stay_feeds_stages_and_may_be_shorter_than_a_fixed_step():
    model = model_of("compartment E, I | -> E : 2 | E -> I : after exactly 0.03 | I -> : after 2 in 2 stages")
    result = model.simulate(until=60, method="rk4", dt=0.1, engine="native")
    assert (result["E"][-1], result["I"][-1]) == pytest.approx((0.06, 4))


def test_a_sweep_over_the_stay_gives_the_numbers_of_single_runs():
    model, periods = model_of(EXACT), np.linspace(0.5, 9, 11)
    swept = model.sweep({"period": periods}, until=30, every=3, engine="native")["I"]
    alone = [model.simulate({"period": each}, until=30, every=3, engine="native")["I"] for each in periods]
    assert swept.tolist() == np.array(alone).tolist()


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("I -> R : after exactly 0", "E211", "above 0"),
        ("I -> R : after exactly R", "E209", "an exact stay cannot use `R`"),
        ("I -> R : after exactly 2 in 3 stages", "E207", "no stages"),
        ("I -> R : after exactly 2 | I -> : after exactly 3", "E207", "two outflows"),
        ("I[a] -> R[a] : after exactly 2", "E207", "whole compartment"),
        ("I -> R : after exactly 2 | I[g] -> I[g + 1] : I", "E207", "another group"),
        ("out: I -> : after exactly 2 | -> R : out", "E207", "reads the rate of `out`"),
    ],
)
def test_what_an_exact_stay_cannot_do_is_named(text, code, words):
    error = only_error("group g = a, b | compartment I[g] = 1, R[g] | " + text)
    assert error.code == code
    assert words in error.message


def test_scipy_is_refused_by_name():
    with pytest.raises(compartmentc.OptionError, match="`solve_ivp:BDF` cannot follow `after exactly`"):
        model_of(EXACT).simulate(until=5, method="solve_ivp:BDF")


@pytest.mark.parametrize("method", ["stiff", "rk45"])
def test_a_chain_of_stays_fills_each_compartment_from_nothing(method):
    model = model_of(
        "group p = 0..4 | compartment I[p] = 5*(p == 0), T[p] | I -> T : I | T -> I[p + 1] : after exactly 1"
    )
    result = model.simulate(until=7, method=method, engine="python")
    # Four stays of 1 and four exponential ones lie behind those who are in the last I.
    assert result["I"][-1, 4] == pytest.approx(5 * 3**4 / 24 * math.exp(-3), rel=1e-6)


@pytest.mark.parametrize(
    "how", [{}, {"method": "gillespie", "seed": 1}, {"method": "tau", "dt": 0.5, "seed": 1}], ids=str
)
def test_a_share_has_its_new_value_for_those_who_leave_at_its_knot(how):
    model = model_of("compartment E = 100, I, V | E -> I with steps(0: 0, 4: 1) or V : after exactly 4")
    for engine in ("python", "native"):
        assert model.simulate(until=5, engine=engine, **how)["I"].ravel()[-1] == 100
