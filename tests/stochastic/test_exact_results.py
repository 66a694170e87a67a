"""Seeded runs beside closed forms and master equations."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad, solve_ivp

from tests.helpers import SCHOOL, long_steps, model_of

GILLESPIE = {"method": "gillespie", "seed": 1, "engine": "native"}
TAU = {"method": "tau", "dt": 0.002, "seed": 1, "engine": "native"}
by_each_method = pytest.mark.parametrize("how", [GILLESPIE, TAU], ids=["gillespie", "tau"])
# A condition that never holds keeps a small model out of its own quick loop.
on_each_path = pytest.mark.parametrize("extra", ["", " | variable v | when v > 1 : v = 0"], ids=["small", "general"])


def assert_moments(sample, mean, variance):
    """Within four standard errors."""
    assert sample.mean() == approx(mean, abs=4 * math.sqrt(variance / len(sample)) + 1e-12)
    squares = (sample - mean) ** 2
    assert squares.mean() == approx(variance, abs=4 * squares.std() / math.sqrt(len(sample)) + 1e-12)


def assert_follows(sample, chances):
    counts, expected = np.bincount(sample.astype(int), minlength=len(chances)), len(sample) * np.array(chances)
    is_common = expected > 10
    pooled = [[*each[is_common], each[~is_common].sum() + 1e-9] for each in (counts, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-3


@by_each_method
@on_each_path
def test_birth_and_death(how, extra):
    runs = model_of("compartment N = 20 | -> N : 0.9*N | N -> : 0.6*N" + extra).simulate(
        until=3, every=1, runs=5000, **how
    )
    for t in (1, 3):
        growth = math.exp(0.3 * t)
        assert_moments(runs["N"][:, t], 20 * growth, 20 * 1.5 / 0.3 * growth * (growth - 1))


@pytest.mark.parametrize("first", [1, 2, 4])
def test_early_extinction(first):
    model = model_of(f"compartment S = 5000, I = {first}, R | S -> I : 2*S*I/5000 | I -> R : I")
    runs = model.sweep(keep="summary", until=1000, runs=4000, **GILLESPIE)
    chance = 0.5**first
    assert_moments(runs.final_size() < 500, chance, chance * (1 - chance))
    assert runs.extinction() == 1


def final_size_chances(susceptible, infected, beta, gamma):
    """The master equation of the chain of events, solved in the order of its states."""
    reach = np.zeros((susceptible + 1, susceptible + infected + 2))
    reach[susceptible, infected] = 1
    for s in range(susceptible, -1, -1):
        for i in range(susceptible + infected - s, 0, -1):
            reach[s - 1, i + 1] += reach[s, i] * beta * s / (beta * s + gamma)
            reach[s, i - 1] += reach[s, i] * gamma / (beta * s + gamma)
    return reach[::-1, 0]


@by_each_method
@on_each_path
def test_the_final_size_of_a_small_epidemic(how, extra):
    model = model_of("compartment S = 14, I = 1, R | S -> I : 0.12*S*I | I -> R : I" + extra)
    runs = model.sweep(keep="summary", until=100, every=100, runs=6000, **how)
    assert_follows(runs.final_size(), final_size_chances(14, 1, 0.12, 1))


def test_the_mean_tends_to_the_equations_as_the_population_grows():
    model = model_of("parameter N | compartment S = 0.98*N, I = 0.02*N, R | S -> I : 2*S*I/N | I -> R : I")
    exact = solve_ivp(lambda t, y: [-2 * y[0] * y[1], 2 * y[0] * y[1] - y[1]], (0, 5), [0.98, 0.02], rtol=1e-10).y[
        0, -1
    ]
    errors = [
        abs(model.simulate({"N": size}, times=[5], runs=count, **GILLESPIE)["S/N"].mean() - exact)
        for size, count in ((50, 4000), (500, 4000), (50_000, 400))
    ]
    assert errors[0] > 5 * errors[1] > 25 * errors[2]
    assert errors[2] < 1e-3


def test_tau_tends_to_gillespie_as_the_step_shrinks():
    model, options = model_of(SCHOOL), {"times": [3], "runs": 8000, "seed": 2}
    exact = model.simulate({"I": 20}, method="gillespie", **options)["I"][:, 0]
    samples = [model.simulate({"I": 20}, method="tau", dt=dt, **options)["I"][:, 0] for dt in (0.5, 0.1, 0.02, 0.001)]
    errors = [stats.wasserstein_distance(exact, each) for each in samples]
    assert errors[0] > 3 * errors[1] > 6 * errors[2] > 6 * errors[3]
    assert stats.ks_2samp(exact, samples[-1]).pvalue > 1e-3


@long_steps
def test_exits_are_drawn_together_however_long_the_step():
    runs = model_of("compartment I = 1000, R, D, V | I -> R : I | I -> D : 3*I | I -> V : 0*I | -> V : 5").simulate(
        method="tau", dt=0.5, until=0.5, runs=4000, seed=1
    )
    for name, chance in {"I": math.exp(-2), "R": (1 - math.exp(-2)) / 4, "D": (1 - math.exp(-2)) * 3 / 4}.items():
        assert_moments(runs[name][:, -1], 1000 * chance, 1000 * chance * (1 - chance))
    assert_follows(runs["V"][:, -1], stats.poisson(2.5).pmf(np.arange(40)))
    assert (runs["I + R + D"] == 1000).all()


HAZARDS = {
    "0.02*t": lambda t: 0.02 * t,
    "0.1*(1 + cos(2*t))": lambda t: 0.1 * (1 + math.cos(2 * t)),
    "0.2*sin(t)^2": lambda t: 0.2 * math.sin(t) ** 2,
    "30*exp(-((t - 4)/0.01)^2)": lambda t: 30 * math.exp(-(((t - 4) / 0.01) ** 2)),
    "(50 if 4 <= t < 4.01 else 0)": lambda t: 50 * (4 <= t < 4.01),
    "linear(2: 0, 4: 0.3, 6: 0)": lambda t: np.interp(t, [2, 4, 6], [0, 0.3, 0]),
    "steps(0: 0, 4: 0.1)": lambda t: 0.1 * (t >= 4),
    "0.1*mod(t, 2)": lambda t: 0.1 * (t % 2),
    "max(0, t - 6)/(1 + t) + 0.01*sqrt(t)": lambda t: max(0, t - 6) / (1 + t) + 0.01 * math.sqrt(t),
    "0.001*(t*t - 8*t + 16)": lambda t: 0.001 * (t - 4) ** 2,
}


@pytest.mark.parametrize("hazard", HAZARDS)
def test_rates_that_vary_between_events(hazard):
    """Few individuals, so that the rate changes a lot from one event to the next."""
    runs = model_of(f"compartment S = 3 | S -> : ({hazard})*S").simulate(times=[5, 10], runs=6000, **GILLESPIE)
    for row, t in enumerate(runs.t):
        exposure = quad(HAZARDS[hazard], 0, t, points=[2, 3.95, 4, 4.01, 4.05, 6, 8], limit=200)[0]
        assert_follows(runs["S"][:, row], stats.binom(3, math.exp(-exposure)).pmf(range(4)))


@by_each_method
def test_stages_give_an_erlang_stay(how):
    model = model_of("compartment E = 50, I, D | E -> I : after 2 in 4 stages | E -> D : 0.1*E")
    chance = stats.gamma(4, scale=0.5).sf(1.5) * math.exp(-0.15)
    assert_moments(model.simulate(times=[1.5], runs=3000, **how)["E"][:, 0], 50 * chance, 50 * chance * (1 - chance))


@by_each_method
def test_groups_with_a_matrix_ageing_and_seasons(how):
    """The rates are linear, so the mean obeys the equations."""
    model = model_of(
        "group age = a, b, c | parameter C[age, age] = [[0.1, 0.5, 0], [0, 0.2, 0.3], [0.4, 0, 0]]"
        " | compartment X[age] = [30, 0, 5], D | -> X : (1 + sin(3*t)) * (C @ X) + sum(X[k]*t for k in age)/50"
        " | X[age] -> X[age + 1] : X | X -> D : [0.2, 0.1, t]*X"
    )
    C = np.array([[0.1, 0.5, 0], [0, 0.2, 0.3], [0.4, 0, 0]])

    def slope(t, x):
        births = (1 + math.sin(3 * t)) * C @ x + x.sum() * t / 50
        return births + np.array([-x[0], x[0] - x[1], x[1]]) - np.array([0.2, 0.1, t]) * x

    sample = model.simulate(times=[2], runs=3000, **how)["X"][:, 0]
    exact = solve_ivp(slope, (0, 2), [30, 0, 5], rtol=1e-9).y[:, -1]
    assert (np.abs(sample.mean(axis=0) - exact) < 4 * sample.std(axis=0) / math.sqrt(3000)).all()


@by_each_method
def test_a_flow_that_takes_two(how):
    runs = model_of("compartment A = 5, B | 2 A -> B : 0.05*A*(A - 1)").simulate(times=[1], runs=5000, **how)
    none, one = math.exp(-1), (math.exp(-0.3) - math.exp(-1)) / 0.7
    assert_follows(runs["B"][:, 0], [none, one, 1 - none - one])
    assert (runs["A + 2*B"] == 5).all()


@by_each_method
def test_a_variable_drives_a_rate_and_follows_a_count(how):
    model = model_of("compartment S = 4, N = 1 | variable x, age | dx/dt = 1 - x | dage/dt = N | S -> : x*S | N -> : N")
    runs = model.simulate(until=2, every=0.5, runs=3000, **how)
    assert runs["x"] == approx(np.tile(1 - np.exp(-runs.t), (3000, 1)), rel=1e-6)
    assert_follows(runs["S"][:, -1], stats.binom(4, math.exp(-1 - math.exp(-2))).pmf(range(5)))
    mean = 1 - math.exp(-2)
    assert_moments(runs["age"][:, -1], mean, 2 - 6 * math.exp(-2) - mean**2)


@by_each_method
def test_a_bracket_in_an_equation_is_immigration_and_death(how):
    runs = model_of("compartment N = 30 | dN/dt = 0.5*(10 - N)").simulate(times=[1], runs=3000, **how)
    chance = math.exp(-0.5)
    # The survivors are binomial, and the immigrants who are still alive are Poisson.
    assert_moments(runs["N"][:, 0], 10 + 20 * chance, 30 * chance * (1 - chance) + 10 * (1 - chance))


@by_each_method
def test_a_term_of_an_equation_runs_backwards_while_it_is_negative(how):
    runs = model_of("compartment N = 30 | dN/dt = log(0.5)*N").simulate(times=[1], runs=3000, **how)
    assert_moments(runs["N"][:, 0], 15, 7.5)
    model = model_of("compartment N = 30 | dN/dt = cos(t)*N/5")
    runs = model.simulate(until=5, every=1, runs=10, **how)
    assert np.array_equal(runs[f"cumulative({model.flows[0]})"], runs["N"] - 30)
