"""`incidence` over a window and after a delay, against closed forms and quadrature."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from scipy.special import roots_legendre

from compartmentc import CompartmentcError
from tests.helpers import model_of, on_each_back_end

DECAY = "compartment X = 1000 | parameter k = 0.3, a = 3, b = 0.6 | onset: X -> : k*X"
ROWS = {"daily": np.arange(31.0), "uneven": np.array([0.013, 1.7, 2.0, np.pi, 11.9, 30.0]), "one": np.array([30.0])}
GAUSS = roots_legendre(400)
DELAYS = {
    "gamma(3, 0.6)": stats.gamma(3, scale=1 / 0.6),
    "gamma(0.1, 0.05)": stats.gamma(0.1, scale=20),
    "gamma(0.7, 500)": stats.gamma(0.7, scale=0.002),
    "gamma(1e6, 4e5)": stats.gamma(1e6, scale=1 / 4e5),
    "lognormal(5, 0.5)": stats.lognorm(0.5, scale=5),
    "lognormal(2, 3)": stats.lognorm(3, scale=2),
    "lognormal(1.234, 1e-4)": stats.lognorm(1e-4, scale=1.234),
}


def decayed(t, k=0.3):
    return -1000 * np.expm1(-k * np.maximum(t, 0))


def counted_by(t, moved_by, delay, breaks=()):
    """The mean of `moved_by(t - delay)`, over the quantiles of the delay."""
    ends = delay.cdf(np.unique([0, max(t, 0), *(t - each for each in breaks if each < t)]))
    u, weights = GAUSS
    # The substitution flattens both ends, where the quantiles are steep.
    share, slope = (1 + np.tanh(4 * np.sinh(2 * u))) / 2, 4 * np.cosh(2 * u) / np.cosh(4 * np.sinh(2 * u)) ** 2
    return sum(
        (b - a) * (weights * slope) @ moved_by(t - delay.ppf(a + (b - a) * share)) for a, b in pairwise(ends) if a < b
    )


def counted(t, moved_by, delay, breaks=()):
    return np.array([counted_by(each, moved_by, delay, breaks) for each in t])


@pytest.fixture(scope="module")
def decay():
    return model_of(DECAY)


@pytest.mark.parametrize("rows", ROWS)
def test_windows_and_fixed_delays_are_exact(decay, rows):
    t = ROWS[rows]
    result = decay.simulate(times=t)
    assert result["incidence(onset, 7)"] == approx(decayed(t) - decayed(t - 7), rel=1e-6)
    assert result["incidence(onset, 0.3, delay = 1/b)"] == approx(
        decayed(t - 5 / 3) - decayed(t - 5 / 3 - 0.3), rel=1e-6
    )
    assert result["incidence(onset, delay = 1.9)"] == approx(np.diff(decayed(t - 1.9), prepend=0), rel=1e-6)
    assert result["cumulative(onset, delay = 0)"] == approx(decayed(t), rel=1e-6)


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("delay", DELAYS)
def test_random_delays_whatever_the_rows(decay, rows, delay):
    t = ROWS[rows]
    result, total = decay.simulate(times=t), counted(t, decayed, DELAYS[delay])
    assert result[f"incidence(onset, delay = {delay})"] == approx(np.diff(total, prepend=0), rel=2e-6, abs=1e-7)
    assert result[f"cumulative(onset, delay = {delay})"] == approx(total, rel=2e-6, abs=1e-7)
    earlier = counted(t - 2.5, decayed, DELAYS[delay])
    assert result[f"incidence(onset, 2.5, delay = {delay})"] == approx(total - earlier, rel=2e-6, abs=1e-7)


@on_each_back_end
def test_each_back_end(decay, how):
    t = np.arange(6.0)
    found = decay.simulate(times=t, **how)["cumulative(onset, delay = gamma(a, b))"]
    assert found == approx(counted(t, decayed, DELAYS["gamma(3, 0.6)"]), rel=1e-5)


def test_small_counts_keep_their_digits_in_both_tails(decay):
    """An exponential stay and a gamma delay with the same rate add up to a gamma with one more stage."""
    t, total = np.arange(121.0), stats.gamma(21, scale=2)
    found = decay.simulate({"k": 0.5}, times=t)["incidence(onset, delay = gamma(20, 0.5))"][1:]
    expected = 1000 * np.where(t[1:] < 40, np.diff(total.cdf(t)), -np.diff(total.sf(t)))
    assert expected[2] < 1e-12 and found[2:] == approx(expected[2:], rel=1e-5, abs=0)


def test_an_epidemic_that_is_over_between_two_rows():
    model = model_of("compartment S = 1e6 - 1, I = 1 | infection: S -> I : 40*S*I/1e6")
    t, delay = np.array([0.2, 1, 7, 14, 1000]), stats.gamma(2)

    def rate(s):
        return 40 * 1e6 / 4 / np.cosh(20 * s - np.log(1e6 - 1) / 2) ** 2

    expected = [quad(lambda s, end=end: rate(s) * delay.cdf(end - s), 0, min(end, 2), limit=200)[0] for end in t]
    assert model.simulate(times=t)["cumulative(infection, delay = gamma(2, 1))"] == approx(expected, rel=1e-6)


@pytest.mark.parametrize("when", [2.0, 2.3, 7 / 3])
@pytest.mark.parametrize("delay", ["gamma(3, 0.6)", "gamma(0.1, 0.05)", "lognormal(1.234, 1e-4)"])
def test_a_flow_that_an_event_starts_and_a_cohort_that_leaves_together(when, delay):
    model = model_of(
        f"compartment X, W = 50, Y = 1000 | onset: X -> : 0.3*X | at {when}: Y -> X : 1000"
        f" | done: W -> : after exactly {when}"
    )
    t = np.arange(9.0)
    result, expected = model.simulate(times=t), counted(t - when, decayed, DELAYS[delay])
    assert result[f"cumulative(onset, delay = {delay})"] == approx(expected, rel=1e-6, abs=1e-6)
    assert result[f"cumulative(done, delay = {delay})"] == approx(50 * DELAYS[delay].cdf(t - when), abs=1e-6)
    assert result["incidence(done, 3, delay = 1)"] == approx(50.0 * ((t - 4 < when) & (when <= t - 1)))


def test_groups_stages_and_a_later_start():
    model = model_of(
        "time in days | group age = young, old | compartment X[age] = [1000, 500], Y = 10 | parameter b[age] = [0.6, 2]"
        " | onset: X -> : 0.3*X | staged: Y -> : after 4 in 2 stages"
    )
    t = np.arange(8.0)
    result = model.simulate(start=1950, times=1950 + t)
    each = np.column_stack([counted(t, decayed, stats.gamma(3, scale=1 / b)) * n for b, n in ((0.6, 1), (2, 0.5))])
    assert result["cumulative(onset, delay = gamma(3, b))"] == approx(each, rel=1e-6)
    assert result["cumulative(onset[old], delay = gamma(3, b[old]))"] == approx(each[:, 1], rel=1e-6)
    assert result["sum(cumulative(onset[a], delay = gamma(3, b[a])) for a in age)"] == approx(each.sum(1), rel=1e-6)
    assert result["incidence(sum(onset), 1 week)"] == approx(1.5 * decayed(t), rel=1e-6)
    staged = 10 * stats.gamma(5, scale=2).cdf(t)
    assert result["cumulative(staged, delay = gamma(3, 0.5))"] == approx(staged, rel=1e-6)


def test_a_stored_result_can_still_count(decay):
    t = np.arange(5.0)
    result = pickle.loads(pickle.dumps(decay.simulate(times=t)))
    assert result["incidence(onset, 1.5)"] == approx(decayed(t) - decayed(t - 1.5), rel=1e-6)


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("incidence(onset, 0)", "must be above 0, not 0"),
        ("incidence(onset, k - 1)", "must be above 0, not -0.7"),
        ("incidence(onset, delay = -1)", "must be 0 or more"),
        ("incidence(onset, delay = gamma(-a, 1))", "the shape in"),
        ("incidence(onset, t)", "a window must be constant"),
        ("incidence(onset, cumulative(onset))", "a window must be constant"),
        ("incidence(onset, onset)", "join them with `+`"),
        ("incidence(onset, delay = gamma(3, X))", "a delay must be constant"),
        ("incidence(onset, delay = gamma(3))", "gamma(shape, rate)"),
        ("incidence(onset, delay = weibull(3, 1))", "not a distribution for a delay"),
        ("incidence(onset, gamma(3, 1))", "delay = gamma(3, 1)"),
        ("incidence(onset, lag = 3)", "one option, `delay`"),
        ("incidence(onset, 7, 3)", "a window and a delay"),
        ("incidence(delay = 3, onset)", "takes one flow"),
        ("cumulative(onset, 7)", "no window"),
        ("incidence(X, 7)", "takes a flow"),
    ],
)
def test_mistakes(decay, column, words):
    with pytest.raises(CompartmentcError) as caught:
        decay.simulate(until=3)[column]
    assert words in str(caught.value)
