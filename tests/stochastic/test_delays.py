"""Each mean is within four standard errors of its closed form."""

import math

import numpy as np
import pytest

import compartmentc
from tests.helpers import long_steps, model_of
from tests.simulation.test_delays import delayed_decay

COUNTING = [{"method": "gillespie"}, {"method": "tau", "dt": 0.01}]
on_each_method = pytest.mark.parametrize("how", COUNTING, ids=lambda how: how["method"])


def runs_of(text, how, runs=2000, **options):
    return model_of(text).simulate(runs=runs, seed=3, engine="native", **how, **options)


def assert_binomial(counts, trials, chance, slack=0.0):
    variance = trials * chance * (1 - chance)
    assert counts.mean() == pytest.approx(trials * chance, abs=4 * math.sqrt(variance / len(counts)) + slack)
    assert counts.var() == pytest.approx(variance, rel=0.14)


def assert_poisson(counts, mean, slack=0.0):
    assert_binomial(counts, 1e12, mean / 1e12, slack)


@on_each_method
def test_each_cohort_is_thinned_by_chance_and_leaves_at_its_time(how):
    runs = runs_of(
        "compartment Egg = 1000, Adult | hatch: Egg -> Adult : after exactly 5 | Egg -> : 0.4*Egg"
        " | at 2 : -> Egg : 300",
        how,
        times=[4.99, 5, 6.99, 7, 9],
    )
    hatched = runs["incidence(hatch)"]
    assert not hatched[:, [0, 2, 4]].any()
    assert_binomial(hatched[:, 1], 1000, math.exp(-2))
    assert_binomial(hatched[:, 3], 300, math.exp(-2))
    assert abs(np.corrcoef(hatched[:, 1], hatched[:, 3])[0, 1]) < 0.09
    assert not runs["Egg"][:, -1].any()


@long_steps
@pytest.mark.parametrize("how", [*COUNTING, {"method": "tau", "dt": 0.07}], ids=str)
def test_a_chain_with_a_branch_holds_poisson_numbers(how):
    runs = runs_of(
        "group g = a, b | parameter stay[g] = [0.05, 1.5] | compartment E[g], I[g], A[g], R | -> E : 20"
        " | E -> I with 0.25 or A : after exactly stay | I -> R : after exactly 2",
        how,
        times=[7],
    )
    for k, stay in enumerate([0.05, 1.5]):
        assert_poisson(runs["E"][:, 0, k], 20 * stay)
        assert_poisson(runs["I"][:, 0, k], 10)
        assert_poisson(runs["A"][:, 0, k], 15 * (7 - stay))


@on_each_method
def test_many_who_come_and_go_are_taken_evenly(how):
    runs = runs_of("compartment X, Y | -> X : 300 | X -> Y : after exactly 1 | X -> : 3*X", how, 1000, times=[4])
    assert_poisson(runs["Y"][:, 0], 900 * math.exp(-3))


@on_each_method
def test_a_lagged_rate(how):
    runs = runs_of(
        "compartment X = 40, Y | X -> : 0.5*X | -> Y : X(t - 2) | let was = X(t - 2)", how, times=[1, 2, 3, 5]
    )
    assert runs["was"][:, 2].tolist() == runs["X"][:, 0].tolist()
    assert_poisson(runs["Y"][:, 1], 80)
    assert runs["Y"][:, 3].mean() == pytest.approx(80 + 80 * -math.expm1(-1.5), abs=1.4)


@on_each_method
def test_an_event_waits(how):
    runs = runs_of(
        "compartment X = 20 | variable seen, fired | X -> : X | when X < 10 : seen = t"
        " | when X < 10 after 3 : fired = t",
        how,
        50,
        times=[9],
    )
    assert runs["fired - seen"] == pytest.approx(3)


@pytest.mark.parametrize("how", [{}, *COUNTING, {"method": "sde", "dt": 0.125}], ids=str)
def test_cells_divide_after_an_exact_time(how):
    noise = "noise w ~ gamma(0.1) | variable v | v' = w | " * (how.get("method") == "sde")
    model = model_of(noise + "compartment X = 3 | X -> 2 X : after exactly 1.5")
    assert model.simulate(until=5, every=1, **how)["X"].ravel().tolist() == [3, 3, 6, 12, 12, 24]


@on_each_method
def test_the_engines_draw_the_same_runs_and_keep_the_total(how):
    model = model_of(
        "compartment S = 95, I = 5, R | S -> I : 0.01*S*I(t - 0.5) | I -> R with 0.9 or S : after exactly 2"
        " | I -> R : 0.1*I"
    )
    one, other = (model.simulate(until=8, every=1, runs=3, seed=1, engine=each, **how) for each in ("python", "native"))
    assert one["I"].tolist() == other["I"].tolist()
    assert (one["S + I + R"] == 100).all()


def test_a_diffusion_with_a_lag_has_the_mean_of_its_equation():
    text = "noise w ~ normal(0.2) | variable x = 1 | x' = -x(t - 1) + w"
    x = runs_of(text, {"method": "sde", "dt": 0.002}, times=[1, 3])["x"]
    assert x.mean(axis=0) == pytest.approx([0, delayed_decay(3, 1)], abs=0.025)
    assert x[:, 0].std() == pytest.approx(0.2, rel=0.07)


def test_gamma_noise_thins_an_exact_stay():
    text = "noise w ~ gamma(0.4) | compartment X, Y | -> X : 100 | X -> Y : after exactly 2 | X -> : 0.1*w*X"
    runs = runs_of(text, {"method": "sde", "dt": 0.013}, 500, times=[12])
    # Each of Euler's steps keeps 1 - 0.1*G, and they are independent.
    assert runs["Y"].mean() == pytest.approx(1000 * math.exp(-0.2), rel=0.004)


@pytest.mark.parametrize(
    ("text", "how", "words"),
    [
        ("variable v | v' = 1 | -> X : v(t - 1)", {"method": "gillespie"}, "keeps no history of `v`"),
        ("X -> : after exactly 1", {"method": "langevin", "dt": 0.1}, "cannot follow `after exactly`"),
        ("noise w ~ normal(1) | -> X : 1 + w | X -> : after exactly 1", {"method": "sde", "dt": 0.1}, "normal noise"),
    ],
)
def test_what_a_method_cannot_follow_is_named(text, how, words):
    with pytest.raises(compartmentc.OptionError, match=words):
        model_of("compartment X = 5 | " + text).simulate(until=2, **how)


def test_an_exact_stay_has_no_rate_in_a_stochastic_run():
    with pytest.raises(compartmentc.OptionError, match="incidence"):
        runs_of("compartment X = 5 | out: X -> : after exactly 1", COUNTING[0], 1, until=2)["out"]
