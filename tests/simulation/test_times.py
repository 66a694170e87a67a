"""`round`, initial values that read the time, and lists and ends of timed events."""

import math
import pickle
import warnings
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pytest

import compartmentc
from tests.codegen.standing_alone import compiled
from tests.helpers import command, lines, model_of, on_each_back_end, only_error

HARD_TO_ROUND = [0.49999999999999994, 0.5, 1.5, 2.5, 0.3, 2.0**52 - 0.5, 2.0**52 + 1, 2.0**53 + 2, 1e300]


@pytest.mark.parametrize("engine", ["python", "native"])
def test_round_takes_halves_away_from_zero(engine):
    model = model_of("parameter x = 0 | variable first = round(x), later | at 1 : later = round(x)")
    for x in (*HARD_TO_ROUND, *(-each for each in HARD_TO_ROUND)):
        expected, run = (
            float(Decimal(x).to_integral_value(ROUND_HALF_UP)),
            model.simulate({"x": x}, until=1, engine=engine),
        )
        assert (run["first"][0], run["later"][-1], run["round(x)"][0]) == (expected,) * 3
    assert math.copysign(1, model.simulate({"x": -0.3}, until=1)["first"][0]) == 1


@pytest.mark.parametrize("engine", ["python", "native"])
def test_the_jumps_of_round_are_breaks(engine):
    text = "variable up, down | dup/dt = round(t - 1000) + 1000 | ddown/dt = round(-t/2)"
    run = model_of(text).simulate(until=10, every=10, method="euler", dt=10, engine=engine)
    assert (run["up"][-1], run["down"][-1]) == pytest.approx((50, -25), abs=1e-9)
    alone = compiled(text).solve(until=10)
    assert (alone["up"][-1], alone["down"][-1]) == pytest.approx((50, -25), abs=1e-9)


def test_round_by_chance():
    runs = model_of("compartment X | -> X : round(t/2)").sweep(runs=400, seed=1, until=10, method="gillespie")
    assert runs["X"][:, -1].mean() == pytest.approx(25, abs=1)


def test_a_specs_own_round_and_smooth_keep_their_meaning():
    text = "round(0) = 8 | smooth(t) = 0.5*round(t) | rate = smooth | round' = -rate"
    assert model_of(text).simulate(until=2)["round"][-1] == pytest.approx(8 / math.e)


CENSUS = """
parameter share = 0.1
let pop = linear(0: 1000, 100: 2000), rest = pop - I
compartment S = rest, I = share*pop
variable began = t
S -> I : 0*S
"""


def test_the_textbook_form_of_initial_values_reads_an_input():
    text = CENSUS.replace("compartment S = rest, I =", "S(0) = pop(t) - I(0), I(0) =")
    assert model_of(text).simulate(until=1)["S"][0] == pytest.approx(900)


def test_initial_values_are_read_at_the_start():
    def first(run):
        return [run[name][0] for name in ("S", "I", "began")]

    model, later = model_of(CENSUS), model_of(CENSUS + "simulate start = 20")
    assert first(model.simulate(until=60)) == pytest.approx([900, 100, 0])
    assert first(model.simulate(start=50, until=60)) == pytest.approx([1350, 150, 50])
    assert first(model.simulate({"share": 0.5}, start=50, until=60)) == pytest.approx([750, 750, 50])
    assert first(model.simulate({"I": 7}, start=50, until=60)) == pytest.approx([1493, 7, 50])
    assert first(later.simulate(until=60)) == pytest.approx([1080, 120, 20])
    assert first(pickle.loads(pickle.dumps(later.simulate(start=0, until=60)))) == pytest.approx([900, 100, 0])
    assert later.sweep({"share": [0.1, 0.5]}, until=60)["I"][:, 0] == pytest.approx([120, 600])
    module = compiled(CENSUS + "simulate start = 20")
    assert module.initial_state() == pytest.approx([1080, 120, 20])
    assert module.initial_state({"share": 0.5}, start=50) == pytest.approx([750, 750, 50])
    assert first(module.solve(start=50, until=60)) == pytest.approx([1350, 150, 50])


def test_the_start_flag_moves_initial_values(folder):
    (folder / "census.epi").write_text(CENSUS)
    assert command("run census.epi --start 50 --until 60 --every 10 --output run.csv").status == 0
    assert (folder / "run.csv").read_text().splitlines()[1].startswith("50.0,1350.0,150.0")


def test_initial_values_are_checked_at_the_start():
    text = "compartment X = t - 1950 | X -> : X"
    assert "starts at -1950 in a run from t = 0" in only_error(text).message
    with pytest.raises(compartmentc.OptionError, match="starts at -10 in a run from t = 1940"):
        model_of(text + " | simulate start = 1960").simulate(start=1940, until=1970)


def test_grouped_initial_values_read_an_input_with_knots_from_a_group():
    text = """
    group year = 0..2
    group region = north, south
    parameter census[year, region] = [[10, 1], [20, 2], [40, 4]]
    compartment X[region] = linear(year: census)
    X -> : 0*X
    """
    assert model_of(text).simulate(start=1.5, until=2)["X"][0] == pytest.approx([30, 3])


EVENTS = """
time in days from 2020-01-01
parameter end = 31
compartment A, B, C, D, E
at 10 every 7 until end : -> A : 1
at 0.1 every 0.1 until 0.3 : -> B : 1
at 3, 8, 21 : -> C : 1
at 2020-01-02, 2020-01-04 every 1 week until 2020-01-16 : -> D : 1
at 1 every 1e-3 until 1.002 : -> E : 1
"""


def _counts(run):
    return [run[name][-1] for name in "ABCDE"]


@on_each_back_end
def test_lists_and_ends_of_events(how):
    assert _counts(model_of(EVENTS).simulate(until=60, **how)) == [4, 3, 3, 5, 3]


def test_an_end_in_sweeps_by_chance_and_in_a_module_alone():
    model = model_of(EVENTS)
    for how in ({"engine": "native"}, {"method": "gillespie", "seed": 1}, {"method": "tau", "dt": 0.5, "seed": 1}):
        runs = model.sweep({"end": [10, 30.9, 31, 100]}, until=60, **how)
        assert runs["A"][:, -1].tolist() == [1, 3, 4, 8]
        assert runs["B"][:, -1].tolist() == [3] * 4
    assert _counts(compiled(EVENTS).solve(until=6000)) == [4, 3, 3, 5, 3]
    assert _counts(model.simulate(until=6000)) == [4, 3, 3, 5, 3]
    assert compiled(EVENTS).solve({"end": 5}, until=60)["A"][-1] == 0


def _warnings_of(text, values=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model_of(text).simulate(values, **options)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("at 3, 8, 21 : -> X : 1", "falls at t = 3 and t = 8, before the run starts, and does not fire then"),
        ("at 1, 2 every 3 until 9 : -> X : 1", "ends at t = 9, before the run starts"),
        ("at 20 every 3 until end : -> X : 1", "ends at t = 15, so it does not fire at t = 20"),
        ("at 11, 12, 13 : X -> : 5", "moves 0 instead of 5"),
    ],
)
def test_one_line_gives_one_warning(line, words):
    [warning] = _warnings_of(f"parameter end = 15 | compartment X | {line}", start=10, until=30)
    assert words in warning


def test_a_sweep_warns_of_the_runs_whose_event_ends_too_soon():
    with pytest.warns(compartmentc.ModelWarning, match="does not fire"):
        runs = model_of(EVENTS).sweep({"end": [31, 5]}, until=60)
    assert runs["A"][:, -1].tolist() == [4, 0]


@pytest.mark.parametrize(
    ("head", "code", "words"),
    [
        ("at 3, 8, 3", "E217", "`3` is the same time as `3`"),
        ("at p, p", "E217", "the same time"),
        ("at 0.3, 0.1 + 0.2", "E217", "the same time"),
        ("at 1, 15 every 7", "E217", "`15` is a repeat of `1`"),
        ("at 10 every 7 until 5", "E217", "ends at 5, before its time 10"),
        ("at 1, 2 every 0", "E217", "above 0"),
        ("at 1 every 1 until 1/0", "E217", "not a finite number"),
        ("at 1, 1.5 every 1 until X", "E209", "cannot use `X`"),
    ],
)
def test_mistakes_in_times(head, code, words):
    error = only_error(lines(f"parameter p = 1 | compartment X | {head} : -> X : p"))
    assert (error.code, words in error.message) == (code, True), error.message


def test_a_series_that_began_before_the_run_still_ends():
    run = model_of("compartment X | at 1950 every 1/52 until 1952 : -> X : 1").simulate(start=1951, until=1960)
    assert np.array_equal(run["X"][[0, -1]], [1, 53])


@pytest.mark.parametrize("how", [{}, {"engine": "native"}, {"method": "gillespie", "seed": 1}])
def test_a_sweep_reads_initial_values_at_its_own_start(how):
    runs = model_of(CENSUS).sweep({"share": [0.1, 0.5]}, start=50, until=60, **how)
    assert runs["I"][:, 0] == pytest.approx([150, 750])


def test_a_fit_reads_initial_values_at_its_own_start(folder):
    (folder / "seen.csv").write_text("t,seen\n55,290\n60,310\n")
    fit = model_of(CENSUS + "observe seen ~ normal(I, 10) | estimate share in 0..1").fit("seen.csv", start=50)
    assert fit.estimates["share"].value == pytest.approx(0.2, rel=1e-4)


def test_a_sum_that_starts_at_an_input_is_not_conserved_by_following_it():
    text = "let pop = linear(0: 10, 5: 20) | compartment X = pop | -> X : pop | X -> : X | conserve X"
    assert only_error(text).code == "E301"


def test_the_textbook_form_reads_a_let_at_the_start():
    assert model_of("pop = linear(0: 10, 5: 20) | X(0) = 0.5*pop(0) + round(0) | X' = 1").simulate(until=1)["X"][0] == 5
