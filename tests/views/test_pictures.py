import re
from itertools import combinations, pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.quiver import Quiver
from matplotlib.textpath import TextPath
from pytest import approx

import compartmentc
from tests.helpers import SCHOOL, SPECS, model_of


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def assert_nothing_overlaps(axes):
    renderer = FigureCanvasAgg(axes.figure).get_renderer()
    boxes = [text.get_window_extent(renderer).padded(-1) for text in axes.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(axes.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    for arrow in (patch for patch in axes.patches if isinstance(patch, FancyArrowPatch)):
        curves = axes.transData.transform_path(arrow.get_path()).iter_bezier()
        points = np.vstack([curve(np.linspace(0, 1, 30)) for curve, _ in curves if curve.degree == 3])
        assert not any(box.count_contains(points) for box in boxes)


@pytest.mark.parametrize("name", ["age_seir", "endemic", "metapopulation", "predator_prey", "sis_open", "malthus"])
def test_nothing_overlaps_in_the_diagram_of_a_spec(name, tmp_path):
    assert_nothing_overlaps(compartmentc.load(SPECS / f"{name}.epi").diagram(tmp_path / "a.svg"))


ends = st.sampled_from(["", *"SEIRVHQDAU", "S + I", "2 Q"])


@settings(max_examples=settings().max_examples // 5)
@given(
    st.lists(
        st.tuples(ends, ends, st.sampled_from(["S", "0.3*S*I/(S + R)", "1"])).filter(lambda flow: any(flow[:2])),
        min_size=8,
        max_size=20,
    )
)
def test_nothing_overlaps_in_a_diagram_of_ten_compartments(tmp_path_factory, flows):
    model = model_of(
        "compartment S, E, I, R, V, H, Q, D, A, U\n" + "\n".join(f"{a} -> {b} : {rate}" for a, b, rate in flows)
    )
    assert_nothing_overlaps(model.diagram(tmp_path_factory.mktemp("diagram") / "a.svg"))


def test_a_diagram_shows_which_population_drives_which(tmp_path):
    model = model_of("compartment S, I, W | let force = W/(1 + S) | S -> I : force*S | -> W : I | W -> : W")
    assert re.findall(r"(\w+ -> \w+) .*dashed", model.diagram(format="dot")) == ["c2 -> c1", "c1 -> c2"]
    assert_nothing_overlaps(model.diagram(tmp_path / "a.svg"))


def chain(count):
    names = [f"C{k}" for k in range(count)]
    flows = [f"{a} -> {b} : {a}/infectious" for a, b in pairwise(names)]
    return "\n".join([f"compartment {', '.join(names)}", "parameter infectious = 5", *flows])


BRANCHES = "compartment S, I, D | S -> I : S*I | " + " | ".join(
    f"compartment W{k} | I -> W{k} : 0.{k + 1}*(1 - S)*(1 - D)*I | W{k} -> D : after 4 in 2 stages" for k in range(10)
)


@pytest.mark.parametrize(
    "text",
    [chain(13), chain(13) + " | C12 -> C0 : C12 | -> C0 : 1 | C3, C4, C8 -> : 1 per capita", chain(30), BRANCHES],
    ids=["chain", "ring", "long chain", "branches"],
)
def test_a_large_diagram_can_be_read_on_a_page(text, tmp_path):
    axes = model_of(text).diagram(tmp_path / "a.svg")
    width, height = axes.figure.get_size_inches()
    # The text of an A4 page is 6.85 by 10.3 inches.
    assert min(each.get_fontsize() for each in axes.texts) * min(6.85 / width, 10.3 / height) >= 7
    assert 1 / 4.5 < width / height < 4.5
    assert_nothing_overlaps(axes)


def test_each_arrow_of_a_folded_chain_ends_at_the_next_box(tmp_path):
    axes = model_of(chain(13)).diagram(tmp_path / "a.svg")
    boxes = [each.get_bbox() for each in axes.patches if isinstance(each, FancyBboxPatch)]
    assert len({box.y0 for box in boxes}) > 1
    arrows = [each.get_path().vertices for each in axes.patches if isinstance(each, FancyArrowPatch)]
    for (origin, target), leaving, arriving in zip(pairwise(boxes), arrows[::2], arrows[1::2], strict=True):
        assert origin.padded(1).contains(*leaving[0])
        assert target.padded(1).count_contains(arriving)


def test_an_italic_i_has_serifs_and_so_is_no_slash(tmp_path):
    model = model_of("compartment I, R | parameter infectious = 5 | I -> R : I/infectious")
    [rate] = [text for text in model.diagram(tmp_path / "a.svg").texts if "infectious" in text.get_text()]
    assert rate.get_text().startswith(r"$I\,/\,")
    corners = TextPath((0, 0), "$I$", prop=rate.get_fontproperties()).vertices
    corners = corners[corners.any(axis=1)]
    at_the_top = corners[corners[:, 1] > 0.95 * corners[:, 1].max(), 0]
    assert np.ptp(at_the_top) > 0.3 * np.ptp(corners[:, 1])


def test_the_key_gives_a_rate_that_is_too_long_for_its_arrow(tmp_path):
    rate = "contact*(1 + 0.25*cos(6.28*t/365))*S*I/(S + I)"
    model = model_of(f'compartment S, I | parameter contact = 1 "meetings" | infection: S -> I : {rate}')
    texts = [text.get_text() for text in model.diagram(tmp_path / "a.svg").texts]
    assert [sum(word in text for text in texts) for word in ("infection", r"\cos", "meetings")] == [2, 1, 1]
    assert 'label="infection: contact*(1 + 0.25*cos(' in model.diagram(format="dot")


def test_a_share_of_a_flow_comes_from_the_origin_of_that_flow():
    model = model_of("compartment E, H, B | onset: E -> : E | -> H : onset*B/(1 + B)")
    assert re.findall(r"(\w+ -> \w+) .*dashed", model.diagram(format="dot")) == ["c0 -> c1"]


def test_each_format_of_diagram(tmp_path):
    model = model_of(SCHOOL)
    for name in ("a.png", "a.pdf", "a.svg", "a.dot", "a.mmd"):
        model.diagram(tmp_path / name)
    assert [(tmp_path / name).read_bytes()[:4] for name in ("a.png", "a.pdf")] == [b"\x89PNG", b"%PDF"]
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    assert 'c0 -> c1 [label="beta*S*I"];' in (tmp_path / "a.dot").read_text()
    assert 'c1 -->|"gamma·I"| c2' in (tmp_path / "a.mmd").read_text(encoding="utf-8")


def test_users_text_stays_text_in_a_diagram(tmp_path):
    model = model_of('group g = “"<b>$\\”, b | compartment end[g] = 1 | end -> : end[“"<b>$\\”]')
    assert r'label="end[“\"<b>$\\”]"' in model.diagram(format="dot")
    assert "<b>" not in model.diagram(format="mermaid")
    assert any("<b>$" in text.get_text().replace("\\$", "$") for text in model.diagram(tmp_path / "a.png").texts)


def test_the_phase_plane_of_hethcote(tmp_path):
    starts = [{"s": 0.25, "i": 0.75}, {"s": 0.4, "i": 0.6}]
    axes = compartmentc.load(SPECS / "hethcote.epi").phase("s", "i", starts=starts, file=tmp_path / "a.png")
    assert legend_of(axes) == [
        "ds/dt = 0",
        "di/dt = 0",
        "threshold s = 0.3938",
        "run, from its dot",
        "stable spiral",
        "saddle",
    ]
    [arrows] = [each for each in axes.collections if isinstance(each, Quiver)]
    s, i = arrows.X, arrows.Y
    ds, di = -0.8 * i * s + 0.015 * (1 - s), 0.8 * i * s - 0.315 * i
    assert np.arctan2(arrows.V, arrows.U) == approx(np.arctan2(di, ds))
    lengths = np.hypot(arrows.U / np.ptp(axes.get_xlim()), arrows.V / np.ptp(axes.get_ylim()))
    assert lengths == approx(lengths[0])
    first, second = (each.get_paths()[0].vertices.T for each in axes.collections[1:])
    assert first[0] == approx(0.015 / (0.8 * first[1] + 0.015), abs=0.005)
    assert second[0] == approx(0.39375)
    runs = [line.get_xydata() for line in axes.lines if len(line.get_xdata()) > 1000]
    assert [run[0].tolist() for run in runs] == [[0.25, 0.75], [0.4, 0.6]]


@pytest.mark.parametrize(
    ("name", "x", "y", "held"),
    [
        ("sirs", "S", "I", ""),
        ("sis", "S", "I", ""),
        ("seir", "S", "I", "arrows and nullclines hold E at 156.5"),
        ("seasonal_measles", "I", "S", "arrows and nullclines hold E at 2074 and t at 0"),
        ("metapopulation", "S[town]", "I[town]", "the rest of S at the start"),
    ],
)
def test_a_phase_plane_says_what_was_held(name, x, y, held, tmp_path):
    axes = compartmentc.load(SPECS / f"{name}.epi").phase(x, y, starts=[{}], until=1, file=tmp_path / "a.svg")
    said = axes.get_title().partition("\n")[2]
    assert held in said if held else not said


def test_a_closed_form_and_a_linearisation_lie_on_the_run(tmp_path):
    found = model_of("compartment X = 1 | X -> : X").analyse()
    for show, label in (("closed_form", "closed form"), ("linearisation", "linearised at the start")):
        axes = found.plot(show, until=2, file=tmp_path / "a.png")
        assert legend_of(axes) == ["X", label]
        assert axes.lines[1].get_ydata() == approx(np.exp(-axes.lines[1].get_xdata()))


def test_the_plot_of_a_comparison_has_each_method_and_its_error(tmp_path):
    above, below = model_of(SCHOOL).compare(until=20, dt=0.1).plot(file=tmp_path / "a.png").axes
    assert legend_of(above) == ["reference", "euler", "rk2", "rk4", "ode45"]
    assert (above.get_ylabel(), below.get_xlabel(), below.get_yscale()) == ("I (population)", "time (days)", "log")


def test_the_subscripts_of_adjacent_sums_do_not_touch(tmp_path):
    model = model_of(
        "group age = a, b | group region = c, d | compartment I[age, region] = 1, R | -> R : sum(I) | I -> : I"
    )
    [key] = [each for each in model.diagram(tmp_path / "a.png").texts if "sum" in each.get_text()]
    glyphs = MathTextParser("path").parse(key.get_text(), 72, key.get_fontproperties()).glyphs
    places = [each[-2] for each in glyphs if each[-1] < -3]
    steps = np.diff(places)
    assert len(places) == len("ageregion")
    assert steps[2] > 1.3 * max(np.delete(steps, 2))
