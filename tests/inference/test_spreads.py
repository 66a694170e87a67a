"""Estimated spreads of walks and pools, against restricted maximum likelihood worked out with dense matrices."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from compartmentc import ModelWarning
from tests.helpers import model_of

T = np.arange(1.0, 25)
WALK = (
    "group knot = 0..24 by 2 | parameter b[knot] = 0, step = 1, noise = 1 | compartment X = 1 | X -> : X"
    " | observe y ~ normal(linear(knot: b), noise) | estimate b ~ random_walk(step) in -inf..inf, step, noise"
)
POOL = (
    "group g = 1..6 | parameter b[g] = 1, centre = 1, spread = 1 | compartment X = 1 | X -> : X"
    " | observe y ~ lognormal(steps(1: b[1], 2: b[2], 3: b[3], 4: b[4], 5: b[5], 6: b[6]), 0.2)"
    " | estimate centre, spread, b ~ lognormal(centre, spread)"
)


def restricted_cost(y, covariance):
    """Of the differences of neighbours, which are free of the level."""
    differences = np.diff(np.eye(len(y)), axis=0)
    return -stats.multivariate_normal(cov=differences @ covariance @ differences.T).logpdf(differences @ y)


@pytest.mark.parametrize("guess", [1e-3, 30])
def test_a_walk_and_its_noise(guess):
    random, knots = np.random.default_rng(2), np.arange(0, 25, 2)
    paths = np.column_stack([np.interp(T, knots, 1.0 * (knots >= k)) for k in knots[1:]])
    y = paths @ random.normal(0, 0.8, 12) + random.normal(0, 0.4, len(T))

    def cost(log_step, log_noise):
        return restricted_cost(y, np.exp(2 * log_step) * paths @ paths.T + np.exp(2 * log_noise) * np.eye(len(T)))

    best = optimize.minimize(lambda each: cost(*each), [0, 0])
    fit = model_of(WALK).fit({"t": T, "y": y}, {"step": guess})
    assert (fit.values["step"], fit.values["noise"]) == approx(np.exp(best.x), rel=1e-3)
    for end in (fit.estimates["step"].low, fit.estimates["step"].high):
        rise = optimize.minimize_scalar(lambda each, end=end: cost(np.log(end), each), bounds=(-4, 2)).fun - best.fun
        assert 1.9 < rise < 2.1
    assert any("Laplace" in note for note in fit.notes)


def test_a_pool_shrinks_its_groups():
    logs = np.array([0.1, 0.9, 0.5, -0.3, 0.6, 1.2])
    values = model_of(POOL).fit({"t": np.arange(6) + 1.5, "y": np.exp(logs)}).values
    variance = logs.var(ddof=1) - 0.2**2
    assert (values["centre"], values["spread"]) == approx((np.exp(logs.mean()), variance**0.5), rel=1e-3)
    assert np.log(values["b"]) == approx(logs - (logs - logs.mean()) * 0.04 / (0.04 + variance), abs=1e-3)


def test_groups_that_do_not_differ():
    logs = np.array([0.1, 0.2, 0.0, -0.1, 0.15, 0.25])
    with pytest.warns(ModelWarning, match="`spread` sits on its bound, 0"):
        found = model_of(POOL).fit({"t": np.arange(6) + 1.5, "y": np.exp(logs)}).estimates
    costs = [restricted_cost(logs, (0.04 + each**2) * np.eye(6)) for each in (0, found["spread"].high)]
    assert (found["spread"].low, costs[1] - costs[0]) == approx((0, 1.92), abs=0.01)
    assert np.log(found["b[1]"].high / found["b[1]"].low) >= 2 * 1.95 * 0.2 / 6**0.5
