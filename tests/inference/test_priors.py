"""Priors that tie unknowns together, against SciPy's densities and linear Gaussian models, which have closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from compartmentc import SpecError
from compartmentc.inference.unknowns import Unknowns
from tests.helpers import model_of

GROUPS = (
    "group g = 1..3 | group side = l, r | parameter b[g] = 0.4, c[side, g] = 0.5, m = 0.3, s = 0.7 |"
    " compartment X = 1 | X -> : X | "
)


def unknowns_of(lines):
    return Unknowns(model_of(GROUPS + lines)._simulator, [])


def cut(law, x, low, high):
    return (law.logpdf(x) - np.log(law.cdf(high) - law.cdf(low))).sum()


def walk(u, sd):
    return stats.norm(0, sd).logpdf(np.diff(u)).sum()


DENSITIES = {
    "b ~ normal(m, s)": lambda b, m, s: cut(stats.norm(m, s), b, 0, np.inf),
    "b ~ normal(m*g, s/2) in -inf..inf": lambda b, m, s: stats.norm(m * np.arange(1, 4), s / 2).logpdf(b).sum(),
    "b ~ lognormal(m, s) in 0.1..2": lambda b, m, s: cut(stats.lognorm(s, scale=m), b, 0.1, 2),
    "b ~ lognormal(m, 0.5)": lambda b, m, s: stats.lognorm(0.5, scale=m).logpdf(b).sum(),
    "b ~ gamma(s, s/m) in 0..3": lambda b, m, s: cut(stats.gamma(s, scale=m / s), b, 0, 3),
    "b ~ exponential(m)": lambda b, m, s: stats.expon(scale=1 / m).logpdf(b).sum(),
    "b ~ beta(m, s) in 0.2..1": lambda b, m, s: cut(stats.beta(m, s), b, 0.2, 1),
    "b ~ beta(2, 3)": lambda b, m, s: stats.beta(2, 3).logpdf(b).sum(),
    "b ~ gamma(2, 3)": lambda b, m, s: stats.gamma(2, scale=1 / 3).logpdf(b).sum(),
    "b ~ lognormal(g, 3)": lambda b, m, s: stats.lognorm(3, scale=[1, 2, 3]).logpdf(b).sum(),
    "b ~ normal(1, 3) in -inf..2": lambda b, m, s: stats.norm(1, 3).logpdf(b).sum(),
    "b ~ random_walk(s)": lambda b, m, s: walk(np.log(b), s) - np.log(b).sum(),
    "b ~ random_walk(s) in 0..1": lambda b, m, s: walk(special.logit(b), s) - np.log(b * (1 - b)).sum(),
    "b ~ random_walk(0.1*g) in -inf..inf": lambda b, m, s: walk(b, [0.2, 0.3]),
    "c ~ random_walk(s) in -inf..inf": lambda c, m, s: walk(c.reshape(2, 3), s),
}


@pytest.mark.parametrize("prior", DENSITIES)
def test_densities_and_their_gradients(prior):
    unknowns = unknowns_of(f"estimate {prior}, m, s")
    z = np.random.default_rng(1).normal(0, 0.6, (4, len(unknowns.each)))
    for unknowns.has_true_priors in (False, True):
        log_priors, gradients, informations = unknowns.prior_terms(z)
        assert log_priors == approx(unknowns.log_priors_at(z))
        for step, slopes in zip(1e-5 * np.eye(z.shape[1]), gradients.T, strict=True):
            rise = unknowns.log_priors_at(z + step) - unknowns.log_priors_at(z - step)
            assert slopes == approx(rise / 2e-5, rel=1e-6, abs=1e-7)
        assert np.linalg.eigvalsh(informations).min() > -1e-9
    exact = [DENSITIES[prior](x[:-2], *x[-2:]) for x in unknowns.values_at(z)]
    assert np.diff(log_priors) == approx(np.diff(exact))


def test_the_information_of_a_walk_is_its_precision_matrix():
    information = unknowns_of("estimate b ~ random_walk(0.5)").prior_terms(np.array([[0.1, 2.0, -1.0]])).information
    assert information[0] == approx(4 * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("estimate m ~ random_walk(1)", "ties neighbours together, and this has none"),
        ("estimate b[2] ~ random_walk(1)", "ties neighbours together, and this has none"),
        ("parameter d[g, g] = 1 | estimate d ~ random_walk(1)", "not clear which way it walks"),
        ("estimate b ~ random_walk(0)", "the `sd` of this prior must be above 0"),
        ("estimate b ~ normal(b[1], 1)", "the prior of `b` depends on `b` itself"),
        ("estimate m ~ normal(s, 1), s ~ exponential(m)", "itself, through that of `s`"),
        ("estimate b ~ uniform(0, m), m", "a range cannot use `m`, which is estimated"),
        ("estimate b ~ normal(X, 1)", "changes during a run"),
    ],
)
def test_mistakes(lines, words):
    with pytest.raises(SpecError, match=words):
        model_of(GROUPS + lines)
