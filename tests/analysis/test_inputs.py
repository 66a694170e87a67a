import pytest
from pytest import approx

from tests.helpers import formula_value, model_of

SIR = "parameter high = 0.6, low = 0.2 | compartment S = 999, I = 1, R | I -> R : 0.2*I | S -> I : ({})*S*I/1000"


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("steps(0: high, 5: low, period = 7)", (5 * 0.6 + 2 * 0.2) / 7),
        ("linear(0: high, 2: low, period = 7)", 0.4),
        ("smooth(1: high, 3: low, period = 7)", 0.4),
    ],
)
def test_r0_over_the_period_of_an_input_uses_its_mean(rate, mean):
    model = model_of(SIR.format(rate))
    assert any("add `--period 7`" in note for note in model.analyse().notes)
    assert model.analyse(period=7).r0_periodic.value == approx(mean / 0.2, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "start", "weights"),
    [
        ("steps(0: high, 5: low, period = 7)", 13, (0, 1)),
        ("linear(0: high, 2: low, period = 7)", 10, (0.2, 0.8)),
        ("smooth(0: high, 2: low, 5: 1)", 2, (0, 1)),
    ],
)
def test_a_formula_has_the_knots_of_the_frozen_time(rate, start, weights):
    formula = model_of(SIR.format(rate)).analyse(start=start).r0.formula
    assert formula_value(formula, {"high": 3, "low": 7}) == approx((3 * weights[0] + 7 * weights[1]) / 0.2)


def test_between_the_knots_of_smooth_there_is_only_a_number():
    r0 = model_of(SIR.format("smooth(0: high, 2: low)")).analyse(start=1).r0
    assert (r0, r0.formula) == (approx(2), None)


def test_an_event_that_ends_is_no_part_of_the_cycle():
    model = model_of(SIR.format("high") + " | R -> S : 0.01*R | at 0 every 7 until 70 : S -> R : S/2")
    assert not any("--period" in note for note in model.analyse().notes)
    found = model.analyse(period=7)
    assert found.r0_periodic.value == approx(3) and any("leaves out the events" in note for note in found.notes)


def test_a_start_that_reads_an_input_is_that_of_the_frozen_time(tmp_path):
    model = model_of(
        "parameter beta = 0.001, share = 0.5 | let people = linear(0: 1000, 100: 3000)"
        " | compartment S = share*people, I = 1, R | S -> I : beta*S*I | I -> R : 0.25*I"
    )
    found = model.analyse(start=50)
    assert found.r0 == approx(0.001 * 1001 / 0.25)
    assert found.elasticities == approx({"beta": 1, "share": 1000 / 1001}, abs=1e-6)
    assert found.plot("r", start=100, until=101, file=tmp_path / "r.png").lines[0].get_ydata()[0] == approx(6)
    assert model.compare(methods="rk4", start=50, until=51).reference["S"][0] == 1000
    model.report(tmp_path / "page.html", start=50, until=51)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "1000 (share*people)" in page and "S = 1001" in page
