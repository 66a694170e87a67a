"""The search: what it finds, what it says of that, and how much work it takes, counted in slopes."""

import io

import numpy as np
import pytest
from pytest import approx

from compartmentc.inference.search import SearchState, search
from tests.helpers import model_of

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
