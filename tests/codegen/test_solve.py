import math
import re

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats
from scipy.integrate import solve_ivp

from tests.codegen.standing_alone import compiled, text_of
from tests.helpers import SCHOOL, model_of

pytestmark = pytest.mark.filterwarnings("error")
CAMPAIGN = "parameter day = 30 | compartment S = 1000, V | S -> V : 0.5*S if day <= t < day + 1 else 0"


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1 if 30 <= t < 30.001 else 0", 0.001),
        ("steps(0: 0, 50: 1e3, 50.001: 0)", 1),
        ("linear(10: 0, 10.01: 100, 10.02: 0)", 1),
        ("1 if mod(t, 7) < 0.001 else 0", 0.015),
        ("1 if 3 < mod(t, 7) < 3.001 else 0", 0.014),
        ("1 if t - 20*floor(t/20) > 19.99 else 0", 0.05),
        ("1 if sin(t/4) > 0.99999 else 0", 4 * 8 * math.acos(0.99999)),
        ("1 if (t - 41.7)^2 < 1e-6 else 0", 0.002),
        ("floor(t/30)", 30 + 60 + 30),
        ("exp(-((t - 50.3)/0.001)^2)", 0.001 * math.sqrt(math.pi)),
        ("max(0, 1 - 10*abs(t - 41.7))", 0.1),
        ("exp(200*(cos(pi*t/50) - 1))", 100 * special.i0e(200)),
    ],
)
def test_no_break_in_time_is_missed(rate, integral):
    assert compiled(f"compartment V | let r = {rate} | -> V : r").solve(times=[100])["V"] == approx([integral])


@pytest.mark.parametrize("method", ["LSODA", "RK45", "DOP853", "Radau", "BDF"])
def test_a_campaign_of_one_day_follows_its_parameter(method):
    run = compiled(CAMPAIGN).solve({"day": 70.5}, until=100, every=10, method=method)
    assert run["V"] == approx([0] * 8 + [1000 * (1 - math.exp(-0.5))] * 3)


def test_breaks_from_a_table_and_for_each_element(folder):
    (folder / "doses.csv").write_text("day,n\n0,0\n40,1000\n40.001,0\n", encoding="utf-8")
    module = compiled(
        'group g = a, b | parameter d[g] = [3, 9] | compartment X[g], Y[g], Z | -> Z : steps("doses.csv", "n")'
        " | -> X : steps(0: 0, d: 1, d + 0.01: 0) | -> Y : 1 if mod(t, 10*d) < 0.01 else 0"
    )
    run = module.solve(times=[100])
    assert [*run["X"][0], *run["Y"][0], *run["Z"]] == approx([0.01, 0.01, 0.04, 0.02, 1])


@pytest.mark.parametrize(
    ("events", "rows"),
    [
        ("at 2 : n = 1", [0, 0, 1, 1, 1]),
        ("at 0 : n = 1 | at 4 : n = 5", [1, 1, 1, 1, 5]),
        ("at -0.9 every 0.1 : n = n + 1", [1, 11, 21, 31, 41]),
        ("at 1 : n = 3 | at 1 : n = 2*n", [0, 6, 6, 6, 6]),
        ("when x > 2.5 : n = t", [0, 0, 0, 2.5, 2.5]),
        ("when x < 9 : n = n + 1", [1, 1, 1, 1, 1]),
        ("when x < 1 after start : n = n + 1 | at 3 : x = 0", [0, 0, 0, 1, 1]),
        ("when x > 0.7 : x = 0; n = n + 1", [0, 1, 2, 4, 5]),
        ("when t > 2 : n = n + 1", [0, 0, 1, 1, 1]),
        ("when mod(t, 2) < 0.001 : n = n + 1", [1, 1, 2, 2, 3]),
        ("when abs(x - 1.5) < 1e-4 : n = n + 1", [0, 0, 1, 1, 1]),
        ("when x*(3 - x) > 2.2499 : n = n + 1", [0, 0, 1, 1, 1]),
        ("when n > 1.5 : n = 7 | when x > 1.5 : n = 2", [0, 0, 7, 7, 7]),
        ("variable end = -1 | when x > 1.5 : end = t + 0.001 | dn/dt = 1000 if t < end else 0", [0, 0, 1, 1, 1]),
    ],
)
def test_each_kind_of_event(events, rows):
    assert compiled(f"variable x, n | dx/dt = 1 | {events}").solve(until=4, every=1)["n"] == approx(rows)


def test_an_event_fires_for_each_element_and_moves_every_stage():
    module = compiled(
        "group g = 1..2 | compartment X[g] = g, Y[g], E = 1, I, Q | X -> : X | when X < 0.5 : -> Y : t"
        " | E -> I : after 4 in 2 stages | at 1 : E -> Q : E/2"
    )
    run, stay = module.solve(times=[3]), stats.gamma(2, scale=2)
    assert [*run["Y"][0], *run["E"], *run["Q"]] == approx([math.log(2), math.log(4), stay.sf(3) / 2, stay.sf(1) / 2])


@pytest.mark.parametrize(
    ("flows", "expected"),
    [
        ("S -> V : 30 if S > 0 else 0", 100),
        ("S -> V : 30 if S > 0 else 0 | -> S : 5", 150),
        ("S -> V : 30 if S > 20 else 0 | -> S : 5", 130),
        ("S -> : 10 | -> V : 1000 if 50 < S < 50.01 else 0", 1),
    ],
)
def test_a_rate_that_switches_with_the_state(flows, expected):
    assert compiled(f"compartment S = 100, V | {flows}").solve(until=10)["V"][-1] == approx(expected)


def test_small_numbers_and_stiff_models_are_right():
    assert compiled("compartment X = 1 | X -> : X").solve(until=150)["X"][-1] == approx(math.exp(-150), 1e-5, 0)
    filled = compiled("compartment X | -> X : 1 if t < 1 else 0 | X -> : X").solve(until=151)["X"][-1]
    assert filled == approx((1 - 1 / math.e) * math.exp(-150), 1e-5, 0)
    robertson = "compartment A = 1, B, C | A -> B : 0.04*A | B + C -> A + C : 1e4*B*C | 2 B -> B + C : 3e7*B^2"
    # From the Test Set for IVP Solvers (Mazzia and Magherini).
    assert compiled(robertson).solve(times=[1e11])["A"][0] == approx(0.2083340149701255e-7, rel=1e-5)


@pytest.mark.parametrize(
    "settings", ["until = 30", "start = 2, until = 9, every = 2", "until = 3, method = rk4, dt = 0.1"]
)
@pytest.mark.parametrize("options", [{}, {"until": 777}, {"every": 0.7}, {"times": [2.5, 3]}, {"start": 1}], ids=str)
def test_the_rows_are_those_of_simulate(settings, options):
    text = f"compartment X = 1 | X -> : X/100 | simulate {settings}"
    run = compiled(text).solve(**options)
    assert np.array_equal(run["t"], model_of(text).simulate(**options, engine="python").t)
    start = options.get("start", 2 * ("start" in settings))
    assert run["X"] == approx(np.exp((start - run["t"]) / 100))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "no end"),
        ({"until": "3 years"}, "`until` must be a finite number"),
        ({"until": math.nan}, "`until` must be a finite number"),
        ({"until": -1}, "must come after"),
        ({"until": 9, "every": 0}, "above 0"),
        ({"until": 9, "every": 1e-12}, "ten million"),
        ({"times": [2, 1]}, "must rise"),
        ({"times": [1, 20], "until": 9}, "must rise"),
        ({"times": []}, "list of numbers"),
        ({"times": 5}, "list of numbers"),
        ({"times": [1], "every": 1}, "`every`"),
        ({"until": 9, "method": "gillespie"}, "`simulate` has others"),
        ({"until": 9, "rtol": -1}, "above 0"),
        ({"until": 9, "values": {"dya": 1}}, "'dya' is not a parameter"),
        ({"until": 9, "values": {"day": [1, 2]}}, "'day' must be one number"),
        ({"until": 9, "values": {"day": math.inf}}, "finite"),
        ({"until": 9, "values": {"S": -1}}, "below 0"),
        ({"values": 100}, "must be a mapping"),
    ],
    ids=str,
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        compiled(CAMPAIGN).solve(**arguments)


@pytest.mark.parametrize(
    ("text", "k", "problem", "words"),
    [
        ("-> X : k*X^2", 1, RuntimeError, "at t = 1"),
        ("-> X : sqrt(k - t)", 1, RuntimeError, "at t = 1"),
        ("-> X : steps(0: 0, k: 1, 5: 0)", 6, ValueError, "must rise"),
        ("at 1 every k : X = 1", 0, ValueError, "`every` above 0"),
        ("X -> Y : after k in 2 stages", -1, ValueError, "waiting time"),
        ("at 1 : X -> Y : k", -1, RuntimeError, "cannot fire at t = 1"),
        ("when X > 0 : X = 0; Y = k | when Y > 0 : Y = 0; X = 1", 1, RuntimeError, "without end"),
        ("at 1 : X -> Y : k", 2, UserWarning, "more than there is"),
        ("X -> : k", 1, UserWarning, "below 0"),
        ("X -> : k*X if t < 5 else 0 | -> X : 30*X if t > 5 else 0", 60, UserWarning, "cannot follow"),
    ],
)
def test_it_says_when_it_cannot_be_right(text, k, problem, words):
    with pytest.raises(problem, match=words):
        compiled(f"parameter k = 1 | compartment X = 1, Y | {text}").solve({"k": k}, until=10)


@pytest.mark.parametrize(
    "text", [SCHOOL, CAMPAIGN, "compartment X = 1 | X -> : X | at 901 : X = 2 | simulate start = 900"]
)
def test_the_docstring_recommends_a_right_run(text):
    module = compiled(text)
    run = eval(re.search("run = (.*)", module.__doc__)[1], vars(module))
    expected = model_of(text).simulate(times=run["t"], engine="python")
    assert all(run[name] == approx(expected[name], rel=1e-5) for name in module.COMPARTMENTS)
    assert ("Do not give `rhs`" in module.__doc__) == (text != SCHOOL)


def test_a_module_holds_only_what_its_model_needs():
    text = text_of(SCHOOL)
    assert len(text.splitlines()) < 240
    assert not any(name in text for name in ("_knots", "_markers", "_fire", "_watch", "_element"))


def test_no_name_of_a_module_collides_with_a_users():
    rest = (
        " | group g = a, b | compartment S[g] = 1, E = 1, V | S -> : S if S > 0.5 else 0 | E -> : after k in 2 stages"
        " | at k : V = V + 1 | when V > 0.5 : V = 5 | -> V : steps(0: 0, k: 0) + (mod(t, 7) > 6)*k"
    )
    code = text_of(f"parameter k = 1{rest}").partition("\nSPEC =")[0].partition("import numpy")[2]
    code = re.sub(r'(?s)""".*?"""|"[^"\n]*"|#[^\n]*', "", code)
    taken = {*"t and or not if else in for per after g a b S E V k".split()}  # noqa: SIM905
    names = sorted(set(re.findall(r"\b[A-Za-z_]\w*", code)) - taken)
    assert {"solve", "times", "values", "np", "_rising"} <= set(names)
    mean = f"(({' + '.join(names)})/{len(names)})"
    module = compiled(f"parameter {', '.join(f'{name} = 1' for name in names)}" + re.sub(r"\bk\b", mean, rest))
    run = module.solve(dict.fromkeys(names, 2), times=[3])
    assert [*run["S"][0], *run["E"], *run["V"]] == approx([0.5, 0.5, stats.gamma(2).sf(3), 5])


def test_scipy_alone_is_warned_once_of_breaks_and_events():
    for text in (CAMPAIGN, "compartment X | at 1 : X = 2"):
        module = compiled(text)
        module.solve(until=2)
        with pytest.warns(UserWarning, match="will miss.*`solve`") as caught:
            solve_ivp(module.rhs, (0, 100), module.initial_state())
        assert len(caught) == 1
    assert compiled("compartment X | -> X : 1 + cos(t)").rhs(0, [0]) == [2]


def test_a_sliding_threshold_leaves_other_conditions_and_small_compartments_alone():
    module = compiled(
        "compartment S = 100, V, Y, Z = 1, H | -> S : 10 | S -> V : 30 if S > 0 else 0 | Z -> : 3*Z"
        " | -> Y : 1 if Z > 0 else 0 | -> H : 1 if H < 8 else 0 | H -> : 0.01*H"
    )
    result = module.solve(until=20)
    assert [result[name][-1] for name in "VYZH"] == pytest.approx([300, 20, np.exp(-60), 8], rel=1e-5, abs=0)


def test_a_pulse_that_rises_from_zero_is_met():
    module = compiled("compartment X = 1 | let u = max(t - 41.7, 0) | -> X : 100*u*exp(-10*u)")
    assert module.solve(until=365)["X"][-1] == pytest.approx(2, rel=1e-6)
