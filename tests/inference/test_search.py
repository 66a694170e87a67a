"""The search: what it finds, what it says of that, and how much work it takes, counted in slopes."""

import io
import itertools
import re

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

import compartmentc
from benchmarks.fit_portugal import BEST_LOG_LIKELIHOOD, PLAIN
from benchmarks.fitting import DATA, POISSON
from compartmentc import ModelWarning
from compartmentc.inference import descent, fitting, progress
from compartmentc.inference.objective import Point
from compartmentc.inference.search import SearchState, lie_apart, search
from tests.helpers import model_of, public_data

STILL = "compartment X = 1 | X -> : X | "
WAVE = STILL + "parameter w = 1, a = 1, lag = 1 | observe y ~ normal(a*sin(w*t + lag), 0.5)"
WAVE += " | estimate w in 0..6, a, lag in 0..6.3"
TIMES = np.arange(1, 41) / 2


@pytest.fixture(autouse=True)
def _as_in_a_fit():
    with np.errstate(all="ignore"):
        yield


def wave(w):
    return model_of(WAVE).fit({"t": TIMES, "y": 2 * np.sin(w * TIMES + 2)}, intervals=False)


@pytest.mark.parametrize("w", [0.4, 1.9, 2.7, 3.8])
def test_the_best_of_many_valleys(w):
    assert wave(w).values == approx({"w": w, "a": 2, "lag": 2}, rel=1e-4)


def test_a_search_resumes_from_any_round_to_the_same_end():
    objective, states = wave(2.7)._outcome.objective, []
    whole = search(objective, None, states.append)
    assert [state.rounds for state in states] == list(range(1, len(states) + 1))
    assert len(states) > 1
    for state in states:
        np.savez(file := io.BytesIO(), **state._asdict())
        file.seek(0)
        later = []
        found = search(objective, None, later.append, SearchState(**np.load(file)))
        assert len(later) == len(states) - state.rounds
        assert np.array_equal(
            [each.z for each in (found.best, *found.others)], [e.z for e in (whole.best, *whole.others)]
        )
        assert (found.times, found.starts) == (whole.times, whole.starts)


def counted_search(objective, monkeypatch):
    """With the number of points whose slopes were taken."""
    counts, at_each = [], objective.at_each
    monkeypatch.setattr(objective, "at_each", lambda z, *how: counts.append(len(z)) or at_each(z, *how))
    return search(objective, None), sum(counts)


@pytest.fixture
def simplex_runs(monkeypatch):
    runs = []
    monkeypatch.setattr(descent, "minimize", lambda *args, **how: runs.append(how) or minimize(*args, **how))
    return runs


def test_one_valley_takes_one_round(monkeypatch, simplex_runs):
    found, slopes = counted_search(model_of(POISSON).fit(DATA, intervals=False)._outcome.objective, monkeypatch)
    assert (found.starts, found.others, found.has_converged, simplex_runs) == (12, [], True, [])
    assert slopes < 100


def test_a_corner_is_left_to_the_simplex(simplex_runs):
    """The fold runs along m = s, and the second series picks a place on it."""
    spec = STILL + "parameter m = 1, s = 2 | observe y ~ normal(abs(m - s), 1) | observe x ~ normal(m + 2*s, 1)"
    fit = model_of(spec + " | estimate m, s").fit({"t": [1], "y": [-2], "x": [9]}, intervals=False)
    assert fit.values == approx({"m": 3, "s": 3}, abs=5e-3)
    assert simplex_runs


def test_a_valley_that_bends_is_followed():
    """Rosenbrock's, as two residuals."""

    def look(z):
        points.append(z)
        residuals, slopes = np.array([100 * (z[1] - z[0] ** 2), 1 - z[0]]), np.array([[-200 * z[0], 100], [-1, 0]])
        return Point(z, residuals @ residuals / 2, residuals @ slopes, slopes.T @ slopes)

    points = []
    assert descent.descend(look, np.array([-1.2, 1])).z == approx([1, 1], abs=1e-3)
    assert len(points) < 80


def test_secants_make_up_for_an_information_that_is_not_the_curvature():
    """Scoring alone would gain 10% of the way with each step, and take a hundred."""

    def look(z):
        points.append(z)
        return Point(z, z @ (bends * z) / 2, bends * z, 100 * np.eye(2))

    points, bends = [], np.array([10.0, 100.0])
    assert descent.descend(look, np.array([0.1, 0.1])).z == approx([0, 0], abs=1e-4)
    assert len(points) < 20


def test_a_true_rival_is_reported_once():
    fit = model_of(STILL + "parameter m = 1 | observe y ~ normal(m^2, 0.1) | estimate m in -inf..inf").fit(
        {"t": [1], "y": [4]}, intervals=False
    )
    objective = fit._outcome.objective
    found = search(objective, 40)
    assert objective.unknowns.values_at(np.array([each.z for each in (found.best, *found.others)]))[:, 0] == approx(
        [2, -2], abs=1e-3
    )


def test_an_estimate_on_its_bound_is_not_its_own_rival():
    model = model_of(STILL + "parameter m = 1, s = 1 | observe y ~ normal(m + s*t, 2) | estimate m, s")
    with pytest.warns(ModelWarning, match="sits on its bound"):
        outcome = model.fit({"t": [1, 2, 3], "y": [6, 5, 4]}, intervals=False)._outcome
    deep, deeper = (outcome.objective.at(np.array([np.log(5), z])) for z in (-15, -30))
    assert not lie_apart(deep, deeper)
    assert search(outcome.objective, None).others == []


def test_descents_that_agree_above_the_bottom_are_one_finding(monkeypatch):
    objective = model_of(POISSON).fit(DATA, intervals=False)._outcome.objective
    at_each = objective.at_each

    # Rough slopes lead all descents to one place, whose cost is truly given and is far from the least.
    def misleading(z, is_rough=False):
        costs, slopes, informations = at_each(z + 0.1 * is_rough, is_rough)
        return costs + is_rough * offset, slopes, informations

    best = search(objective, None).best
    offset = objective.at(best.z - 0.1).cost - best.cost
    assert offset > 12
    monkeypatch.setattr(objective, "at_each", misleading)
    found = search(objective, 6)
    assert found.best.cost == approx(best.cost, abs=1e-4)
    assert found.times == 1


# Read before any test has silenced the lines.
FIRST_WAIT = progress._FIRST_WAIT


def test_a_long_search_tells_a_pipe_how_it_goes(monkeypatch, capsys):
    monkeypatch.setattr(progress, "monotonic", itertools.count().__next__)
    monkeypatch.setattr(progress, "_FIRST_WAIT", FIRST_WAIT)
    wave(2.7)
    assert re.match(r"searching: round 1, best log-likelihood so far -[\d.]+ \(5 s\)\n", capsys.readouterr().err)


@pytest.mark.filterwarnings("ignore::compartmentc.ModelWarning")
@pytest.mark.parametrize(
    ("name", "factors", "published"),
    [("Rahman", [1], -21.153), ("Boehm", [1], -138.222), ("Boehm", [0.1], -138.222), ("Boehm", [10, 0.1], -138.222)],
)
def test_problems_of_the_petab_collection(name, factors, published, simplex_runs):
    model = compartmentc.load(public_data(f"petab/{name}.epi"))
    text = public_data(f"petab/{name}.epi").read_text()
    values = dict(re.findall(r"^parameter (\w+) = (\S+)", text, re.MULTILINE))
    names = re.findall(r"^estimate (\w+)", text, re.MULTILINE)
    guesses = {each: factor * float(values[each]) for each, factor in zip(names, itertools.cycle(factors))}
    fit = model.fit(public_data(f"petab/{name}.csv"), guesses, intervals=False)
    assert fit.log_likelihood == approx(published, abs=1e-3)
    assert not simplex_runs


def test_portugal_takes_one_round_to_find_and_one_to_confirm(monkeypatch, simplex_runs):
    """The descent from the guess ends in a valley that is 7 units worse."""
    searches = []

    def watched(objective, *_):
        searches.append(counted_search(objective, monkeypatch))
        return searches[0][0]

    monkeypatch.setattr(fitting, "search", watched)
    with pytest.warns(ModelWarning):
        fit = compartmentc.loads(PLAIN).fit(public_data("surveillance/portugal_2020_prepared.csv"), intervals=False)
    [(found, slopes)] = searches
    assert fit.log_likelihood > BEST_LOG_LIKELIHOOD
    assert (found.starts, simplex_runs) == (48, [])
    assert slopes < 1500
    assert not any("nearly as well" in note for note in fit.notes)


@pytest.mark.filterwarnings("ignore:.*W606")
def test_an_interval_is_followed_through_a_range_that_is_very_wide():
    spec = "parameter k = 5e4 | compartment X = 1 | X -> : X | observe y ~ normal(1/k, 1) | estimate k in 1e-5..1e5"
    # The cost is 1/(2 k^2), which has risen by 1.92 at k = 1/1.96.
    assert model_of(spec).fit({"t": [1], "y": [0]}).estimates["k"].low == approx(1 / 1.96, rel=1e-2)
