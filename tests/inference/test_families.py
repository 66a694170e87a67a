"""The distributions of data, against SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad

from compartmentc.inference.families import FAMILIES


def rounded(y, mean, sd):
    return np.log(stats.norm.cdf(y + 0.5, mean, sd) - stats.norm.cdf(np.where(y, y - 0.5, -np.inf), mean, sd))


REFERENCES = {
    "rounded_normal": rounded,
    "beta_binomial": lambda y, n, p, size: stats.betabinom.logpmf(y, n, p * size, (1 - p) * size),
    "student_t": lambda y, df, mean, sd: stats.t.logpdf(y, df, mean, sd),
}
CASES = [
    ("rounded_normal", (8.3, 2.0)),
    ("rounded_normal", (0.2, 3.0)),
    ("rounded_normal", (-2.0, 4.0)),
    ("beta_binomial", (12.0, 0.3, 9.0)),
    ("beta_binomial", (40.0, 0.5, 30.0)),
    ("student_t", (4.0, -1.0, 2.0)),
    ("student_t", (0.8, 3.0, 0.5)),
]


@pytest.mark.parametrize(("kind", "arguments"), CASES)
def test_densities(kind, arguments):
    y = np.arange(13.0)
    assert FAMILIES[kind].log_density(y, *arguments) == approx(REFERENCES[kind](y, *arguments), rel=1e-9)


@pytest.mark.parametrize(("y", "mean", "sd"), [(1000, 3, 2), (3, 1000, 2), (5, 900, 1e9), (4000, 1, 700), (7, 2, 0.01)])
def test_rounded_normal_far_in_the_tails(y, mean, sd):
    top = stats.norm.logpdf(np.clip(mean, y - 0.5, y + 0.5), mean, sd)
    points = y - 0.5 + np.geomspace(1e-7, 0.9, 20)
    area = quad(lambda x: np.exp(stats.norm.logpdf(x, mean, sd) - top), y - 0.5, y + 0.5, points=points)[0]
    assert FAMILIES["rounded_normal"].log_density(np.float64(y), mean, sd) == approx(top + np.log(area), abs=1e-7)


def test_limits():
    y, density = np.arange(11.0), {kind: family.log_density for kind, family in FAMILIES.items()}
    assert density["beta_binomial"](y, 10.0, 0.3, 1e13) == approx(stats.binom.logpmf(y, 10, 0.3), abs=1e-9)
    assert density["beta_binomial"](y[[0, 10]], 10.0, np.array([0.0, 1.0]), 5.0) == approx(0, abs=1e-9)
    assert density["student_t"](y, 1e13, 2.0, 3.0) == approx(stats.norm.logpdf(y, 2, 3), abs=1e-9)
    assert density["rounded_normal"](y[:1], 900.0, 2.0) == approx(stats.norm.logcdf(0.5, 900, 2))
    assert density["rounded_normal"](y[:1], 0.0, 0.0) == 0


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        *(("beta_binomial", each) for each in [(2, 0.5, 1), (9, 1.1, 1), (9, 0.5, 0)]),
        *(("student_t", each) for each in [(0, 1, 1), (3, 1, 0)]),
        ("rounded_normal", (1, -1)),
    ],
)
def test_arguments_out_of_range(kind, arguments):
    assert np.isnan(FAMILIES[kind].log_density(np.float64(3), *map(np.float64, arguments)))


@pytest.mark.parametrize(("kind", "arguments"), CASES)
def test_draws(kind, arguments):
    drawn = FAMILIES[kind].draw(np.random.default_rng(1), *(np.full(40_000, each) for each in arguments))
    y = np.arange(13.0)
    below = stats.t.cdf(y, *arguments) if kind == "student_t" else np.exp(REFERENCES[kind](y, *arguments)).cumsum()
    assert (drawn[:, np.newaxis] <= y).mean(axis=0) == approx(below, abs=0.01)


@pytest.mark.parametrize(("kind", "arguments"), CASES)
def test_information_is_the_variance_of_the_score(kind, arguments):
    """Exactly for `student_t`. For the others it is an approximation."""
    if kind == "student_t":
        y = stats.t.ppf((np.arange(200_000) + 0.5) / 200_000, *arguments)
        chances = np.full(len(y), 1 / len(y))
    else:
        y = np.arange(arguments[0] + 1 if kind == "beta_binomial" else 19)
        chances = np.exp(REFERENCES[kind](y, *arguments))
    for step in 1e-4 * np.eye(len(arguments))[int(kind == "beta_binomial") :]:
        score = (REFERENCES[kind](y, *(arguments + step)) - REFERENCES[kind](y, *(arguments - step))) / 2e-4
        ahead, behind = (FAMILIES[kind].measures(*(arguments + sign * step)) for sign in (1, -1))
        found = sum(weight * ((a - b) / 2e-4) ** 2 for (a, weight), (b, _) in zip(ahead, behind, strict=True))
        assert found == approx(chances @ score**2, rel=0.005 if kind == "student_t" else 0.2)
