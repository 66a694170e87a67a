"""What users have stored must keep working. The folders beside this file are never edited or regenerated."""

import importlib.util
import math
import shutil
from pathlib import Path

import pytest
from pytest import approx
from scipy import stats

import compartmentc
from compartmentc.codegen.module import FORMAT
from tests.helpers import command, on_each_back_end

FOLDERS = [Path(__file__).parent / f"format_{number}" for number in range(1, FORMAT + 1)]
STAY = stats.gamma(2, scale=3)
AT_THE_END = {
    "P[child]": 10 / math.e,
    "E": STAY.sf(10),
    "cumulative(onset)": STAY.cdf(10),
    "B": (1 - math.exp(-3)) / 3,
    "cumulative(A_to_B)": (1 - math.exp(-3)) / 3,
    "V": 10 + 5 + 200,
    "X[7]": 0.5,
    "seen": STAY.median(),
}


def assert_right(result):
    assert {name: result[name][-1] for name in AT_THE_END} == approx(AT_THE_END)
    assert result["S"][2] == approx(40)


@on_each_back_end
@pytest.mark.filterwarnings("ignore:.*W508")  # a fixed step overshoots where S runs out
@pytest.mark.parametrize("kept", FOLDERS, ids=lambda path: path.name)
def test_a_stored_module_runs_away_from_its_files(kept, how, folder):
    found = importlib.util.spec_from_file_location("kept", shutil.copy(kept / "every_feature.py", folder))
    module = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    assert_right(module.simulate(**how))


@pytest.mark.parametrize("kept", FOLDERS, ids=lambda path: path.name)
def test_a_stored_spec_runs_and_its_module_can_be_replaced(kept, folder):
    assert_right(compartmentc.load(kept / "every_feature.epi").simulate())
    shutil.copy(kept / "every_feature.py", folder)
    assert command(f"compile '{kept / 'every_feature.epi'}' -o .").status == 0
