"""Stored specs and modules must keep working. The folders beside this file are never edited or regenerated."""

import math
import shutil

import numpy as np
import pytest
from pytest import approx

import compartmentc
from compartmentc.codegen.module import FORMAT
from tests.formats_kept.kept import AT_THE_END, HERE, assert_right, imported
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
