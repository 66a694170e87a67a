"""Each line lies in the panel, and has the style, that its title and its key say."""

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from pytest import approx

import compartmentc
from tests.helpers import SPECS, model_of

DECAY = "compartment X = 1, Y | parameter k = 1, c = 1 | X -> Y : k*c*X | simulate until = 1"
GROUPED = """\
group age = young, old
group place = north, south, west
parameter k[age] = [1, 2], c = 1
compartment X[age, place] = [[1, 2, 3], [4, 5, 6]]
X -> : c*k*X
simulate until = 1
"""


def curves(axes):
    return [line for line in axes.lines if len(line.get_xdata()) > 2]


def ends_by_title(first):
    return {axes.get_title(): [line.get_ydata()[-1] for line in curves(axes)] for axes in first.figure.axes}


def key_of(axes):
    legend = axes.get_legend() or axes.figure.legends[0]
    return {text.get_text(): line for text, line in zip(legend.get_texts(), legend.get_lines(), strict=True)}


def colour_bar_of(axes):
    """The colour at each tick, by the tick's text."""
    bar = axes.figure.axes[-1]
    shades = bar.collections[-1]
    return {tick.get_text(): shades.to_rgba(tick.get_position()[1]) for tick in bar.get_yticklabels()}


def test_rows_by_a_parameter_and_columns_by_the_start(tmp_path):
    runs = model_of(DECAY).sweep([{"X": 5, "Y": 0}, {"X": 2, "Y": 1}], grid={"k": [3, 1, 2]})
    first = runs.plot(panels="k, start", file=tmp_path / "a.svg")
    assert first.get_gridspec().get_geometry() == (3, 2)
    assert list(ends_by_title(first).items()) == [
        (f"k = {k};  X = {x}, Y = {y}", approx([x * np.exp(-k), x + y - x * np.exp(-k)]))
        for k in (3, 1, 2)
        for x, y in ((5, 0), (2, 1))
    ]
    assert list(key_of(first)) == ["X", "Y"]


def test_a_panel_for_each_group(tmp_path):
    run = model_of(GROUPED).simulate()
    assert ends_by_title(run.plot(panels="age", file=tmp_path / "a.svg")) == {
        "age: young": approx([6 * np.exp(-1)]),
        "age: old": approx([15 * np.exp(-2)]),
    }
    first = run.plot("X", panels="place", file=tmp_path / "a.svg")
    assert ends_by_title(first)["place: south"] == approx([2 * np.exp(-1), 5 * np.exp(-2)])
    assert list(key_of(first)) == ["X[young]", "X[old]"]


def test_panels_by_a_group_and_a_varied_name(tmp_path):
    first = model_of(GROUPED).sweep(grid={"c": [1, 2]}).plot(panels=["age", "c"], file=tmp_path / "a.svg")
    assert ends_by_title(first) == {
        f"age: {age};  c = {c}": approx([size * np.exp(-k * c)])
        for age, size, k in (("young", 6, 1), ("old", 15, 2))
        for c in (1, 2)
    }


def test_the_legend_names_a_few_runs(tmp_path):
    axes = model_of(DECAY).sweep(grid={"k": [3, 1, 2]}).plot("X", file=tmp_path / "a.svg")
    ends = {line.get_color(): line.get_ydata()[-1] for line in curves(axes)}
    assert {name: ends[line.get_color()] for name, line in key_of(axes).items()} == approx(
        {f"k = {k}": np.exp(-k) for k in (1, 2, 3)}
    )


def test_a_colour_bar_and_dashes_tell_27_runs_apart(tmp_path):
    axes = model_of(DECAY).sweep(grid={"X": [1, 2, 3], "k": "0.8:1.6:0.1"}).plot("X", file=tmp_path / "a.svg")
    ends = {(to_rgba(line.get_color()), line.get_linestyle()): line.get_ydata()[-1] for line in curves(axes)}
    assert len(ends) == len(colour_bar_of(axes)) * len(key_of(axes)) == 27
    for k, colour in colour_bar_of(axes).items():
        for start, line in key_of(axes).items():
            assert ends[colour, line.get_linestyle()] == approx(float(start.split()[-1]) * np.exp(-float(k)))


@pytest.mark.parametrize("panels", [None, "beta"])
def test_phase_portraits_end_at_their_own_equilibria(panels, tmp_path):
    model, betas = compartmentc.load(SPECS / "hethcote.epi"), [0.8, 1.6]
    first = model.phase("s", "i", starts=[{}], vary={"beta": betas}, panels=panels, file=tmp_path / "a.svg")
    names = {} if panels else {line.get_color(): name for name, line in key_of(first).items()}
    ends = {
        names.get(line.get_color(), axes.get_title()): line.get_xydata()[-1]
        for axes in first.figure.axes
        for line in axes.lines
        if len(line.get_xdata()) > 1000
    }
    assert ends == {f"beta = {b}": approx([0.315 / b, 0.015 * (b / 0.315 - 1) / b], rel=1e-3) for b in betas}
