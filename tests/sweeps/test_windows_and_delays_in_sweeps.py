"""`incidence` over a window and after a delay, in many runs."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from compartmentc import CompartmentcError
from tests.helpers import model_of

DECAY = "compartment X = 1000 | parameter k = 0.3, a = 3, w = 2 | onset: X -> : k*X"
LATE = "cumulative(onset, delay = gamma(a, k))"


def test_each_run_has_its_own_window_and_delay():
    """An exponential stay and a gamma delay with the same rate add up to a gamma with one more stage."""
    k, a, w = np.array([[0.3, 0.3, 0.3, 2, 90], [3, 0.5, 3, 3, 7.5], [1, 1, 2.25, 0.1, 20]])
    model, values = model_of(DECAY), {"k": k, "a": a, "w": w}
    runs = model.sweep(values, until=10, every=1)
    t, (k, a, w) = runs.t, (each[:, np.newaxis] for each in (k, a, w))
    expected = 1000 * stats.gamma.cdf(t, a + 1, scale=1 / k)
    assert runs[LATE] == approx(expected, rel=1e-6)
    moved = 1000 * (np.exp(-k * np.maximum(t - w, 0)) - np.exp(-k * t))
    assert runs["incidence(onset, w)"] == approx(moved, rel=1e-6, abs=1e-9)
    summaries = model.sweep(values, until=10, every=1, keep="summary", columns=LATE)
    assert summaries.summary(LATE).final == approx(expected[:, -1], rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*W515")
def test_a_failed_run_and_a_wrong_argument_spoil_no_other():
    model = model_of("compartment X = 1000 | parameter k = 0.3, a = 3, c = 1 | onset: X -> : k*X*sqrt(c)")
    runs = model.sweep({"c": [1, -1, 1], "a": [3, 3, -1]}, until=5, every=1)
    with pytest.warns(Warning, match="W514"):
        found = runs[LATE]
    assert found[0] == approx(1000 * stats.gamma.cdf(runs.t, 4, scale=1 / 0.3), rel=1e-6)
    assert np.isnan(found[1:]).all()


def test_stochastic_runs_count_their_own_moves():
    runs = model_of(DECAY).simulate(method="gillespie", runs=5, seed=1, until=6, every=0.1)
    left = np.pad(runs["X"], ((0, 0), (30, 0)), constant_values=1000)
    assert (runs["incidence(onset, 2.3, delay = 0.7)"] == left[:, :-30] - left[:, 23:-7]).all()
    for column, words in ((LATE, "draws no delay"), ("incidence(onset, 0.25)", "an `every` that divides")):
        with pytest.raises(CompartmentcError, match=words):
            runs[column]
