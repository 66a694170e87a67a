"""The questions of a course that a run answers."""

import csv
import io
import json
import math
import re

import pytest
from pytest import approx

from compartmentc import OptionError
from tests.helpers import SCHOOL, command, lines, model_of

SI = "compartment S = 499, I = 1 | S -> I : 0.002*S*I | simulate until = 30"
WAVE = "variable x, on | dx/dt = cos(t) | at 3 : on = 1 | simulate until = 14"


@pytest.mark.parametrize(
    ("text", "condition", "times"),
    [
        (SI, "I >= S", [math.log(499)]),
        (SI, "S < 100", [math.log(499 * 4)]),
        (SI, "S > I", []),
        (SI, "cumulative(S_to_I) >= 249", [math.log(499)]),
        (SI + ", method = euler, dt = 0.1", "I >= S", [6.5]),
        (SI + ", method = euler, dt = 0.1, every = 5", "cumulative(S_to_I) >= 249", [6.5]),
        (WAVE, "x > 0.5", [math.pi / 6 + 2 * math.pi * k for k in range(3)]),
        (WAVE, "x > 0.5 and t > 2", [2, 13 * math.pi / 6, 25 * math.pi / 6]),
        (WAVE, "not (-0.5 < x < 0.5) and t < 5", [math.pi / 6, 7 * math.pi / 6]),
        (WAVE, "on >= 1", [3]),
        (WAVE, "on == 1 or t > 9", [3]),
        ("group g = a, b | compartment X[g] | -> X : 1 | simulate until = 9", "X > 5", [2.5]),
    ],
)
def test_when(text, condition, times):
    assert model_of(text).simulate().when(condition) == approx(times, rel=1e-5)


@pytest.mark.parametrize(("condition", "words"), [("I", "not a condition"), ("I == S", "only for an instant")])
def test_what_cannot_turn_true_is_refused(condition, words):
    with pytest.raises(OptionError, match=words):
        model_of(SI).simulate().when(condition)


def test_when_in_the_summary_and_as_json(folder):
    (folder / "m.epi").write_text(lines(SI))
    out = command("run m.epi --when 'I >= S' --when 'S > 0' --when 'I > 600'").out
    assert "I >= S turns true at t = 6.21261\nS > 0 holds at the start\nI > 600 never turns true" in out
    document = json.loads(command("run m.epi --when 'I >= S' --json").out)
    assert document["when"] == [{"condition": "I >= S", "times": [approx(math.log(499))]}]


def test_every_peak_is_in_the_summary(folder):
    (folder / "m.epi").write_text(lines(WAVE))
    assert "x has 2 peaks, at t = 1.5708 (1) and 7.85398 (1)" in command("run m.epi").out


def test_the_table_of_steps(folder):
    (folder / "m.epi").write_text(lines(SCHOOL))
    rows = list(csv.DictReader(io.StringIO(command("compare m.epi --set I=800 --until 10.5 --dt 0.7 -o -").out)))
    assert (len(rows), list(rows[0])[:3]) == (16, ["t", "S euler", "S rk2"])
    assert float(rows[1]["S euler"]) == approx(762 - 0.7 * 2.18e-3 * 762 * 800)
    assert [float(rows[-1][f"I {way}"]) for way in ("rk4", "reference")] == approx([17.61953, 17.44846], abs=1e-5)


@pytest.mark.parametrize("count", [40, 130])
def test_a_long_list_of_peaks_is_whole_or_says_where_the_rest_are(count, folder):
    (folder / "m.epi").write_text("variable x = 0, y = 1\nx' = 2*pi*y\ny' = -2*pi*x\n")
    out = command(f"run m.epi --columns x --until {count}").out
    times = [float(each) for each in re.findall(r"([\d.]+) \(", out)]
    assert times == approx([k + 0.25 for k in range(min(count, 100))])
    assert ("30 more, which `run --json` lists" in " ".join(out.split())) == (count > 100)
