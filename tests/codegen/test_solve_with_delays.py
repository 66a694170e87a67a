import math

import numpy as np
import pytest
from pytest import approx

from tests.codegen.standing_alone import compiled
from tests.simulation.test_delays import DECAY, delayed_decay
from tests.simulation.test_exact_stays import EXACT, susceptible  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("method", ["LSODA", "DOP853", "Radau"])
@pytest.mark.parametrize("lag", [0.0, 0.03, 1.0, 9.0])
def test_a_lag(lag, method):
    run = compiled(DECAY).solve({"lag": lag}, until=4, every=0.5, method=method)
    assert list(run) == ["t", "x"]
    assert run["x"] == approx([delayed_decay(t, lag) if lag else math.exp(-t) for t in run["t"]], rel=1e-6, abs=1e-8)


def test_an_exact_stay(susceptible):  # noqa: F811
    run = compiled(EXACT).solve(until=40, every=1)
    assert run["S"] == approx([susceptible(t) for t in run["t"]], rel=1e-7)
    assert run["R"][3:5] == approx([0, 10])


def test_cohorts_from_events_and_other_stays():
    module = compiled(
        "compartment X = 100, Y, Out | X -> Y : after exactly 10 | Y -> Out : after exactly 0.5 | X -> : 0.1*X"
        " | at 2 : -> X : 100 | at 4 : X -> : X/2; -> X : 30"
    )
    out = module.solve(until=20, every=0.5)["Out"]
    assert {t / 2: each for t, each in enumerate(np.diff(out) * math.e, 1) if abs(each) > 1e-9} == approx(
        {10.5: 50, 12.5: 50, 14.5: 30}
    )


def test_an_event_with_a_delay():
    run = compiled("variable n, last | when sin(2*pi*t) > 0.5 after 2.5 : n = n + 1; last = t").solve(times=[6])
    assert (run["n"][0], run["last"][0]) == approx((4, 5.5 + 1 / 12))


def test_what_cannot_be_solved_is_refused():
    module = compiled(DECAY)
    with pytest.raises(TypeError, match=r"has a delay.*use `solve`"):
        module.rhs(0, module.initial_state())
    with pytest.raises(ValueError, match="from 0 up"):
        module.solve({"lag": -1}, until=1)
    with pytest.raises(ValueError, match="too short for `solve`"):
        module.solve({"lag": 1e-9}, until=1)
