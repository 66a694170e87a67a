import numpy as np
import pytest
from pytest import approx

from compartmentc.simulation.kernels import Outputs, Tier
from compartmentc.solvers.contract import Status
from compartmentc.solvers.ensemble import Ensemble
from compartmentc.solvers.jumps.generator import stream_states
from tests.helpers import model_of

DECAY = "compartment X = 1000 | variable n | parameter k = 1 | X -> : k*X | when X < 100 : n = n + 1 | at 3 : X = 2*X"
RATES = np.linspace(0.1, 1.1, 11)


def ensemble_of(text, rates, **options):
    simulator = model_of(text)._simulator
    task, count = simulator.plan({"until": 10, **options}).task, len(rates)
    y0, p = np.tile(simulator.start_from(None).y0, (count, 1)), np.reshape(rates, (-1, 1))
    if not task.runs:
        return Ensemble(
            simulator.kernels.kernel(task, Outputs(is_batch=True, has_rows=False), Tier.EXPLICIT), task, y0, p
        )
    seeds = stream_states(1, np.zeros(count, dtype=int), np.arange(count))
    return Ensemble(simulator.kernels.jumps(task, (), False)[1], task, y0, p, seeds)


@pytest.mark.parametrize("how", [{}, {"engine": "python"}, {"method": "stiff"}, {"method": "rk4", "dt": 0.01}])
def test_runs_advance_and_take_their_parameters_and_event_state_with_them(how):
    runs = ensemble_of(DECAY, RATES, **how)
    assert runs.state().tolist() == [[1000, 0]] * 11
    runs.run_to_time(2.5)
    assert runs.state() == approx(np.column_stack([1000 * np.exp(-2.5 * RATES), RATES > 0.95]), rel=1e-6)
    assert set(runs.status) == {Status.PAUSED}
    runs.reorder(sources := np.array([10, 10, 0, 1, 2, 3, 4, 5, 6, 9, 9]))
    runs.run_to_time(2.6)
    assert runs.state() == approx(np.column_stack([1000 * np.exp(-2.6 * RATES), RATES > 0.95])[sources], rel=1e-6)
    runs.set_state(np.tile([1e6, 0], (11, 1)))
    runs.run_to_time(10)
    assert runs.state()[:, 0] == approx(2e6 * np.exp(-7.4 * RATES[sources]), rel=1e-6)
    assert set(runs.status) == {Status.DONE}


def test_a_state_that_is_set_can_fire_an_event():
    runs = ensemble_of(DECAY, RATES[:2])
    runs.set_state([[50, 0], [1000, 0]])
    runs.run_to_time(1)
    assert runs.state()[:, 1].tolist() == [1, 0]


def test_a_run_that_fails_leaves_the_others_alone():
    runs = ensemble_of("compartment X = 1 | parameter k = 1 | -> X : k*X^2", [0.01, 1, 0.02])
    runs.run_to_time(5)
    assert [each is Status.PAUSED for each in runs.status] == [True, False, True]
    runs.reorder(np.array([0, 2, 2]))
    runs.run_to_time(10)
    assert runs.state()[:, 0] == approx([1 / 0.9, 1 / 0.8, 1 / 0.8])


@pytest.mark.parametrize("how", [{"method": "gillespie"}, {"method": "tau", "dt": 0.25}])
def test_copies_of_a_stochastic_run_go_their_own_ways(how):
    runs = ensemble_of(DECAY, np.full(400, 0.5), **how)
    runs.run_to_time(1)
    runs.reorder(np.zeros(400, dtype=int))
    [[start, _]] = np.unique(runs.state(), axis=0)
    runs.run_to_time(2)
    # The survivors are binomial.
    left, chance = runs.state()[:, 0], np.exp(-0.5)
    assert left.mean() == approx(start * chance, abs=4 * np.sqrt(start * chance * (1 - chance) / 400))
    assert left.var() == approx(start * chance * (1 - chance), rel=0.3)


@pytest.mark.parametrize("how", [{}, {"method": "tau", "dt": 0.01}, {"method": "gillespie"}], ids=str)
def test_runs_take_their_history_with_them(how):
    text = "parameter k = 1 | compartment X, Y | -> X : 300*k*(1 + sin(40*t))*(t < 2) | X -> Y : after exactly 3"
    runs = ensemble_of(text, RATES, **how)
    runs.run_to_time(2.5)
    waiting = runs.state()[:, 0].copy()
    runs.reorder(sources := np.array([10, 10, 0, 1, 2, 3, 4, 5, 6, 9, 9]))
    runs.run_to_time(4)
    halfway = runs.state()[:, 1].copy()
    runs.run_to_time(6)
    assert runs.state()[:, 1] == approx(waiting[sources], rel=1e-7)
    assert halfway[0] == halfway[1] == approx(330 * (1 + (1 - np.cos(40)) / 40), abs=80 if how else 1e-4)
