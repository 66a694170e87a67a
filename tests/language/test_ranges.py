"""Groups with a step, of numbers and of dates."""

import pytest
from pytest import approx

import compartmentc
from compartmentc.language.unparse import unparse
from tests.helpers import command, lines, model_of, only_error, spec_of

CLOCK = "time in days from 2020-03-01 | "


def with_range(members, rest=""):
    return f"{CLOCK}group k = {members} | compartment X[k] = 100 + k | X -> : X | {rest}"


@pytest.mark.parametrize(
    ("members", "labels", "values"),
    [
        ("0..60 by 20", "0 20 40 60", [0, 20, 40, 60]),
        ("5..30 by 10", "5 15 25", [5, 15, 25]),
        ("0..0.3 by 0.1", "0 0.1 0.2 0.3", [0, 0.1, 0.2, 0.3]),
        ("-1..1", "-1 0 1", [-1, 0, 1]),
        ("2..4 by 1", "2 3 4", [2, 3, 4]),
        ("0..4 weeks by 2 weeks", "0 14 28", [0, 14, 28]),
        ("2020-03-01..2020-04-01 by 2 weeks", "2020-03-01 2020-03-15 2020-03-29", [0, 14, 28]),
        ("2020-02-28..2020-03-01", "2020-02-28 2020-02-29 2020-03-01", [-2, -1, 0]),
        ("2020-11-01..2021-01-01 by 1 month", "2020-11-01 2020-12-01 2021-01-01", [245, 275, 306]),
        ("2020-03-08, 2020-04-01", "2020-03-08 2020-04-01", [7, 31]),
    ],
)
def test_elements_are_labels_and_count_as_their_numbers(members, labels, values):
    text = with_range(members, "let weighted = sum(j*X[j] for j in k)")
    assert spec_of(unparse(system := spec_of(text).system)).system == system
    assert list(system.groups[0].labels) == labels.split()
    run = model_of(text).simulate(until=1)
    assert run["k"][0].tolist() == values
    assert [run[f"0 + X[{label}]"][0] for label in labels.split()] == [100 + value for value in values]


def test_a_date_counts_in_the_unit_of_the_model():
    text = "time in weeks from 2020-03-01 | group k = 2020-03-08..2020-04-05 by 2 | compartment X[k] = k | X -> : X"
    assert model_of(text).simulate(until=1)["X"][0].tolist() == [1, 3, 5]


@pytest.mark.parametrize(
    ("members", "index", "shift"),
    [
        ("0..80 by 5", "k + 1", 1),
        ("0..80 by 5", "k - 1", -1),
        ("0..80 by 5", "k + 5 steps", 5),
        ("0..80 by 5", "k + 10 days", 2),
        ("0..60 by 20", "k + 20", 1),
        ("0..2 by 0.1", "k - 0.3", -3),
        ("-3..3", "k + 2", 2),
        ("2020-03-01..2020-06-01 by 1 week", "k + 2 weeks", 2),
        ("2020-03-01..2020-06-01 by 1 month", "k + 1", 1),
        ("0, 5, 10, 15, 20, 25, 30", "k + 5", 5),
    ],
)
def test_a_shift_with_one_reading_is_taken(members, index, shift):
    system = spec_of(with_range(members, f"let a[k] = X[{index}]")).system
    assert system.lets[0].value.subscripts[0].offset == shift
    assert spec_of(unparse(system)).system == system


def test_other_arithmetic_in_an_index_is_on_values():
    run = model_of(with_range("0..1 by 0.1", "let a[k] = X[1 - k], b[k] = X[min(k + 0.2, 1)]")).simulate(until=1)
    assert run["a"][0] == approx(run["101 - k"][0])
    assert run["b"][0] == approx(run["100 + min(k + 0.2, 1)"][0])


@pytest.mark.parametrize(
    ("members", "line", "code", "words"),
    [
        ("0..80 by 5", "let a[k] = X[k + 5]", "E105", "`k + 1 step` for a value that differs by 5, or `k + 5 steps`"),
        ("0..3 by 0.5", "let a[k] = X[k + 1]", "E105", "`k + 2 steps` for a value that differs by 1, or `k + 1 step`"),
        ("0..80 by 5", "let a[k] = X[k + 2]", "E214", "`k + 2 steps`"),
        ("0..80 by 5", "let a[k] = X[min(k + 1, 80)]", "E214", "is 1 where `k` is 0"),
        ("0..80 by 5", "let a = X[3]", "E214", "the elements are 0..80 by 5"),
        ("2020-03-01..2020-04-01 by 7", "let a = X[2020-03-09]", "E214", "`2020-03-09` is not an element"),
        ("0..10 by 0", "", "E106", "above 0"),
        ("10..0 by -2", "", "E106", "above 0"),
        ("10..0 by 2", "", "E215", "is empty"),
        ("0..2.5", "", "E106", "give a step"),
        ("0..1 by 1e-9", "", "E002", "past the limit"),
        ("0..10 by 2 weeks", "", "E105", "`10 weeks` or `10 days`"),
        ("0..10 by 2 wks", "", "E206", "not a unit"),
        ("0..2020-04-01 by 7", "", "E215", "give two dates"),
        ("2020-03-01..2020-04-01 by 12 hours", "", "E106", "whole number of days"),
        ("2020-03-31..2020-06-30 by 1 month", "", "E106", "not every month"),
    ],
)
def test_a_range_or_a_shift_in_doubt_is_refused(members, line, code, words):
    error = only_error(with_range(members, line))
    assert error.code == code
    assert words in f"{error.message} {error.hint}"


def test_dates_need_a_calendar():
    assert "needs a calendar" in only_error("group k = 2020-03-01..2020-04-01 by 7 | compartment X[k]").message


def test_by_is_no_reserved_word():
    [group] = spec_of("group by = by, near | compartment X[by] | X[near] -> : X").system.groups
    assert group.elements == ("by", "near")


@pytest.mark.parametrize(
    ("members", "rows"),
    [
        ("0..1 by 0.5", "k,v\n1.0,3\n0,1\n0.50,2"),
        ("0..1 by 0.5", "k;v\n1,0;3\n0,0;1\n0,5;2"),
        ("2020-03-01..2020-03-29 by 14", "date,v\n2020-03-29,3\n2020-03-01,1\n2020-03-15,2"),
        ("2020-03-01..2020-03-29 by 14", "date,v\n29/03/2020,3\n01/03/2020,1\n15/03/2020,2"),
        ("2020-03-01..2020-03-29 by 14", "date,v\n3/29/2020,3\n3/1/2020,1\n3/15/2020,2"),
    ],
)
def test_a_table_names_the_elements_in_any_spelling(folder, members, rows):
    (folder / "v.csv").write_text(rows)
    for call in ('table("v.csv")', 'table("v.csv", "v")'):
        assert model_of(with_range(members, f"let v[k] = {call}")).simulate(until=1)["v"][0].tolist() == [1, 2, 3]


def test_a_table_with_other_dates_is_refused(folder):
    (folder / "v.csv").write_text("date,v\n2020-03-02,1\n2020-03-16,2")
    assert only_error(with_range("2020-03-01..2020-03-15 by 14", 'let v[k] = table("v.csv", "v")')).code == "E403"


def test_elements_are_set_shown_and_checked_by_their_labels(folder):
    (folder / "m.epi").write_text(lines(with_range("2020-03-01..2020-03-15 by 2 weeks")))
    header, first, *_ = command('run m.epi --until 1 --set "X[2020-03-15]=7" --columns X -o -').out.splitlines()
    assert (header, first) == ("t,date,X[2020-03-01],X[2020-03-15]", "0.0,2020-03-01T00:00:00,100.0,7.0")
    assert "k has 2 elements: 2020-03-01, 2020-03-15" in command("check m.epi").out
    assert compartmentc.fix("group k=0..60 by 20\n").text == "group k = 0..60 by 20\n"
