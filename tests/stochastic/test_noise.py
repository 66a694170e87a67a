"""Seeded runs with noise, beside closed forms."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from compartmentc import ModelWarning
from tests.helpers import long_steps, model_of
from tests.stochastic.test_exact_results import assert_moments

BROWNIAN = "parameter r = 1, s = 0.3 | noise w ~ normal(s) | variable x = 1 | dx/dt = r*x + x*w"
with_noise = pytest.mark.parametrize("method", ["sde", "tau"])


def ends(model, values=None, **options):
    runs = model.simulate(values, **{"times": [1], "seed": 1, "engine": "native", "runs": 20_000, **options})
    return lambda column: runs[column][:, -1]


def test_sde_has_weak_order_one():
    model, steps = model_of(BROWNIAN), np.array([1 / 8, 1 / 16, 1 / 32])
    samples = [ends(model, method="sde", dt=dt, runs=300_000)("x") for dt in steps]
    errors = [[math.e - x.mean(), math.exp(2 + 0.3**2) - (x * x).mean()] for x in samples]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == approx([1, 1], abs=0.15)


@with_noise
def test_a_variable_follows_ito(method):
    """In Stratonovich's sense the mean would be exp(1/8)."""
    x = ends(model_of(BROWNIAN), {"r": 0, "s": 0.5}, method=method, dt=0.02)("x")
    assert_moments(x, 1, (1 + 0.25 * 0.02) ** 50 - 1)


@with_noise
def test_the_draws_have_their_distributions_and_are_independent(method):
    model = model_of(
        "group k = 1..6 | parameter sd[k] = [0.001, 0.5, 1, 1.2, 2.5, 0] | noise g[k] ~ gamma(sd), w[k] ~ normal(sd)"
        " | noise z ~ normal(2) | variable G[k], W[k], Z, again | G' = g | W' = w | Z' = z | again' = 3*z"
    )
    end = ends(model, method=method, dt=1)
    for k, sd in enumerate([0.001, 0.5, 1, 1.2, 2.5]):
        # Under tau a variable is the mean plus a kick, so the smallest draws are lost in rounding.
        shares = stats.gamma(sd**-2, scale=sd**2).cdf(end("G")[:, k])
        assert stats.chisquare(np.histogram(shares, np.linspace(0, 1, 21))[0]).pvalue > 1e-3
        assert stats.kstest(end("W")[:, k], stats.norm(0, sd).cdf).pvalue > 1e-3
    assert (end("G")[:, 5], end("W")[:, 5]) == (approx(1, abs=1e-14), approx(0))
    assert end("again") == approx(3 * end("Z"))
    draws = np.column_stack([end("G")[:, :5], end("W")[:, :5], end("Z")])
    for values in (draws, np.abs(draws)):
        assert np.corrcoef(values.T) == approx(np.eye(11), abs=0.03)


def test_gamma_noise_of_a_tiny_shape_adds_up_to_a_gamma_process():
    model = model_of("noise w ~ gamma(1.5) | variable x | x' = w")
    assert stats.kstest(ends(model, method="sde", dt=0.002)("x"), stats.gamma(1 / 2.25, scale=2.25).cdf).pvalue > 1e-3


@long_steps
def test_gamma_noise_under_tau_is_exact_for_a_death_process():
    """The chance of surviving is exp(-k*G), whose moments are the Laplace transform of the gamma distribution."""
    left = ends(model_of("noise w ~ gamma(0.6) | compartment X = 500 | X -> : 0.8*w*X"), method="tau", dt=0.25)("X")
    one, two = ((1 + n * 0.8 * 0.36) ** (-1 / 0.36) for n in (1, 2))
    assert_moments(left, 500 * one, 500 * (one - two) + 500**2 * (two - one**2))


@pytest.mark.parametrize(
    "flows",
    [
        "X -> Y : (0.5 + w)*X",
        "X' = -0.5*X - w*X | Y' = 0.5*X + w*X",
        "let k = 1 - w - 0.5 | X' = -k*X | Y' = k*X",
    ],
)
@pytest.mark.parametrize("method", ["tau", "langevin"])
def test_normal_noise_runs_a_flow_either_way_and_keeps_its_mean(flows, method):
    """In two steps of five the rate is negative."""
    model = model_of(f"noise w ~ normal(0.3) | compartment X = 1e6, Y = 1e7 | {flows}")
    end = ends(model, method=method, dt=0.02, runs=10_000)
    kept = math.exp(-0.01) if method == "tau" else 0.99
    assert_moments(end("X") / 1e6, kept**50, (kept**2 + 0.09 * 0.02) ** 50 - kept**100)
    assert end("X + Y") == approx(1.1e7, rel=1e-13)
    assert (end("X") % 1 == 0).all() == (method == "tau")


def test_weak_normal_noise_under_tau_leaves_a_death_process_as_it_is():
    model = model_of("noise w ~ normal(0.02) | compartment X = 3, Y | X -> Y : (1 + w)*X")
    runs = model.simulate(method="tau", dt=0.05, until=1, runs=20_000, seed=1, engine="native")
    assert_moments(runs["X"][:, -1], 3 / math.e, 3 / math.e * (1 - 1 / math.e))
    assert np.diff(runs["X"]).max() == 0


def test_langevin_has_the_variance_of_each_flow():
    """Births and deaths add their variances. A term that runs backwards has that of its size."""
    model = model_of(
        "compartment N = 1000, B = 1000, F = 1000 | variable v = -3 | -> N : 300 | N -> : 200 | B' = 100*v"
        " | -> 0.5 F : 400"
    )
    end = ends(model, method="langevin", dt=0.1)
    assert_moments(end("N"), 1100, 500)
    assert_moments(end("B"), 700, 300)
    assert_moments(end("F"), 1200, 100)
    assert end("v") == approx(-3)


def test_langevin_draws_each_stage_and_each_end_of_a_branch():
    model = model_of("compartment E = 10000, I, A | E -> I with 0.3 or A : after 1 in 2 stages")
    end, share = ends(model, method="langevin", dt=0.001, runs=3000), 0.3 * stats.gamma(2, scale=0.5).cdf(1)
    assert end("I").mean() == approx(10000 * share, rel=0.003)
    assert end("I").var() == approx(10000 * share * (1 - share), rel=0.1)
    assert end("E + I + A") == approx(10000, rel=1e-13)


def test_under_langevin_a_flow_reads_the_rate_of_another_without_its_noise():
    model = model_of("compartment X | variable c | f: -> X : 1e4 | c' = f")
    assert ends(model, method="langevin", dt=0.1, runs=20)("c") == approx(1e4)


@with_noise
def test_a_step_that_is_split_has_the_noise_of_its_own_length(method):
    model = model_of(
        "noise w ~ normal(1), g ~ gamma(1) | variable x, y, z | x' = w*(t < 0.1) | y' = g*(t > 0.7) | z' = w"
        " | at 0.45 : z = 0"
    )
    end = ends(model, method=method, dt=0.8)
    assert_moments(end("x"), 0, 0.1)
    assert_moments(end("y"), 0.3, 0.3)
    assert_moments(end("z"), 0, 0.55)


@with_noise
def test_an_sd_may_follow_time_and_the_state(method):
    model = model_of(
        "variable x, y, s = 1 | noise v ~ normal(steps(0: 1, 0.5: 3)), w ~ normal(s) | x' = v | y' = w | at 0.5 : s = 0"
    )
    end = ends(model, method=method, dt=0.25)
    assert_moments(end("x"), 0, 5)
    assert_moments(end("y"), 0, 0.5)


def test_sde_without_noise_is_euler_and_says_so():
    model = model_of(
        "compartment S = 0.99, I = 0.01 | f: S -> I : steps(0: 2, 1.25: 1)*S*I | I -> : 0.3*I | at 2.1 : S -> I : S/7"
    )
    options = {"until": 5, "every": 0.13, "dt": 0.2}
    with pytest.warns(ModelWarning, match="Euler"):
        runs = model.simulate(method="sde", **options)
    euler = model.simulate(method="euler", **options)
    for column in ("S", "I", "incidence(f)"):
        assert runs[column][0] == approx(euler[column], rel=1e-11)
