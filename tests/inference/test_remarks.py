"""What a fit says of its own weaknesses."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal, stats

from compartmentc.inference.remarks import serial_correlation
from compartmentc.views.fit_text import as_json
from tests.helpers import model_of

LEVEL = "compartment X = 1 | X -> : X | parameter m = 1, s = 1 | "
T = np.arange(1, 201)


def test_correlated_residuals():
    model = model_of(LEVEL + "observe y ~ normal(m, s) | estimate m, s")
    errors = np.random.default_rng(0).standard_normal(len(T))
    assert not model.fit({"t": T, "y": 50 + errors}, intervals=False).notes
    y = 50 + signal.lfilter([1], [1, -0.8], errors)
    [note] = model.fit({"t": T, "y": y}, intervals=False).notes
    gaps = y - y.mean()
    assert f"`y` ({gaps[1:] @ gaps[:-1] / (gaps @ gaps):.2f}) are correlated" in note


@pytest.mark.parametrize("count", [10, 30, 100])
@pytest.mark.parametrize("peak", [0.3, 3, 300])
def test_independent_counts_seldom_raise_an_alarm(count, peak):
    rows, random = np.arange(count), np.random.default_rng(0)
    mean = peak * np.exp(-((6 * (rows / count - 0.5)) ** 2) / 2)
    residuals = (random.negative_binomial(2, 2 / (2 + mean), (1000, count)) - mean) / np.sqrt(mean + mean**2 / 2)
    assert np.mean([serial_correlation(rows, each, 0.01) is not None for each in residuals]) <= 0.02


def test_made_up_data_with_no_scatter_raise_no_alarm():
    assert serial_correlation(T, 1e-3 * np.sin(T / 20), 0.01) is None


def test_constants_are_not_listed_but_keep_their_keys():
    model = model_of(LEVEL + "let twice = 2*m | let known = 3*s | observe y ~ poisson(m) | estimate m")
    fit = model.fit({"t": [1, 2], "y": [4, 6]})
    assert "twice" in str(fit)
    assert "known" not in str(fit)
    assert as_json(fit._outcome)["estimates"]["known"] == {"value": 3, "low": 3, "high": 3, "constant": True}


def test_a_noise_is_held_at_its_mean():
    spec = "compartment X = 100 | parameter k = 1 | noise w ~ gamma(0.1) | X -> : k*w*X | observe y ~ poisson(X)"
    [note] = model_of(spec + " | estimate k").fit({"t": [1, 2], "y": [60, 37]}, intervals=False).notes
    assert "noise in `w` at its mean" in note


def test_the_intervals_of_a_regression_are_students():
    t, y = np.arange(1.0, 8), np.array([3.1, 4.4, 4.1, 6.3, 5.9, 8.2, 7.7])
    model = model_of(LEVEL + "parameter b = 1 | observe y ~ normal(m + b*t, s) | estimate m in -inf..inf, b, s")
    found, exact = model.fit({"t": t, "y": y}).estimates["b"], stats.linregress(t, y)
    assert (found.low, found.high) == approx(stats.t(5, exact.slope, exact.stderr).interval(0.95), rel=1e-3)
