"""Stored specs and modules must keep working. The folders beside this file are never edited or regenerated."""

import math
import shutil

import numpy as np
import pytest
from pytest import approx

import compartmentc
from compartmentc.codegen.module import FORMAT
from tests.formats_kept.kept import AT_THE_END, HERE, assert_right, imported, unpickled
from tests.helpers import command, on_each_back_end

each_format = pytest.mark.parametrize("format", range(1, FORMAT + 1))


@on_each_back_end
@pytest.mark.filterwarnings("ignore:.*W508")  # a fixed step overshoots where S runs out
@each_format
def test_a_stored_module_runs_away_from_its_files(format, how, folder):
    result = imported("every_feature", folder, format).simulate(**how)
    assert {name: result[name][-1] for name in AT_THE_END["every_feature"]} == approx(AT_THE_END["every_feature"])
    assert result["S"][2] == approx(40)


@each_format
def test_a_stored_spec_runs_and_its_module_can_be_replaced(format, folder):
    kept = HERE / f"format_{format}"
    assert_right(compartmentc.load(kept / "every_feature.epi").simulate())
    shutil.copy(kept / "every_feature.py", folder)
    assert command(f"compile '{kept / 'every_feature.epi'}' -o .").status == 0


@pytest.mark.parametrize("how", [{"engine": "python"}, {"engine": "native", "method": "rk4", "dt": 0.01}], ids=str)
@pytest.mark.parametrize("name", [name for name in AT_THE_END if name != "every_feature"])
def test_each_feature_of_format_1_runs(name, how, folder):
    result = imported(name, folder).simulate(**how)
    assert result.engine == how["engine"]
    assert_right(result, name)


@pytest.mark.parametrize("how", [{"engine": "python"}, {"method": "tau", "dt": 0.01, "engine": "python"}, {}], ids=str)
def test_a_module_of_format_1_runs_stochastically(how, folder):
    runs = imported("chance", folder).simulate(runs=60, **how)
    survival = 1 / math.e
    assert runs["X"][:, -1].mean() == approx(50 * survival, abs=4 * math.sqrt(50 * survival * (1 - survival) / 60))
    assert np.array_equal(runs["cumulative(decay)"], runs["Y"])


def test_a_module_whose_equations_were_misread_gives_right_stochastic_runs(folder):
    runs = imported("factored", folder).simulate(method="gillespie", runs=2000, seed=1, until=50, every=50)
    # With R0 = 2, a branching process dies out half of the time.
    assert (runs["R"][:, -1] < 40).mean() == approx(0.5, abs=0.05)


def test_the_flows_of_a_module_keep_their_names_in_stochastic_runs(folder):
    module = imported("equations", folder)
    runs = module.simulate(method="gillespie", runs=200, seed=1)
    assert runs["cumulative(X_out)"][:, -1].mean() == approx(100 / 3, abs=2)
    assert runs["cumulative(X_out_2)"][:, -1].mean() == approx(100 / 6, abs=2)


@each_format
def test_a_new_check_does_not_refuse_what_was_stored(format, folder, monkeypatch):
    monkeypatch.setattr("compartmentc.checks.passes.slips", lambda system: [compartmentc.Diagnostic("E301", "new")])
    with pytest.raises(compartmentc.SpecError, match="new"):
        compartmentc.load(HERE / f"format_{format}" / "every_feature.epi")
    assert_right(imported("every_feature", folder, format).simulate())
    assert_right(unpickled("model", format).simulate())
    assert_right(unpickled("result", format))


def test_format_2_needs_only_its_spec_and_its_data(folder, monkeypatch):
    """As in a later release, whose code generator writes other functions."""
    module = imported("every_feature", folder, 2)
    monkeypatch.setattr("compartmentc.runtime.edited_functions", lambda *_: pytest.fail("compared the functions"))
    for name in ("_EVENTS", "_WORK_SIZE", "_WATCHED", "_STATE_SIZE", "FLOWS", "COMPARTMENTS", "GROUPS"):
        delattr(module, name)
    assert_right(module.simulate())


def test_delays_branches_and_noise_of_format_2_keep_their_meaning(folder):
    expected = {"E": 0, "I": 25, "A": 75, "X": 1.5, "C": 20, "fired": 5}
    stored = imported("delays", folder, 2).simulate(), unpickled("delays_result", 2)
    for result in (*stored, compartmentc.load(HERE / "format_2" / "delays.epi").simulate()):
        assert {name: result[name][-1] for name in expected} == approx(expected, abs=1e-6)
