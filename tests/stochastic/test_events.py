import re

import numpy as np
import pytest
from pytest import approx

from compartmentc import ModelWarning, OptionError, SimulationError
from compartmentc.solvers.jumps import driver
from tests.helpers import command, lines, model_of

WAYS = [{"method": "gillespie"}, {"method": "tau", "dt": 0.05}]
in_each_way = pytest.mark.parametrize(
    "how",
    [{**way, "engine": engine, "seed": 3} for way in WAYS for engine in ("python", "native")],
    ids=lambda how: f"{how['method']}-{how['engine']}",
)


@in_each_way
def test_a_move_is_whole_and_right_on_average(how):
    model = model_of("group g = a, b, c | compartment S[g] = 7, V[g] | at 1 : S -> V : 0.2*S")
    runs = model.simulate(times=[0.5, 1, 2], runs=400, **how)
    assert (runs["V"][:, 0] == 0).all()
    assert set(runs["V"][:, 1:].ravel()) == {1, 2}
    assert set(runs["sum(V)"][:, 1]) == {4, 5}
    assert runs["V"][:, 1].mean(axis=0) == approx(1.4, abs=0.1)
    assert (runs["S + V"] == 7).all()


@in_each_way
def test_assignments_keep_a_whole_total(how):
    runs = model_of("compartment S = 7, R | at 1 : S = S/2; R = R + S/2").simulate(until=1, runs=30, **how)
    assert set(runs["S"][:, -1]) == {3, 4}
    assert (runs["S + R"] == 7).all()


@in_each_way
def test_a_move_takes_what_is_there(how):
    with pytest.warns(ModelWarning, match="moves 3 instead of 9"):
        runs = model_of("compartment A = 7, B | at 1 : 2 A -> B : 9").simulate(until=2, runs=3, **how)
    assert runs["A"][:, -1].tolist() == [1, 1, 1]


@in_each_way
def test_a_condition_fires_each_time_it_turns_true(how):
    model = model_of("compartment N, D | variable n | arrive: -> N : 3 | when N >= 2 : N -> D : N; n = n + 1")
    runs = model.simulate(until=10, runs=20, **how)
    assert runs["N"].max() == 1
    assert np.array_equal(runs["N + D"], runs["cumulative(arrive)"])
    assert how["method"] == "tau" or np.array_equal(runs["D"], 2 * runs["n"])


@pytest.mark.parametrize("engine", ["python", "native"])
@pytest.mark.parametrize(
    ("condition", "time"),
    [
        ("x > 0.5", np.log(2)),
        ("t > 1.25", 1.25),
        ("N*sin(t) > 4.999", np.arcsin(4.999 / 5)),
        ("t^2 > N and N > 0", 5**0.5),
    ],
)
def test_a_condition_that_turns_true_between_events(condition, time, engine):
    text = "compartment N = 5, M | variable x, at_time | dx/dt = 1 - x | N -> : 0*N | -> M : 1"
    runs = model_of(f"{text} | when {condition} : at_time = t").simulate(
        until=3, method="gillespie", seed=1, runs=2, engine=engine
    )
    assert runs["at_time"][:, -1] == approx(time, rel=1e-6)


@in_each_way
def test_a_run_ends_at_once_when_nothing_can_happen(how):
    """Step by step, this would take hours."""
    runs = model_of("compartment I = 5, R | I -> R : I | at 2e8 : R -> I : 2").simulate(until=4e8, every=1e8, **how)
    assert runs["R"].tolist() == [[0, 5, 3, 5, 5]]


@in_each_way
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("compartment S = 9, I | spread: S -> I : -S", "E510.*`spread` is negative at t = 0"),
        ("compartment S = 9, I | spread: S -> I : 1e-3*(2 - t)*S", "E510.*`spread` is negative at t = 2"),
        ("compartment S = 9, I | spread: S -> I : 1e-3*(0.9 + sin(t))*S", "E510.*`spread` is negative at t = 4"),
        ("compartment N | grow: -> N : 9*(2.5 - N)", "E510.*`grow` is negative"),
        ("compartment S = 3, V | jab: S -> V : 30", "E511.*`jab` would take `S` below zero"),
        ("group g = a, b | compartment S[g] = [999, 3] | S -> : 30", r"E511.*`S_out\[b\]` would take `S\[b\]`"),
        ("compartment S = 9 | S -> : 1e-3*sqrt(2 - t)*S", r"E503.*`S_out` is not a number \(NaN\) at t = 2"),
        ("compartment S = 9 | parameter k = 0 | S -> : S/k", "E503.*`S_out` is infinite"),
        ("compartment S = 9 | at 1 : S = -1", "E507.*sets a compartment to -1"),
        ("compartment A = 1 | when A > 0 : A = 0 | when A < 1 : A = 1", "E506"),
        ("compartment A | variable x = 1 | dx/dt = x^2 | -> A : 1", "E504.*`x` blows up"),
    ],
)
def test_faults_name_their_cause(text, expected, how):
    with pytest.raises(SimulationError, match=expected):
        model_of(text).simulate(until=6, runs=2, **how)


@in_each_way
def test_a_rate_that_is_negative_only_by_rounding(how):
    model = model_of("compartment I = 20, D | parameter a = 0.8, b = 0.2 | I -> : I | I -> D : (1 - a - b)*I")
    assert model.simulate(until=99, every=99, **how)["I + D"][0, -1] == 0


@in_each_way
def test_a_start_must_be_whole_but_for_rounding(how):
    model = model_of("parameter share = 0.07 | compartment S = 100*share | S -> : S")
    assert model.simulate(until=1, **how)["S"][0, 0] == 7
    with pytest.raises(OptionError, match=r"`S` starts at 7\.5"):
        model.simulate({"share": 0.075}, until=1, **how)


def test_an_explosion_is_stopped(monkeypatch):
    monkeypatch.setattr(driver, "MOST_EVENTS", 10_000)
    model = model_of("compartment N = 10 | -> N : N")
    with pytest.raises(SimulationError, match=r"(?s)limit of .* events.*tau"):
        model.simulate(until=100, method="gillespie")
    with pytest.raises(SimulationError, match="`N` blows up"):
        model.simulate(until=100, method="tau", dt=0.1)


@in_each_way
def test_a_counter_in_the_equations_moves_with_the_infections(how):
    model = model_of("compartment S = 99, I = 1, C | dC/dt = 0.003*S*I | dS/dt = -0.003*S*I | dI/dt = 0.003*S*I")
    runs = model.simulate(until=20, every=5, runs=20, **how)
    assert (runs["S + I"] == 100).all()
    assert (runs["S + C"] == 99).all()
    assert np.array_equal(runs["cumulative(to_I)"], runs["C"])
    assert runs["C"].max() > 50


def test_early_extinction_does_not_grow_with_the_run(folder):
    sirs = "compartment S = 995, I = 5, R | S -> I : 0.4*S*I/1000 | I -> R : 0.2*I | R -> S : 0.015*R"
    (folder / "m.epi").write_text(lines(sirs))
    out = command("run m.epi --method gillespie --runs 400 --seed 1 --until 3000").out
    assert float(re.search(r"before 100 new infections: ([\d.]+)%", out)[1]) == approx(100 * 0.5**5, abs=2.5)


def test_a_condition_cannot_die_out():
    with pytest.raises(OptionError, match="is a condition"):
        model_of("compartment I = 1 | I -> : I").simulate(method="gillespie", until=1).extinction("I == 0")


def test_each_scenario_has_its_own_band():
    runs = model_of("compartment I = 50 | parameter g | I -> : g*I").sweep(
        {"g": [0, 9]}, method="gillespie", until=5, runs=60
    )
    assert [line.get_ydata()[-1] for line in runs.plot().lines[:2]] == [50, 0]
