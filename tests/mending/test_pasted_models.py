"""Text from other tools whose plain translation would be another model."""

import compartmentc
from tests.helpers import diagnostics_of, lines


def test_a_value_that_antimony_computes_once_does_not_start_to_follow_the_run():
    text = lines("S => I; beta*S*I/N | I => ; gamma*I | N = S + I | S = 990; I = 10; beta = 0.3; gamma = 0.1")
    assert "parameter N = S + I" in compartmentc.fix(text).text


def test_a_constant_species_is_not_told_to_become_a_compartment():
    assert "make it a parameter" in diagnostics_of("const species X = 10 | compartment Y | -> Y : X")[0].hint


def test_a_clearance_called_c_is_no_function():
    assert "p - c*V" in compartmentc.fix("dV/dt = p - c V").text
