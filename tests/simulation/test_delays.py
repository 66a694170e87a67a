"""Expected values are closed forms, or come from the method of steps with SciPy."""

import math
import pickle
from bisect import bisect_right
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import compartmentc
from tests.helpers import diagnostics_of, model_of, only_error, spec_of

ENGINES = pytest.mark.parametrize("engine", ["python", "native"])
DECAY = "parameter lag = 1, k = 1 | variable x = 1 | x' = -k*x(t - lag)"
HAIRER = "compartment S = 5, I = 0.1, R = 1 | S -> I : S*I(t - 1) | I -> R : I | R -> S : I(t - 10)"


def delayed_decay(t, lag, k=1.0):
    """x' = -k x(t - lag) from a constant past is a polynomial between the multiples of the lag."""
    terms = range(1, min(int(t / lag) + 2, 60))
    return 1 + math.fsum((-k) ** n * (t - (n - 1) * lag) ** n / math.factorial(n) for n in terms)


def method_of_steps(rhs, y0, stops):
    """`rhs(t, y, past)`. No stretch between two stops is longer than a lag."""
    pieces, y = [], y0

    def past(t):
        return np.array(y0) if t <= 0 else pieces[min(bisect_right(stops, t), len(pieces)) - 1](t)

    for ends in pairwise(stops):
        run = solve_ivp(rhs, ends, y, "DOP853", args=(past,), rtol=1e-13, atol=1e-16, dense_output=True)
        pieces.append(run.sol)
        y = run.y[:, -1]
    return past


@pytest.mark.parametrize(
    "how",
    [
        {"engine": "python"},
        {"engine": "native"},
        {"method": "rk45"},
        {"method": "stiff", "engine": "native"},
        {"method": "rk4", "dt": 0.01, "engine": "native"},
        {"method": "solve_ivp:DOP853"},
        {"method": "solve_ivp:LSODA"},
    ],
    ids=str,
)
def test_the_epidemic_of_hairer_norsett_and_wanner(how):
    def rhs(t, y, past):
        infection, waning = y[0] * past(t - 1)[1], past(t - 10)[1]
        return [waning - infection, infection - y[1], y[1] - waning]

    exact = method_of_steps(rhs, [5, 0.1, 1], list(range(26)))
    result = model_of(HAIRER).simulate(until=25, every=0.7, **how)
    found = np.column_stack([result[name] for name in "SIR"])
    assert found == pytest.approx(np.array([exact(t) for t in result.t]), rel=3e-6)


@ENGINES
@pytest.mark.parametrize("lag", [7.0, 1.0, 0.3, 0.02, 1e-3, 1e-7])
def test_a_lag_may_be_far_shorter_than_a_step(lag, engine):
    result = model_of(DECAY).simulate({"lag": lag}, until=4, every=0.5, engine=engine)
    assert result["x"] == pytest.approx([delayed_decay(t, lag) for t in result.t], rel=1e-7, abs=1e-9)
    assert result._trajectory.evaluations < 3000


@pytest.mark.parametrize("lag", [0.0, 1e-3, 0.3])
def test_the_stiff_method_with_short_lags(lag):
    result = model_of(DECAY).simulate({"lag": lag}, until=4, every=1, method="stiff", engine="native")
    exact = [delayed_decay(t, lag) if lag else math.exp(-t) for t in result.t]
    assert result["x"] == pytest.approx(exact, rel=1e-6)


def test_a_stiff_model_with_a_lag_turns_to_the_stiff_method():
    model = model_of("variable x = 1, fast = 1 | x' = -0.3*x(t - 1) | fast' = 1e7*(x(t - 2) - fast)")
    result = model.simulate(until=12, every=3, engine="native")
    assert result.method == "stiff"
    assert result["fast"][1:] == pytest.approx([delayed_decay(t - 2, 1, 0.3) for t in result.t[1:]], rel=1e-6)


@ENGINES
@pytest.mark.parametrize("how", [{}, {"method": "rk4", "dt": 0.1}], ids=str)
def test_a_lag_of_0_is_no_lag(engine, how):
    text = "parameter lag = 0 | compartment S = 990, I = 10 | S -> I : 0.001*S*I{} | I -> : 0.3*I"
    lagged, plain = (model_of(text.format(each)).simulate(until=30, engine=engine, **how) for each in ("(t - lag)", ""))
    assert lagged["I"] == pytest.approx(plain["I"], rel=1e-13)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk2", 2), ("midpoint", 2), ("rk4", 4)])
@pytest.mark.parametrize("lag", [0.937, 0.004])
def test_a_fixed_step_keeps_its_order(method, order, lag):
    model, exact = model_of(DECAY), delayed_decay(6.0, lag, 0.4)
    steps = np.array([0.3, 0.2, 0.1, 0.05])
    runs = [model.simulate({"lag": lag, "k": 0.4}, until=6, every=6, method=method, dt=dt) for dt in steps]
    errors = [abs(run["x"][-1] - exact) for run in runs]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.35)


def test_a_long_run_decays_at_the_rightmost_root_with_relative_accuracy():
    x = model_of(DECAY).simulate({"k": 0.2}, until=1000, every=100, engine="native")["x"]
    assert np.log(x[-1] / x[-2]) / 100 == pytest.approx(lambertw(-0.2).real, rel=1e-7)


def test_a_sweep_over_a_lag_gives_the_numbers_of_single_runs():
    model, lags = model_of(DECAY), [0.0, 1e-6, 0.01, 0.05, 0.11, 0.5, 1.0, 1.4, 3.0, 9.0, 0.2]
    swept = model.sweep({"lag": lags}, until=5, every=0.5, engine="native")["x"]
    alone = [model.simulate({"lag": lag}, until=5, every=0.5, engine="native")["x"] for lag in lags]
    assert swept.tolist() == np.array(alone).tolist()
    assert swept[1:, -1] == pytest.approx([delayed_decay(5.0, lag) for lag in lags[1:]], rel=1e-7)


@ENGINES
def test_lets_flows_and_inputs_at_an_earlier_time_follow_from_the_states(engine):
    model = model_of(
        "compartment X = 100 | out: X -> : 0.5*X | let dose = steps(-9: 1, -1: 2, 3: 0), mixed = t*X"
        " | let a = out(t - 2), b = dose(t - 2), c = mixed(t - 1), d = a(t - 1) | variable given | given' = b"
    )
    result = model.simulate(until=6, every=0.25, engine=engine)
    t = result.t

    def x(t):
        return 100 * np.exp(-0.5 * np.maximum(t, 0))

    assert result["a"] == pytest.approx(0.5 * x(t - 2), rel=1e-7)
    assert result["c"] == pytest.approx((t - 1) * x(t - 1), rel=1e-7)
    assert result["d"] == pytest.approx(0.5 * x(t - 3), rel=1e-7)
    assert result["given"][-1] == pytest.approx(1 + 2 * 4, rel=1e-12)


@ENGINES
def test_each_group_and_each_pair_may_have_its_own_lag(engine):
    model = model_of(
        "group g = a, b, c | parameter lag[g] = [0, 0.4, 1], trip[g, g] = [[0, 1, 2], [3, 0, 1], [1, 2, 0]]"
        " | variable x[g] = 1, ramp[g] = [1, 2, 3] | x' = -x(t - lag) | ramp' = 1 | let all = sum(ramp)"
        " | let seen[g] = sum(ramp[h](t - trip[g, h]) for h in g)"
        " | let late[g] = all(t - lag), next[g] = ramp[g + 1](t - lag)"
    )
    result = model.simulate(until=4, every=4, engine=engine)
    assert result["x"][-1] == pytest.approx([math.exp(-4), delayed_decay(4, 0.4), delayed_decay(4, 1)], rel=1e-7)
    assert result["seen"][-1] == pytest.approx([15, 14, 15])
    assert result["late"][-1] == pytest.approx([18, 16.8, 15])
    assert result["next"][-1] == pytest.approx([6, 6.6, 0])


@ENGINES
def test_a_jump_comes_back_after_the_lag_and_can_set_off_an_event(engine):
    model = model_of(
        "variable x, y, seen | at 0.1 : x = 1 | at 0.1000001 : x = 0 | y' = 1e7*x(t - 0.2) | let earlier = x(t - 0.2)"
        " | when x(t - 50) > 0.5 : seen = t"
    )
    result = model.simulate(times=[0.29, 0.3, 100], engine=engine)
    assert result["earlier"].tolist() == [0, 1, 0]
    assert result["y"][-1] == pytest.approx(1, rel=1e-8)
    assert result["seen"][-1] == pytest.approx(50.1, rel=1e-13)


def test_a_long_step_does_not_pass_over_a_brief_outbreak_in_the_past():
    model = model_of(
        "variable S = 999, I = 1 | S' = -0.01*S*I | I' = 0.01*S*I - 2*I"
        " | variable now, late | now' = I | late' = I(t - 900)"
    )
    result = model.simulate(until=3000, atol=1e-6, rtol=1e-7)
    assert result["late"][-1] == pytest.approx(result["now"][-1] + 900, rel=1e-5)


@ENGINES
def test_an_event_waits_and_fires_once_for_each_trigger(engine):
    model = model_of(
        "group g = a, b | parameter wait[g] = [0, 2.5] | variable n[g], last[g] | let wave[g] = sin(2*pi*t)"
        " | when wave > 0.5 after wait : n = n + 1; last = t"
    )
    result = model.simulate(until=6, every=6, engine=engine)
    assert result["n"][-1].tolist() == [6, 4]
    assert result["last"][-1] == pytest.approx([5 + 1 / 12, 5.5 + 1 / 12], rel=1e-12)


def test_peaks_and_incidence_of_a_lagged_flow():
    model = model_of("variable x | x' = cos(t) | compartment C | late: -> C : 1 + x(t - 1)")
    result = model.simulate(until=5, every=5)
    assert result.peaks("late")[0] == pytest.approx((1 + math.pi / 2, 2), rel=1e-6)
    assert result["incidence(late)"][-1] == pytest.approx(5 + 1 - math.cos(4), rel=1e-7)
    assert pickle.loads(pickle.dumps(result))["late"][-1] == pytest.approx(1 + math.sin(4), rel=1e-7)


def test_the_history_is_bounded_by_the_longest_lag():
    model = model_of("variable x = 1.2 | x' = 0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x")

    def pieces(until):
        plan = (result := model.simulate(until=until, every=until, engine="native"))._trajectory._plan
        assert 0.3 < result["x"][-1] < 1.4
        return plan.solver(plan.tier)._spare[0].capacity

    assert pieces(500) == pieces(50_000)


@ENGINES
def test_the_history_grows_when_a_lag_holds_many_steps(engine):
    model = model_of("variable x, v = 40 | x' = v | v' = -1600*x | let early = x(t - 9)")
    result = model.simulate(until=11, every=0.1, engine=engine)
    assert result["early"] == pytest.approx(np.sin(40 * np.maximum(result.t - 9, 0)), abs=1e-6)


def test_a_lag_can_be_fitted():
    model = model_of(DECAY + " | observe y ~ normal(x(t - 0.5), 0.01) | estimate lag in 0..2")
    t = np.arange(1.0, 9.0)
    fit = model.fit({"t": t, "y": [delayed_decay(each - 0.5, 0.7) for each in t]})
    assert fit.values["lag"] == pytest.approx(0.7, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("parameter lag = -1 | x' = x(t - lag)", "E211", "not -1"),
        ("x' = x(t - 1 + 3)", "E211", "not -2"),
        ("x' = x(t + 1)", "E219", "not an earlier value"),
        ("x' = x(t - x)", "E209", "a lag cannot use `x`"),
        ("x' = x(t - t/2)", "E209", "a lag cannot use `t`"),
        ("let k = 2 | x' = k(t - 1)", "E105", "product"),
        ("parameter k = 2 | x' = k(t - 1)", "E103", "`*` is missing"),
        ("let a = x + a(t - 1) | x' = a", "E203", "depends on itself"),
        ("variable y = x(t - 1) | x' = y", "E219", "initial value of `y`"),
        ("when x > 1 after x : x = 0", "E209", "cannot use `x`"),
        ("when x > 1 after -2 : x = 0", "E211", "not -2"),
    ],
)
def test_a_bad_lag_is_named(text, code, words):
    error = only_error("variable x = 1 | " + text)
    assert error.code == code
    assert words in error.message


def test_a_run_cannot_set_a_negative_lag():
    model = model_of(DECAY)
    with pytest.raises(compartmentc.OptionError, match=r"a lag must be .* not -0\.5"):
        model.simulate({"lag": -0.5}, until=1)
    with pytest.warns(compartmentc.ModelWarning, match="a lag must be"):
        swept = model.sweep({"lag": [-1, 1]}, until=1, every=1)
    assert np.isnan(swept["x"][0, -1])
    assert swept["x"][1, -1] == pytest.approx(0, abs=1e-9)


def test_a_column_cannot_read_a_history_that_was_not_kept():
    with pytest.raises(compartmentc.OptionError, match=r"let earlier = x\(t - 2\)"):
        model_of(DECAY).simulate(until=1)["x(t - 2)"]


def test_a_lag_that_is_a_rate_is_warned_of():
    [warning] = diagnostics_of("time in days | parameter g = 0.2 per day | variable x = 1 | x' = -x(t - g)")
    assert "a lag must be a time, but this is a rate" in warning.message


@pytest.mark.parametrize("how", [{}, {"method": "gillespie"}], ids=str)
@pytest.mark.parametrize(
    ("events", "x"),
    [
        ("when t >= 1 after 0 : x = x + 1 | at 1 : x = 10*x", 10),
        ("when a > 0 after 2 : x = x + 1 | at 1 : a = 1 | when a > 0 and b == 0 : a = 0; b = 1 | when b : a = 1", 2),
    ],
)
def test_a_delay_keeps_the_order_and_the_number_of_firings(events, x, how):
    model = model_of("compartment C = 1 | C -> : C | variable x, a, b | " + events)
    assert model.simulate(until=5, **how)["x"].ravel()[-1] == x


@pytest.mark.parametrize(
    ("equations", "routes"),
    [
        (
            "S' = -b*S*I | E' = b*S*I - b*S(t - 4)*I(t - 4) | I' = b*S(t - 4)*I(t - 4) - g*I | R' = g*I | E(0) = 40",
            {"S_to_E", "E_to_I", "I_to_R"},
        ),
        (
            "S' = -b*S*I + g*I(t - 4) | I' = b*S*I - g*I | R' = g*I - g*I(t - 4)",
            {"S_to_I", "I_to_R", "R_to_S"},
        ),
        (
            "S' = -b*S*I | I' = b*S*I - g*I(t - 4) | R' = (1 - b)*g*I(t - 4) | D' = b*g*I(t - 4) | D(0) = 0",
            {"S_to_I", "I_to_R", "I_to_D"},
        ),
    ],
)
def test_a_lagged_loss_in_equations_is_a_flow_of_its_own(equations, routes):
    text = f"parameter b = 0.001, g = 0.2 | {equations} | S(0) = 1000, I(0) = 10, R(0) = 8"
    assert {flow.name for flow in spec_of(text).system.flows} == routes


@pytest.mark.parametrize(
    "line",
    [
        "when I > 50 after 2020-03-01 : I -> : 1",
        "parameter d = 2020-03-01 | I -> : I(t - d)",
    ],
)
def test_a_date_is_no_length_of_time(line):
    assert "is a date" in only_error(f"time in days from 2020-01-01 | compartment I = 1 | {line}").message


def test_the_time_between_two_dates_is_a_length():
    dates = "time in days from 2020-01-01 | parameter a = 2020-01-03, b = 2020-01-05"
    model = model_of(f"{dates} | compartment I = 1 | I -> : after exactly b - a")
    assert model.simulate(until=3, every=1)["I"].tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("how", [{"method": "gillespie"}, {"method": "tau", "dt": 0.01}], ids=str)
def test_a_lagged_input_needs_no_history_in_a_stochastic_run(how):
    model = model_of("compartment S | let b = steps(0: 0, 2: 100) | -> S : b(t - 1) | at 1 : -> S : 7")
    assert model.simulate(until=3, seed=1, engine="python", **how)["S"].ravel()[-1] == 7


def test_a_shift_too_long_to_count_elements_is_a_difference_of_values():
    model = model_of("group age = 0, 10, 20 | compartment S[age] = 100 | S -> [age + 10] : after 10")
    assert model.simulate(until=10)["S"][-1] == pytest.approx([100 / math.e, 200 / math.e, 300 - 300 / math.e])


@pytest.mark.parametrize(
    ("lines", "hint"),
    [
        ("E -> I : E[t - 2]", "E(t - 2)"),
        ("E -> I : (E*I)(t - 2)", "S(t - lag)*I(t - lag)"),
        ("function lag(x, d) = x(t - d) | E -> I : lag(E, 2)", "f(I(t - lag))"),
        ("group d = 0..6 | parameter w[d] = 1 | E -> I : w[mod(floor(t), 7)]*E", "steps(d: values)"),
    ],
)
def test_other_ways_to_write_an_earlier_time_are_shown_the_right_one(lines, hint):
    assert hint in only_error(f"compartment E = 1, I | {lines}").hint
