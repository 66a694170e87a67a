"""The stored files, and the closed forms of their models."""

import importlib.util
import io
import math
import pickle
import shutil
from pathlib import Path

from pytest import approx
from scipy import stats

HERE = Path(__file__).parent
STAY = stats.gamma(2, scale=3)
# For each stored module, the values at t = 10.
AT_THE_END = {
    "every_feature": {
        "P[child]": 10 / math.e,
        "E": STAY.sf(10),
        "cumulative(onset)": STAY.cdf(10),
        "B": (1 - math.exp(-3)) / 3,
        "cumulative(A_to_B)": (1 - math.exp(-3)) / 3,
        "V": 10 + 5 + 200,
        "X[7]": 0.5,
        "seen": STAY.median(),
    },
    "groups": {
        "X[adult, 2]": 10 * math.exp(-2),
        "sum(cumulative(leaving[child]))": 20 - 20 / math.e,
        "Z[adult]": 1 / 11,
    },
    "stages": {"E": 1000 * stats.gamma(3, scale=2).sf(10), "cumulative(onset)": 1000 * stats.gamma(3, scale=2).cdf(10)},
    "inputs": {"A": 2, "B": 5, "C": 4},
    "tables": {"P[adult]": 20 / math.e, "V": 10, "cumulative(dose)": 10},
    "events": {"V": 75, "seen": 10 * math.log(2)},
    "equations": {
        "cumulative(X_out)": 100 * (1 - math.exp(-6)) / 3,
        "cumulative(X_out_2)": 100 * (1 - math.exp(-6)) / 6,
        "cumulative(X_to_Y)": 100 * (1 - math.exp(-6)) / 2,
        "cumulative(A_to_B)": 50 / 11,
        "cumulative(A_out)": 50 / 11,
    },
    "branching": {"cumulative(I_to_R)": 100 - 100 / math.e, "cumulative(R_to_D)": 25 - 25 / math.e},
    "factored": {
        "S + I + R": 200,
        "log(199/S) - R/100 + 1": 1,
        "cumulative(S_to_R)/R": 1,
        "cumulative(S_to_I) + S": 199,
    },
}


def assert_right(result, name="every_feature"):
    assert {column: result[column][-1] for column in AT_THE_END[name]} == approx(AT_THE_END[name], rel=1e-5)


def imported(name, folder, format=1):
    """A stored module, away from its spec and its data files."""
    found = importlib.util.spec_from_file_location(name, shutil.copy(HERE / f"format_{format}" / f"{name}.py", folder))
    module = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module


class _OnAnyPlatform(pickle.Unpickler):
    """Format 1 stored `Path()`, and Python opens a PosixPath only on Unix."""

    def find_class(self, module, name):
        return Path if name == "PosixPath" else super().find_class(module, name)


def unpickled(name, format=1):
    data = (HERE / f"format_{format}" / "pickles" / f"{name}.pickle").read_bytes()
    return _OnAnyPlatform(io.BytesIO(data)).load() if format == 1 else pickle.loads(data)
