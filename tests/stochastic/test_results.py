import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import compartmentc
from compartmentc import ModelWarning, OptionError
from compartmentc.native.compiler import module_text
from compartmentc.native.machine_code import functions_of
from compartmentc.solvers.jumps import driver
from compartmentc.solvers.jumps.draws import refill
from compartmentc.solvers.jumps.generator import stream_states
from compartmentc.solvers.jumps.network import N_DRAWS
from tests.helpers import SCHOOL, SPECS, command, long_steps, model_of, module_of

MODELS = {
    "small": SCHOOL,
    "seasonal": SCHOOL.replace("beta*S*I", "beta*(1 + sin(t)/2)*S*I") + "at 3 : S -> R : 0.3*S",
    "staged": SCHOOL.replace("gamma*I", "after 1/gamma in 3 stages") + "when I > 50 : S -> R : S/3",
    "variable": SCHOOL.replace("762", "99").replace("beta*S*I", "9*beta*S*I/(1 + x)") + "variable x | dx/dt = I/9 - x",
}
by_each_method = pytest.mark.parametrize(
    "how", [{"method": "gillespie"}, {"method": "tau", "dt": 0.25}], ids=["gillespie", "tau"]
)
SCHOOL_FILE = SPECS / "boarding_school.epi"


@long_steps
@by_each_method
@pytest.mark.parametrize("name", MODELS)
def test_run_k_of_a_seed_is_always_the_same(name, how, monkeypatch):
    model, options = model_of(MODELS[name]), {"until": 12, "every": 1, "seed": 7, **how}
    many = model.sweep(runs=70, threads=2, engine="native", **options)
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(model.sweep(runs=40, executor=pool, **options)["I"], many["I"][:40])
    assert np.array_equal(model.simulate(runs=9, **{**options, "every": 4})["I"], many["I"][:9, ::4])
    monkeypatch.setattr(driver, "_PYTHON_BURST", 37)
    few = model.sweep(runs=4, threads=1, engine="python", **options)
    assert np.array_equal(few["I"], many["I"][:4])
    assert np.array_equal(few.summary("I"), np.array(many.summary("I"))[:, :4])
    assert not np.array_equal(model.simulate(runs=4, **{**options, "seed": 8})["I"], few["I"])


def test_streams_are_distinct_and_independent_of_their_chunk():
    states = stream_states(5, *np.divmod(np.arange(3000), 100))
    assert len(np.unique(states[:, 0])) == 3000
    assert np.array_equal(stream_states(5, *np.divmod(np.arange(190, 215), 100)), states[190:215])


def test_neighbouring_runs_and_scenarios_are_uncorrelated():
    model = model_of("compartment N | parameter a = 0 | -> N : 50 + a")
    counts = model.sweep({"a": np.zeros(150)}, times=[1], method="gillespie", runs=150, seed=0)["N"].reshape(150, 150)
    noise = (counts - 50) / 50**0.5
    for product in (noise[1:] * noise[:-1], noise[:, 1:] * noise[:, :-1]):
        assert abs(product.mean()) < 4 / 150


def test_an_unseeded_run_reports_its_seed():
    model, options = model_of(SCHOOL), {"until": 9, "method": "gillespie", "runs": 5}
    first, second = model.simulate(**options), model.simulate(**options)
    assert first.seed != second.seed
    assert np.array_equal(model.simulate(seed=first.seed, **options)["I"], first["I"])
    line = f"run {SCHOOL_FILE} --method gillespie --runs 3 -o -"
    _, out, err = command(line)
    assert out.startswith("run,t,S,I,R\n0,")
    assert command(f"{line} {re.search(r'--seed [0-9]+', err)[0]}") == (0, out, "")


@by_each_method
def test_summaries_belong_to_the_rows(how):
    runs = model_of(SCHOOL).simulate(until=40, every=0.25, runs=50, **how)
    runs = pickle.loads(pickle.dumps(runs))
    assert np.array_equal(runs.final_size(), 762 - runs["S"][:, -1])
    assert np.array_equal(runs["incidence(infection)"][:, 1:], -np.diff(runs["S"]))
    assert runs.extinction() == runs.extinction("I") == (runs["I"][:, -1] == 0).mean()
    assert (runs.summary("I").peak >= runs["I"].max(axis=1)).all()
    assert np.array_equal(runs.summary("I + R").peak, 763 - runs["S"][:, -1])
    assert np.array_equal(runs.summary("I/2").peak, runs["I"].max(axis=1) / 2)


def test_a_peak_between_rows_is_exact():
    model, options = (
        model_of("compartment I = 3 | -> I : I | I -> : 2*I"),
        {"method": "gillespie", "runs": 20, "seed": 1},
    )
    coarse, fine = model.simulate(until=2, every=2, **options), model.simulate(until=2, every=2e-5, **options)
    assert np.array_equal(coarse.summary("I").peak, fine["I"].max(axis=1))
    assert coarse.summary("I").peak_time == pytest.approx(fine.t[fine["I"].argmax(axis=1)], abs=2e-5)


@by_each_method
def test_a_stochastic_sweep(how):
    model = model_of("compartment I = 1 | parameter day = 1, k = 1 | I -> : k*I*(t > day)")
    with pytest.warns(ModelWarning, match="500 of 2,000 runs failed"):
        runs = model.sweep({"day": [0, 1, 2, 1], "k": [1, 1, 1, -1]}, until=2, runs=500, seed=1, **how)
    assert runs.values["day"].tolist() == [0] * 500 + [1] * 500 + [2] * 500 + [1] * 500
    assert runs.extinction("I") == pytest.approx([*(1 - np.exp([-2, -1, 0])), np.nan], abs=0.08, nan_ok=True)


def test_the_spec_may_choose_the_method_and_analyses_stay_deterministic(folder):
    text = SCHOOL + "simulate until = 20, method = gillespie, runs = 3, seed = 5"
    model = model_of(text)
    assert np.array_equal(module_of(text)["simulate"]()["I"], model.simulate()["I"])
    assert (len(model.simulate()), model.simulate().seed) == (3, 5)
    assert isinstance(model.simulate(method="auto"), compartmentc.Result)
    assert model.phase("S", "I", file="phase.png").lines
    with pytest.raises(OptionError, match="deterministic method"):
        model.compare(methods="rk4,tau")


@pytest.mark.parametrize("flags", ["--runs 0", "--runs 2.5", "--seed -1", "--seed x", "--show final_size"])
def test_wrong_calls(flags):
    assert command(f"run {SCHOOL_FILE} --method gillespie {flags}").status == 2


def test_runs_without_a_stochastic_method():
    assert "does not use `runs`" in command(f"run {SCHOOL_FILE} --runs 9").err


def test_the_command_summarises_and_plots(folder):
    line = f"run {SCHOOL_FILE} --method gillespie --runs 2000 --seed 1"
    found = json.loads(command(f"{line} --json --plot sizes.png --show final_size").out)
    assert found["seed"] == 1
    assert found["final_size"] == [762 - each for each in found["final"]["S"]]
    early = re.search(r"early extinction.*: ([\d.]+)%", command(f"{line} --plot bands.svg").out)[1]
    assert float(early) == pytest.approx(100 * 0.44 / (2.18e-3 * 762), abs=4)
    assert "deterministic" in (folder / "bands.svg").read_text()
    assert (folder / "sizes.png").exists()


def test_check_lists_the_flows_of_equations(folder):
    (folder / "sir.epi").write_text("compartment S = 9, I = 1\ndS/dt = -S*I\ndI/dt = S*I - 2*I")
    out = command("check sir.epi").out
    assert "S_to_I: S -> I : S*I" in out
    assert "I_out: I -> : 2*I" in out


def draw_natively(run):
    refill(run)


def test_native_draws_are_those_of_numpy():
    simulator = model_of("compartment X = 1 | X -> : X")._simulator
    layout = simulator.kernels.jumps(simulator.plan({"until": 1, "method": "gillespie"}).task, (), True)[
        1
    ].python.layout
    record, bits = layout.new(), np.random.SFC64(5)
    record.attach(generator_state=bits.state["state"]["state"].copy().view(np.int64))
    [native] = functions_of(module_text([draw_natively], layout), ["draw_natively"])
    for _ in range(4):
        native(record.address)
        waits, picks = np.random.Generator(bits).random((2, N_DRAWS))
        assert np.array_equal(record.picks, picks)
        assert record.waits == pytest.approx(-np.log1p(-waits), rel=1e-14, abs=0)
