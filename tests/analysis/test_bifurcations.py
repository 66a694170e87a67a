import json
import math

import numpy as np
import pytest
from pytest import approx

from compartmentc import OptionError
from tests.helpers import command, lines, model_of

SIS = "parameter b = 0.002, N = 500 | compartment S = N - 1, I = 1 | S -> I : b*S*I | I -> S : 0.25*I"
# With treatment that saturates, b*(1 - I) = 1 + 2/(1 + 10*I) at an endemic state.
TREATED = "parameter b = 1 | compartment S = 0.99, I = 0.01 | S -> I : b*S*I | I -> S : I + 2*I/(1 + 10*I)"
# That is a quadratic in I, whose discriminant is 121*b^2 - 300*b + 100.
FOLD = max(np.roots([121, -300, 100]))


@pytest.mark.parametrize(
    ("text", "vary", "expected"),
    [
        (SIS, {"b": (0, 0.003)}, [("transcritical", 0.0005)]),
        (SIS, {"N": (10, 1e5)}, [("transcritical", 125)]),
        (SIS, {"b": (0.001, 0.003)}, []),
        (TREATED, {"b": (1, 4)}, [("fold", FOLD), ("transcritical", 3)]),
        # Rosenzweig and MacArthur (1963)
        (
            "parameter K = 1 | compartment x = 1, y = 0.5 | -> x : x | x -> : x^2/K + 3*x*y/(1 + x)"
            " | -> y : 2*x*y/(1 + x) | y -> : y",
            {"K": (0.5, 6)},
            [("transcritical", 1), ("hopf", 3)],
        ),
        (
            "parameter B = 3 | compartment X = 1, Y = 1 | -> X : 1 | 2 X + Y -> 3 X : X^2*Y | X -> Y : B*X | X -> : X",
            {"B": (0.5, 4)},
            [("hopf", 2)],
        ),
        ("parameter h = 1 | compartment x = 50 | -> x : x*(1 - x/100) - h", {"h": (1, 40)}, [("fold", 25)]),
        ("parameter a = 1 | variable x = 0.1 | dx/dt = a*x - x^3", {"a": (-1, 1)}, [("pitchfork", 0)]),
        ("parameter a = 1 | variable x = 0.1 | dx/dt = a*x - x^2", {"a": (-1, 1)}, [("transcritical", 0)]),
        # Lorenz (1963)
        (
            "parameter r = 1 | variable x = 1, y, z | dx/dt = 10*(y - x) | dy/dt = x*(r - z) - y | dz/dt = x*y - 8/3*z",
            {"r": (0, 30)},
            [("pitchfork", 1), ("hopf", 470 / 19), ("hopf", 470 / 19)],
        ),
    ],
)
def test_bifurcations(text, vary, expected):
    found = model_of(text).analyse(vary=vary).bifurcations
    assert [(each.kind, each.value) for each in found] == [(kind, approx(value)) for kind, value in expected]
    assert [each.backward for each in found] == [text == TREATED and kind != "fold" for kind, _ in expected]


def test_the_diagram_has_stable_branches_solid(folder):
    axes = model_of(TREATED).analyse(vary={"b": "1..4"}).plot("bifurcations", file="d.png")
    curves = [line for line in axes.lines if len(line.get_xdata()) > 1]
    assert len(curves) == 4
    for line in curves:
        b, infected = (np.array(each) for each in line.get_data())
        if infected.any():
            inside = infected > 0
            assert (b * (1 - infected))[inside] == approx((1 + 2 / (1 + 10 * infected))[inside])
            is_stable = infected[b.argmax()] > infected[b.argmin()]
        else:
            is_stable = b.mean() < 3
        assert line.get_linestyle() == ("-" if is_stable else "--")


def test_a_closed_epidemic_has_no_branches():
    found = model_of("parameter b = 1 | compartment S = 9, I = 1, R | S -> I : b*S*I | I -> R : I").analyse(
        vary={"b": (0.01, 1)}
    )
    assert (found.bifurcations, "a continuum, not branches" in found.notes[-1]) == ([], True)
    with pytest.raises(OptionError, match="continuum"):
        found.plot("bifurcations")


@pytest.mark.parametrize("vary", [{"b": 3}, {"b": "1:2:0.1"}, {"b": (1, 1)}, {"c": (1, 2)}, {"N": (-5, 5)}, "b", {}])
def test_a_bad_range(vary):
    with pytest.raises(OptionError):
        model_of(SIS).analyse(vary=vary)


def test_the_command(folder):
    (folder / "m.epi").write_text(lines(TREATED))
    fold, crossing = json.loads(command("analyse m.epi --vary b=1..4 --json --plot d.svg").out)["bifurcations"]
    assert fold["state"]["I"] == approx((9 * FOLD - 10) / (20 * FOLD))
    assert math.isclose(crossing["state"]["S"], 1)
    assert (folder / "d.svg").stat().st_size > 1000
    assert "transcritical and backward, at b = 3\n" in command("analyse m.epi --vary b=1..4").out
