import pytest

from compartmentc.ir.text import Printer
from compartmentc.language.unparse import movement_text
from tests.helpers import spec_of

HEAD = "compartment S, I, R | parameter b = 1, g = 1, m = 1, f = 0.5 | "


@pytest.mark.parametrize(
    ("equations", "flows"),
    [
        ("dS/dt = -b*S*I | dI/dt = I*S*b - g*I | dR/dt = g*I", {"S -> I : b*S*I", "I -> R : g*I"}),
        ("dS/dt = m - m*S", {"-> S : m", "S -> : m*S"}),
        ("dI/dt = -(g + m)*I | dR/dt = g*I", {"I -> R : g*I", "I -> : m*I"}),
        ("dI/dt = -g*I | dR/dt = f*g*I | dS/dt = (1 - f)*g*I", {"I -> R : f*g*I", "I -> S : (1 - f)*g*I"}),
        ("dS/dt = -b*S*I | dI/dt = (b*S - g)*I", {"S -> I : b*S*I", "I -> : g*I"}),
        ("dI/dt = -3*I | dR/dt = I", {"I -> R : I", "I -> : 2*I"}),
    ],
)
def test_matching_terms_become_flows(equations, flows):
    system = spec_of(HEAD + equations).system
    assert {movement_text(flow, Printer(system.definitions)) for flow in system.flows} == flows
