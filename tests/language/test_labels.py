"""Labels on declarations."""

from pathlib import Path

import numpy as np
import pytest

import compartmentc
from compartmentc.ir.text import quoted
from compartmentc.language.rewriting import rewritten
from compartmentc.language.unparse import unparse
from tests.helpers import only_error, spec_of

DECAY = "compartment S = 1\nS -> : k*S\n"
AWKWARD = [
    'the "true" rate',
    "C:\\new\\x",
    "$5 a_b^c %",
    "</script><script>alert(1)</script>",
    "β × 10⁻³ – 感染",
    "# no comment; a, b -> c",
    'both "these" and “those”',
    '"""',
    "=",
]


def test_every_kind_of_declaration_takes_a_label():
    text = """
        time in days
        group age = young, old
        compartment S[age] = [9, 8] "s", I "i", R,
            infected "word"
        parameters beta = 0.3 per day "b", gamma "g", k[age] = 1 'k'
        variable v = 1 “v”
        let f(t) = beta*I "f", h = 2*f ""
        N = sum(S) + I "n", c = 2 "c"
        I(0) = 1, R(0) = 0 "r", D(0) = 0 "d"
        S -> I : h*k*c*v*S/N
        I -> R : gamma*I
        R -> D : R
        D -> infected : D
    """
    assert spec_of(text).system.label_of == {
        **{name: name.lower() for name in ("S", "I", "R", "D", "N", "k", "v", "f", "c")},
        **{"infected": "word", "beta": "b", "gamma": "g"},
    }


def test_a_label_does_not_change_the_model():
    assert spec_of(DECAY + 'k = 1/2 "2"').system == spec_of(DECAY + "k = 1/2").system


@pytest.mark.parametrize("label", AWKWARD)
def test_a_label_survives_unparsing_and_fix(label):
    system = spec_of(f"{DECAY}parameter k = 1 {quoted(label)}").system
    assert system.label_of == spec_of(unparse(system)).system.label_of == {"k": label}
    fixed = compartmentc.fix(f"{DECAY}k <- 1 {quoted(label)};")
    assert spec_of(fixed.text).system.label_of == {"k": label}


def test_a_mend_leaves_a_label_with_its_name():
    fixed = compartmentc.fix('S0 = 9 "at first"\nk = 1"rate" m = 2\ndS/dt = -k*m*S')
    assert fixed.text == 'S0 = 9 "at first", S(0) = S0\nk = 1 "rate", m = 2\ndS/dt = -k*m*S\n'


def test_a_new_value_keeps_the_label():
    spec = spec_of('compartment S "a = b"\nparameter k = 1 "rate"\nS -> : k*S')
    text = rewritten(spec.source, spec.system, {"S": np.array(5.0), "k": np.array(2.0)}, {}, Path())
    assert text == 'compartment S = 5 "a = b"\nparameter k = 2 "rate"\nS -> : k*S'


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('parameter k "rate" = 1', "a label comes last"),
        ('parameter k = 1 "rate" * 2', "a label comes last"),
        ('parameter k = 1 "rate" m = 2', "a comma is missing before `m`"),
        ('parameter k = 1 "the "true" rate"', "the label ends at this quote"),
        ('k = 1\n-> S : k "births"', "only a declaration takes a label"),
        ('k = 1\nvariable x "one"\nx(0) = 1 "two"\ndx/dt = 1', "`x` has two labels"),
    ],
)
def test_a_misplaced_label_is_named(line, message):
    assert message in only_error(DECAY + line).message
