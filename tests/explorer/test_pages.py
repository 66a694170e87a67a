"""The explorer and the report in a real browser."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect
from pytest import approx
from scipy.integrate import solve_ivp

from tests.browser import CHROMIUM, chromium, exploring, settle
from tests.helpers import SCHOOL, SPECS, command

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the path")
expect.set_options(timeout=60_000)
MARKUP = "<img src=x onerror=alert(1)><b>$x$</b> &amp; \\end{x}</script>"
WITH_MARKUP = f'''model "{MARKUP}"
group g = "{MARKUP}", b
compartment S[g] = 9, I[g] = 1
S -> I : 0.1*S*I["{MARKUP}"]
I -> : I
simulate until = 5
'''


@pytest.fixture
def page():
    """Nothing may go wrong in it, and it may ask nothing of other machines."""
    with chromium() as browser:
        page, faults, own = browser.new_page(), [], ("http://127.0.0.1:", "file:", "data:", "blob:")
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: None if request.url.startswith(own) else faults.append(request.url))
        yield page
    assert faults == []


@pytest.fixture
def spec(page, folder):
    """The school, open in the explorer."""
    path = folder / "school.epi"
    path.write_text(SCHOOL + "simulate until = 30\n")
    with exploring(path) as address:
        page.goto(address)
        settle(page)
        yield path
        page.goto("about:blank")


def assert_shows(page, beta, gamma=0.44):
    settle(page)
    t, infected = page.evaluate("() => curves.data.filter((each) => each.name === 'I').flatMap(({x, y}) => [x, y])")

    def slope(_, y):
        return [-beta * y[0] * y[1], beta * y[0] * y[1] - gamma * y[1]]

    assert infected == approx(solve_ivp(slope, (0, 30), [762, 1], t_eval=t, rtol=1e-10, atol=1e-14).y[1], rel=1e-5)
    assert float(page.inner_text("#r0")) == approx(beta * 763 / gamma, rel=1e-3)
    assert page.evaluate("() => phase.data.find((each) => each.name === 'run').y.slice(0, -1)") == infected


def test_dragging_and_the_keyboard(page, spec):
    slider, box = page.get_by_label("beta slider"), page.get_by_label("beta", exact=True)
    place = slider.bounding_box()
    page.mouse.move(place["x"] + 0.33 * place["width"], place["y"] + 8)
    page.mouse.down()
    page.mouse.move(place["x"] + 0.7 * place["width"], place["y"] + 8, steps=40)
    page.mouse.up()
    dragged = float(box.input_value())
    assert dragged > 0.004
    assert_shows(page, dragged)
    page.keyboard.press("ArrowLeft")
    assert_shows(page, dragged - float(slider.get_attribute("step")))

    # The first answer is held back until a later one has been drawn.
    held = []
    page.route("**/api/run", lambda route: held.append((route, route.fetch())), times=1)
    box.fill("0.003")
    box.fill("0.001")
    assert_shows(page, 0.001)
    for route, response in held:
        route.fulfill(response=response)
    time.sleep(0.3)
    assert len(held) == 1
    assert_shows(page, 0.001)


def test_a_redraw_between_the_parts_of_an_answer_keeps_the_new_curves(page, spec):
    page.evaluate("() => { curves.once('plotly_react', () => document.getElementById('log').click()); }")
    page.get_by_label("beta", exact=True).fill("0.003")
    expect(page.get_by_label("log scale")).to_be_checked()
    assert_shows(page, 0.003)


def test_saving_the_spec(page, spec):
    page.get_by_label("beta", exact=True).fill("0.003")
    good = spec.read_text()
    spec.write_text(good.replace("gamma*I", "gama*I"))
    expect(page.locator("#spec-error")).to_contain_text("5 | I -> R : gama*I")
    assert_shows(page, 0.003)
    spec.write_text(good.replace("0.44", "0.3"))
    expect(page.get_by_label("gamma", exact=True)).to_have_value("0.3")
    expect(page.locator("#spec-error")).to_be_hidden()
    assert_shows(page, 0.003, 0.3)

    spec.write_text(WITH_MARKUP)
    expect(page.locator("h1")).to_have_text(MARKUP)
    settle(page)
    expect(page.get_by_label(f'S["{MARKUP}"]', exact=True)).to_have_value("9")
    assert page.locator("body img, body b").count() == 0


def test_the_other_controls_at_a_phones_width(page, spec):
    page.set_viewport_size({"width": 360, "height": 640})
    page.get_by_text("Pin this run").click()
    page.get_by_label("gamma", exact=True).fill("0.2")
    assert_shows(page, 2.18e-3, 0.2)
    expect(page.locator("#summary tr").nth(2).locator("td").last).to_have_text("293")
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    threshold, infected = 0.2 / 2.18e-3, np.loadtxt(download.value.path(), delimiter=",", skiprows=1)[:, 2]
    assert infected.max() == approx(763 - threshold + threshold * np.log(threshold / 762), abs=0.2)

    page.get_by_label("log scale").check()
    page.get_by_label("method").select_option("gillespie")
    expect(page.locator("#about-runs")).to_contain_text("100 runs")
    assert page.evaluate("() => [curves.layout.yaxis.type, curves.data.filter((each) => each.fill).length]") == [
        "log",
        3,
    ]
    page.get_by_label("I", exact=True).fill("0.5")
    expect(page.locator("#run-error")).to_contain_text("E509")
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
    page.get_by_text("Reset").click()
    assert_shows(page, 2.18e-3)


def test_labels_stay_text_on_sliders_in_the_legend_and_on_axes(page, spec):
    spec.write_text(WITH_MARKUP.replace("= 9,", f'= 9 "{MARKUP}",').replace("I[g] = 1", 'I[g] = 1 "<b>$x$</b>"'))
    expect(page.locator(".words")).to_have_text([MARKUP, "<b>$x$</b>"])
    expect(page.locator("#legend label").last).to_have_text("<b>$x$</b> (I)")
    expect(page.locator("#phase .ytitle")).to_have_text("<b>$x$</b> (I)")
    assert page.locator("body img, body b").count() == 0


def test_arrows_fill_the_plane_with_and_without_a_pinned_run(page, spec):
    def top_and_arrows():
        settle(page)
        top, path = page.evaluate("() => [phase.layout.yaxis.range[1], phase.layout.shapes[0].path]")
        heights = [float(y) for y in re.findall(r",([-\d.e]+)", path)]
        return top, max(heights) / top

    page.get_by_text("Pin this run").click()
    page.get_by_label("beta", exact=True).fill("0.0008")
    top, filled = top_and_arrows()
    assert top > 293 and filled > 0.9
    page.get_by_text("Unpin").click()
    top, filled = top_and_arrows()
    assert top < 50 and filled > 0.9


def test_markup_stays_text_in_a_report(page, folder):
    (folder / "m.epi").write_text(WITH_MARKUP)
    assert command("report m.epi -o m.html").status == 0
    page.goto((folder / "m.html").as_uri())
    assert (page.title(), page.inner_text("h1")) == (MARKUP, MARKUP)
    assert MARKUP in page.locator(".formulas").text_content().replace("\u00a0", " ")
    assert page.locator("b, script, img:not([src^='data:'])").count() == 0
    assert page.evaluate("() => [...document.images].map((each) => each.naturalWidth > 0)") == [True] * 3


def test_a_report_with_a_fit_reproduces_itself(page, folder, monkeypatch):
    (folder / "school_fit.epi").write_text((SPECS / "school_fit.epi").read_text())
    (folder / "d.csv").write_text((SPECS / "data" / "boarding_school.csv").read_text())
    assert command("report school_fit.epi --data d.csv --set I=2 --set S=761 --until 25 -o first.html").status == 0
    page.goto((folder / "first.html").as_uri())
    headings = [
        "The model",
        "Values",
        "What was proved",
        "The fit",
        "The run",
        "Analysis",
        "The spec",
        "To reproduce this",
    ]
    assert page.locator("h2").all_inner_texts() == headings
    assert command(page.locator("pre").last.inner_text().removeprefix("compartmentc ")).status == 0
    assert (folder / "report.html").read_text() == (folder / "first.html").read_text()


def test_a_box_reads_a_fraction_and_refuses_a_comma(page, spec):
    box = page.get_by_label("gamma", exact=True)
    box.fill("")
    box.press_sequentially("0,3\n")
    expect(page.locator("#run-error")).to_contain_text("comma")
    box.fill("1/4")
    box.press("Enter")
    expect(box).to_have_value("0.25")
    assert_shows(page, 2.18e-3, 0.25)
    expect(page.locator("#run-error")).to_be_hidden()
