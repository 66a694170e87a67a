"""The options that every plot takes, as keywords and as flags."""

import io
import math
from datetime import date
from itertools import combinations
from unittest import mock

import numpy as np
import pytest
from matplotlib import colors, dates, image, pyplot
from matplotlib.text import Text
from pytest import approx

import compartmentc
from compartmentc.cli.reporting import show_warning
from compartmentc.simulation.plots import new_axes
from tests.helpers import SCHOOL, command, model_of

# Mathtext cannot parse any of these labels, so a plot that typeset one would raise.
LABELLED = """\
model "Town $^$"
time in days
compartment S = 762 "well $^$", I = 1 "_ill $^$", R = 0
parameter beta = 2.18e-3 "contact $^$", gamma = 0.44
infection: S -> I : beta*S*I
I -> R : gamma*I
observe cases ~ poisson(I)
estimate beta
simulate until = 14
"""
ILL = "_ill $^$ (I)"
COUNTS = {"t": [2, 4, 6, 8, 10], "cases": [11, 110, 290, 230, 120]}
GRID = {"beta": [0.002, 0.003], "gamma": [0.3, 0.4]}
PLOTS = {
    "run": lambda model, **options: model.simulate().plot(**options),
    "sweep": lambda model, **options: model.sweep(grid=GRID).plot("I", **options),
    "bands": lambda model, **options: model.sweep(grid=GRID).plot("I", bands=True, **options),
    "heat map": lambda model, **options: model.sweep(grid=GRID).heat_map("I", **options),
    "final size": lambda model, **options: model.sweep(grid=GRID).plot_final_size(**options),
    "phase": lambda model, **options: model.phase("S", "I", starts=[{}], **options),
    "r": lambda model, **options: model.analyse().plot(**options),
    "closed form": lambda model, **options: model.analyse().plot("closed_form", about={"beta": 0}, **options),
    "compare": lambda model, **options: model.compare(methods="rk4").plot("I", **options).axes[0],
    "fit": lambda model, **options: model.fit(COUNTS, starts=1).plot(**options).axes[0],
}


@pytest.fixture(scope="module")
def town():
    return model_of(LABELLED)


@pytest.fixture
def spec(folder):
    (folder / "m.epi").write_text(SCHOOL + "simulate until = 14\n")


def texts_of(axes):
    return [each.get_text().replace("\n", " ") for each in axes.figure.findobj(Text) if each.get_visible()]


def marked(axes, marker="v"):
    return np.vstack([line.get_xydata() for line in axes.lines if line.get_marker() == marker])


@pytest.mark.parametrize("kind", PLOTS)
def test_every_plot_takes_the_options(kind, town, tmp_path):
    words = {"title": "T $^$", "xlabel": "X $^$", "ylabel": "Y $^$"}
    axes = PLOTS[kind](town, file=tmp_path / "a.png", xlim=(1, 9), ylim="2..300", size=(6, 4), **words)
    assert [texts_of(axes).count(each) for each in words.values()] == [1, 1, 1]
    assert not any("Town" in each for each in texts_of(axes))
    assert (axes.get_xlim(), axes.get_ylim()) == ((1, 9), (2, 300))
    assert image.imread(tmp_path / "a.png").shape[:2] == (600, 900)


@pytest.mark.parametrize("kind", [kind for kind in PLOTS if kind not in ("final size", "r")])
def test_labels_reach_a_plot_as_text(kind, town, tmp_path):
    assert any(ILL in each for each in texts_of(PLOTS[kind](town, file=tmp_path / "a.svg")))


def test_the_reproduction_number_is_not_called_r(town, tmp_path):
    legend = town.analyse().plot(file=tmp_path / "a.svg").get_legend()
    assert [each.get_text() for each in legend.get_texts()] == ["effective reproduction\nnumber", "threshold of 1"]


def test_a_compartment_keeps_its_colour(tmp_path):
    def colours(names):
        run = model_of(f"compartment {names} | I -> : I").simulate(until=1)
        return {line.get_label(): line.get_color() for line in run.plot(file=tmp_path / "a.svg").lines}

    small, large = colours("S, I, R, W"), colours("W, V, S, E, I, H, R, D")
    assert small.items() <= large.items()
    assert len(set(large.values())) == 8


def test_marks_lie_at_the_exact_peak_and_crossing(tmp_path):
    # B = exp(-t) - exp(-2t) peaks at log 2 with 1/4, and A = exp(-t) falls to 0.1 at log 10.
    run = model_of("compartment A = 1, B | A -> B : A | B -> : 2*B").simulate(until=5, every=1)
    axes = run.plot(mark=["peaks", "A < 0.1", "B > 1"], file=tmp_path / "a.svg")
    assert marked(axes) == approx(np.array([[math.log(2), 0.25]]), rel=1e-5)
    assert [line.get_xdata()[0] for line in axes.lines if len(line.get_xdata()) == 2] == approx([math.log(10)])
    assert {"0.25 at t = 0.6931", "A < 0.1 turns true at t = 2.303", "B > 1 does not turn true"} <= {*texts_of(axes)}


def test_a_phase_plane_names_the_runs_that_it_adds(town, tmp_path):
    for starts in (None, [{"S": 700, "I": 63}]):
        legend = town.phase("S", "I", starts=starts, file=tmp_path / "a.png").get_legend()
        assert ("runs from other starts" in [text.get_text() for text in legend.get_texts()]) == (starts is None)


def test_the_peak_in_a_phase_plane_lies_on_the_threshold(town, tmp_path):
    axes = town.phase("S", "I", starts=[{}], mark="peaks", file=tmp_path / "a.svg")
    threshold = 0.44 / 2.18e-3
    peak = 763 - threshold + threshold * math.log(threshold / 762)
    assert marked(axes) == approx(np.array([[threshold, peak]]), rel=1e-4)


@pytest.mark.parametrize("log", [False, True])
def test_the_note_at_a_peak_hides_no_line(log, town, tmp_path):
    axes = town.simulate(until=30).plot(mark="peaks", log=log, file=tmp_path / "a.png")
    axes.figure.draw_without_rendering()
    [box] = [Text.get_window_extent(note) for note in axes.texts]
    assert not any(box.count_contains(axes.transData.transform(line.get_xydata())) for line in axes.lines[:3])


@pytest.mark.parametrize("size", ["12x8cm", None])
def test_nothing_is_cut_off_at_the_edge(size, town, tmp_path):
    runs = town.sweep(grid={"beta": "0.001:0.003:0.0005", "gamma": "0.2:0.6:0.05"})
    runs.plot("I", title="A long title $^$ " * 7, ylabel="and a long label " * 4, size=size, file=tmp_path / "a.png")
    pixels = image.imread(tmp_path / "a.png")
    assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 1


def test_a_total_and_a_panel_have_their_labels(tmp_path):
    model = model_of('group g = a, b | parameter k = 1 "decay" | compartment I[g] = 1 "ill" | I -> : k*I')
    axes = model.sweep(grid={"k": [1, 2]}, until=1).plot("sum(I)", panels="k", file=tmp_path / "a.svg")
    assert axes.figure.get_supylabel() == "ill (sum(I))"
    assert axes.figure.get_suptitle().endswith("by decay (k)")
    assert axes.lines[0].get_color() == model.simulate(until=1).plot(file=tmp_path / "a.svg").lines[0].get_color()


def test_marks_in_a_sweep_lie_on_each_run(tmp_path):
    # B = A0 (exp(-t) - exp(-2t)) peaks at log 2, and A = A0 exp(-t) falls to 0.5 at log 2 A0.
    runs = model_of("compartment A, B | A -> B : A | B -> : 2*B").sweep(grid={"A": [1, 2]}, until=3, every=0.001)
    axes = runs.plot("B", mark=["peaks", "A < 0.5"], file=tmp_path / "a.svg")
    assert marked(axes) == approx(np.array([[math.log(2), 0.25], [math.log(2), 0.5]]), abs=1e-3)
    assert marked(axes, "D") == approx(np.array([[math.log(2), 0.25], [math.log(4), 0.375]]), abs=1e-3)


def test_a_stochastic_run_that_only_falls_or_rises_has_no_peak(tmp_path):
    model = model_of("compartment A = 20, B, C | A -> B : A | B -> C : B")
    runs = model.sweep(grid={"A": [20]}, method="gillespie", seed=1, until=30, engine="python")
    assert marked(runs.plot(mark="peaks", file=tmp_path / "a.svg"))[:, 1].tolist() == [runs["B"].max()]


def test_limits_may_be_dates_or_open(tmp_path):
    run = model_of("time in days from 2021-03-01 | compartment X = 8 | X -> : X/9").simulate(until=30)
    for xlim in ("2021-03-03..2021-03-11", (date(2021, 3, 3), 10), "2..10"):
        axes = run.plot(xlim=xlim, ylim=(2, None), file=tmp_path / "a.svg")
        assert [each.date() for each in dates.num2date(axes.get_xlim())] == [date(2021, 3, 3), date(2021, 3, 11)]
    assert axes.get_ylim()[0] == 2
    assert axes.get_ylim()[1] > 8


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"titel": "a"}, "no option `titel`"),
        ({"title": 3}, "takes text"),
        ({"xlim": 5}, "two ends"),
        ({"xlim": (0, math.nan)}, "two ends"),
        ({"ylim": (1, 2, 3)}, "two ends"),
        ({"size": 5}, "not a `size`"),
        ({"mark": True}, "`mark` takes"),
        ({"panels": 3}, "`panels` takes"),
    ],
)
def test_bad_keywords(options, words, town, tmp_path):
    with pytest.raises(compartmentc.OptionError, match=words):
        town.simulate().plot(file=tmp_path / "a.png", **options)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run m.epi --title a", "needs `--plot FILE`"),
        ("run m.epi --plot a.png --xlim 9..1", "must rise"),
        ("run m.epi --plot a.png --xlim 0...5", "two ends"),
        ("run m.epi --plot a.png --xlim=-1e308..1e308", "two ends"),
        ("phase m.epi S I --vary S=1,2 --from S=3 --plot a.png", "initial value twice"),
        ("run m.epi --plot a.png --xlim 0 5", "write `--xlim 0..5`"),
        ("run m.epi --plot a.png --xlim 99..", "leaves out everything"),
        ("run m.epi --plot a.png --log --ylim 0..9", "above 0"),
        ("run m.epi --plot a.png --size 800x600", "2 to 50 inches"),
        ("run m.epi --plot a.png --size big", "not a `size`"),
        ("run m.epi --plot a.png --mark peak", "`mark` takes `peaks`"),
        ("run m.epi --plot a.png --mark I", "not a condition"),
        ("run m.epi --plot a.png --panels age", "not `age`"),
        ("run m.epi --plot a.txt", "picture format"),
        ("run m.epi --plot", "name a file"),
        ("phase m.epi S I", "name a file"),
        ("sweep m.epi --vary gamma=1,2 --plot a.png --panels beta", "use gamma"),
        ("sweep m.epi --vary gamma=1,2 --plot a.png --panels gamma,gamma", "two different"),
        ("sweep m.epi --vary gamma=1:99:1 --plot a.png --panels gamma", "too small to read"),
        ("sweep m.epi --vary gamma=1,2 --plot a.png --show bands --mark peaks", "nothing to `mark`"),
        ("phase m.epi S I --vary gamma=1:99:1 --plot a.png", "too many"),
        ("diagram m.epi -o a.dot --title a", "for a picture"),
    ],
)
def test_bad_flags(line, words, spec, folder):
    status, _, err = command(line)
    assert (status, [each.name for each in folder.iterdir()]) == (2, ["m.epi"])
    assert words in err


@pytest.mark.parametrize(
    "line",
    ["run m.epi --plot", "run --plot m.epi", "phase m.epi --plot S I --from I=1", "sweep m.epi --plot --vary I=1,2"],
)
def test_a_plot_with_no_file_is_shown(line, spec, folder):
    pyplot.close("all")
    with (
        mock.patch("matplotlib.backends.registry.backend_registry.resolve_backend", return_value=("agg", "tk")),
        mock.patch.object(pyplot, "show") as show,
    ):
        status, out, err = command(f"{line} --title Mine --size 16x10cm")
    assert (status, err, show.call_count, len(pyplot.get_fignums())) == (0, "", 1, 1)
    assert pyplot.gcf().axes[0].get_title() == "Mine"
    assert pyplot.gcf().get_size_inches() * 2.54 == approx([16, 10])
    assert "wrote" not in out
    assert [each.name for each in folder.iterdir()] == ["m.epi"]
    pyplot.close("all")


def test_a_fit_marks_the_run_at_its_estimates(town, tmp_path):
    found = town.fit(COUNTS, starts=1)
    axes = found.plot(mark=["peaks", "I > 100"], file=tmp_path / "a.svg").axes[0]
    run = town.simulate(found.values)
    assert marked(axes) == approx(np.array(run.peaks("I")), rel=0.01)
    assert [line.get_xdata()[0] for line in axes.lines if len(line.get_xdata()) == 2] == approx(run.when("I > 100"))


def test_a_diagram_takes_a_title_and_a_size(town, tmp_path):
    assert "T $^$" in texts_of(town.diagram(tmp_path / "a.png", title="T $^$", size="6x4"))
    assert image.imread(tmp_path / "a.png").shape[:2] == (600, 900)


@pytest.mark.parametrize(("size", "least"), [(None, 10), ("8x6cm", 1)])
def test_notes_at_many_peaks_stay_apart_and_inside_the_axes(size, least, tmp_path):
    model = model_of("compartment H = 30, L = 4 | H' = 0.55*H - 0.028*H*L | L' = 0.026*H*L - 0.84*L")
    axes = model.simulate(until=50).plot(mark="peaks", size=size, file=tmp_path / "a.png")
    axes.figure.draw_without_rendering()
    notes = [note for note in axes.texts if note.get_visible()]
    boxes = [Text.get_window_extent(note) for note in notes]
    assert len(boxes) >= least
    assert all(axes.bbox.padded(2).count_contains(box.corners()) == 4 for box in boxes)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert {note.arrow_patch.get_edgecolor() for note in notes} <= {
        colors.to_rgba(line.get_color()) for line in axes.lines[:2]
    }


def test_the_colours_of_compartments_are_far_apart(tmp_path):
    run = model_of("compartment S, E, I, R, H, D, A, T | I -> : I").simulate(until=1)
    drawn = [np.array(colors.to_rgb(line.get_color())) for line in run.plot(file=tmp_path / "a.svg").lines]
    assert np.linalg.norm(drawn[1] - drawn[2]) > 0.35
    assert np.linalg.norm(drawn[3] - drawn[7]) > 0.35


def test_a_part_of_a_compartment_has_its_label_and_its_colour(tmp_path):
    run = model_of('group g = a, b | group h = x, y | compartment I[g, h] = 1 "ill", R | I -> R : I').simulate(until=1)
    colour = run.plot(file=tmp_path / "a.svg").lines[0].get_color()
    lines = run.plot("I[x], R", file=tmp_path / "a.svg").lines[:2]
    assert [(each.get_label(), each.get_color()) for each in lines] == [(f"ill (I[x][{g}])", colour) for g in "ab"]
    line = run.plot("sum(I[x]), R", file=tmp_path / "a.svg").lines[0]
    assert (line.get_label(), line.get_color()) == ("ill (sum(I[x]))", colour)


def test_a_fit_has_the_colour_of_what_it_observes(town, tmp_path):
    [curve] = [line for line in PLOTS["fit"](town, file=tmp_path / "a.svg").lines if line.get_label() == "fit"]
    assert curve.get_color() == PLOTS["run"](town, file=tmp_path / "a.svg").lines[1].get_color()


def test_the_label_of_what_varies_stands_over_its_values(town, tmp_path):
    legend = town.sweep(grid={"beta": [0.002, 0.003]}).plot(file=tmp_path / "a.svg").get_legend()
    assert not legend.get_title().get_text()
    assert [each.get_text() for each in legend.get_texts()][3:] == [
        "contact $^$ (beta):",
        "beta = 0.002",
        "beta = 0.003",
    ]


def test_the_axes_hold_a_closed_form_unless_it_would_flatten_the_run(tmp_path):
    model = model_of("P' = P*(1 - c*P) - h*P | P(0) = 1 | h = 0.5, c = 0.01 | simulate until = 30")
    tops = [
        model.analyse().plot("closed_form", about=about, file=tmp_path / "a.svg").get_ylim()[1]
        for about in ({"h": 0}, {"c": 0})
    ]
    # The run levels off at 50, and without harvest at 100. Without crowding it never does.
    assert 100 < tops[0] < 110
    assert 50 < tops[1] < 55


def test_a_comparison_shows_the_infected_where_nothing_peaks(tmp_path):
    model = model_of("compartment S = 99, I = 1 | S -> I : S*I/100")
    assert model.compare(methods="rk4", until=5).plot(file=tmp_path / "a.svg").axes[0].get_ylabel().startswith("I")


def test_an_unstable_equilibrium_has_the_colour_of_its_run(tmp_path):
    model = model_of("compartment H = 3, L = 1 | parameter a = 1 | H' = a*H - H*L | L' = H*L - L")
    axes = model.phase("H", "L", vary={"a": [1, 2]}, until=5, file=tmp_path / "a.svg")
    runs = {line.get_label(): line.get_color() for line in axes.lines}
    for a in (1, 2):
        [centre] = [line for line in axes.lines if line.get_xydata().ravel().tolist() == approx([1, a])]
        assert centre.get_markeredgecolor() == runs[f"a = {a}"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ('--when "Z > 1"', "when:1:1"),
        ('--when "I > 1, S < 5"', "one condition at a time"),
        ('--plot a.png --mark "Z > 1"', "mark:1:1"),
        ("--plot a.png --size 8x5cm", "5.08 to 127 cm, not 8 by 5"),
    ],
)
def test_an_error_speaks_of_what_was_typed(flags, words, spec):
    status, _, err = command(f"run m.epi {flags}")
    assert status
    assert words in err


def test_a_missing_letter_is_reported_once(capsys):
    with pytest.warns(UserWarning, match="Glyph") as caught:
        model_of("compartment I = 1 | I -> : I").simulate(until=1).plot(title="雪", ax=new_axes(True)).figure.savefig(
            io.BytesIO()
        )
    for each in [*caught, *caught]:
        show_warning(each.message)
    assert capsys.readouterr().err == "warning: the font of the picture has no `雪`, so it is drawn as a box\n"
