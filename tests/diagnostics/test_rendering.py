import pickle

import pytest

import compartmentc
from tests.helpers import diagnostics_of, only_error


def test_a_diagnostic_has_its_place_code_marked_line_and_hint():
    assert str(only_error("compartment S = 9 | parameter beta = 1 | S -> : bta*S")) == (
        "spec:3:8: error[E201]: `bta` is not declared\n"
        " 3 | S -> : bta*S\n"
        "   |        ^^^\n"
        "   = hint: did you mean `beta`?"
    )


def test_the_mark_allows_for_wide_characters():
    _, source, mark, *_ = str(only_error("compartment 感染 = 9 | 感染 -> : typo")).splitlines()
    assert mark.index("^") == source.index("typo") + 2


def test_a_long_line_is_cut_around_the_mark():
    _, source, mark, *_ = str(only_error("compartment S | S -> : " + "S + " * 500 + "typo" + " + S" * 500)).splitlines()
    assert len(source) < 130
    assert mark.index("^") == source.index("typo")


def test_control_characters_never_reach_the_terminal():
    assert "\x1b" not in str(only_error("compartment S | S -> : typo  # \x1b[2J"))


def test_all_errors_come_in_one_go_and_in_order():
    found = diagnostics_of("compartment S = 0,5, I | parameter a = b | S -> I : a S | I -> X : I | let c = logn(2)")
    assert [(each.line, each.code) for each in found] == [
        (1, "E102"),
        (2, "E201"),
        (3, "E103"),
        (4, "E201"),
        (5, "E205"),
    ]


def test_an_error_pickles_with_its_diagnostics():
    with pytest.raises(compartmentc.SpecError) as caught:
        compartmentc.loads("compartment S = x")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.diagnostics[0].column) == (str(caught.value), 17)
