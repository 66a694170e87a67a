from datetime import date, datetime

import pytest

from compartmentc.diagnostics import Fault
from compartmentc.formats.arrays import read_array
from compartmentc.formats.series import read_series
from compartmentc.formats.table import DataTable, ReadOptions
from compartmentc.ir.clock import Clock
from compartmentc.ir.groups import Group
from tests.helpers import model_of, public_data

CLOCK = Clock("days", date(2021, 1, 1))
AGE = Group("age", ("child", "adult"))
CLEAN = "date,région\n2021-01-13,1200.5\n2021-02-01,3\n"


@pytest.mark.parametrize(
    "contents",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", " ", " , ", "|")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n,,\n")),
        "Doses given, by day\n\n" + CLEAN,
        CLEAN + "Total,1203.5",
        "sep=;\n" + CLEAN.replace(",", ";"),
        " DATE , Région \n2021-02-01,3\n2021-01-20,\n2021-01-13,1200.5",
        "date;région\n13.01.2021;1.200,5\n01.02.2021;3",
        "date;région\n13/01/2021;1 200,5\n01/02/2021;3",
        'date,région\n1/13/2021,"1,200.5"\n2/1/2021,3',
        "région,when\n1200.5,13 Jan 2021\n3,1 February 2021",
        "date région\n13 Jan 2021 1200.5\n1 Feb 2021 3",
        "note,day,région\nx,12,1200.5\ny,31,3",
    ],
)
def test_a_series_as_people_save_it(table, contents):
    assert read_series(table(contents), "région", CLOCK) == ([12, 31], [1200.5, 3])


def test_a_time_column_is_converted_from_the_unit_that_heads_it(table):
    assert read_series(table("week,n\n0,1\n2,1"), "n", CLOCK)[0] == [0, 14]


@pytest.mark.parametrize(
    ("contents", "words", "option", "series"),
    [
        ("date,n\n01/02/2021,1", "both day-first and month-first", {"dates": "day-first"}, ([31], [1])),
        ("date,n\n01/02/2021,1", 'dates = "month-first"', {"dates": "month-first"}, ([1], [1])),
        ("t;n\n0;1,200", "could be 1.2 or 1200", {"decimal": ","}, ([0], [1.2])),
        ("t;n\n0;1.200", "could be 1.2 or 1200", {"decimal": ","}, ([0], [1200])),
    ],
)
def test_an_ambiguous_file_is_refused_until_an_option_settles_it(table, contents, words, option, series):
    with pytest.raises(Fault) as caught:
        read_series(table(contents), "n", CLOCK)
    assert words in str(caught.value.diagnostic)
    assert read_series(table(contents, **option), "n", CLOCK) == series


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ("Title\n\nt,n\n0,1\n1,x", "data.csv, row 5, column 2: `x` is not a number"),
        ("t,n\n0,1\n1,1,200", "row 3, column 3: `200` stands past the last header"),
        ("t,n\n0,1\n0,2", "row 3, column 1: the time `0` is also in row 2"),
        ("t;n\n0;0.5\n1;0,5", "row 3, column 2"),
        ("date,n\n2021-01-01,1\n2021-02-30,2", "row 3, column 1: `2021-02-30` is not a date"),
        ("date,n\n13/01/2021,1\n01/14/2021,2", "row 3, column 1"),
        (",elapsed,n\n0,0,1\n1,14,2", "several columns"),
        ("t,n\n0,inf", "`inf` is not a number"),
        ('t,n\n0,"1\n1,2', "unclosed quote"),
        ("t,m\n0,1", "no column `n`"),
        ("t,n,n\n0,1,2", "a second column"),
        ("t,n\n", "no rows of data"),
        ("", "is empty"),
        (b"\x00\x01\x02\xff\x81 binary", "not plain text"),
        (b"PK\x03\x04 damaged", "xlsx"),
    ],
)
def test_a_bad_file_is_named_by_its_place(table, contents, words):
    with pytest.raises(Fault) as caught:
        read_series(table(contents), "n", CLOCK)
    assert words in str(caught.value.diagnostic)


@pytest.mark.parametrize(
    "contents",
    [
        "1.5,2\n3,4",
        "1,5;2\n3;4",
        "1.5 2\n3 4",
        "child,adult\n1.5,2\n3,4",
        "child,1.5,2\nadult,3,4",
        ",child,adult\nchild,1.5,2\nadult,3,4",
        "adult,note,age,child\n2,x,child,1.5\n4,y,adult,3",
        "age,child,adult,total\nchild,1.5,2,3.5\nadult,3,4,7\nTotal,4.5,6,10.5",
        "Contacts\nage;Adult;Child\nchild;2;1,5\nadult;4;3",
        '"child" "adult"\n"adult" 3 4\n"child" 1.5 2',
    ],
)
def test_a_matrix_with_or_without_labels(table, contents):
    assert read_array(table(contents), None, [AGE, AGE]).tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("contents", "column"),
    [
        ("1.5\n2", None),
        ("1.5,2", None),
        ("size\n1,5\n2", None),
        ("adult,2\nchild,1.5", None),
        ("adult,child\n2,1.5", None),
        ("age,other,size\nadult,0,2\nchild,0,1.5\nTotal,0,3.5", "size"),
        ("adult,0,2\nchild,0,1.5", 3),
    ],
)
def test_a_vector_with_or_without_labels(table, contents, column):
    assert read_array(table(contents), column, [AGE]).tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("contents", "words"),
    [("1\n2\n3", "has 3 values"), ("kid,1\nadult,2", "`kid` is not an element"), ("adult,1\nadult,2", "second time")],
)
def test_a_table_that_does_not_fit_its_group(table, contents, words):
    with pytest.raises(Fault, match=words):
        read_array(table(contents), None, [AGE])


def test_numbers_under_the_groups_name_must_be_its_labels(table):
    with pytest.raises(Fault, match="row 3, column 1: `3` is not an element"):
        read_array(table("age,n\n1,10\n3,30\n2,20"), "n", [Group("age", range(3))])


def test_calendar_years_may_have_fractions(table):
    assert read_series(table("year,n\n2021,1\n2021.5,2"), "n", CLOCK)[0] == [0, 182.5]


def test_a_long_table_gives_labels_and_fills_two_groups(folder):
    (folder / "places.csv").write_text("name\nNorth\nNew South\n")
    (folder / "people.csv").write_text(
        "place,age,n\nNew South,adult,4\nNorth,adult,3\nNorth,child,1\nNew South,child,2"
    )
    model = model_of(
        'group age = child, adult | group place = table("places.csv", "name")'
        ' | variable n[age, place] = table("people.csv", "n")'
    )
    assert model.groups["place"] == ("North", "New South")
    assert model.simulate(until=1)["n"][0].tolist() == [[1, 2], [3, 4]]


def test_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["Doses"], [], ["Date", "n"], [datetime(2021, 1, 2), 1.234], [date(2021, 2, 1), 3]):
        book.active.append(row)
    book.create_sheet("notes").append(["invented"])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(Fault, match="several sheets"):
        DataTable(tmp_path / "book.xlsx", ReadOptions())
    assert read_series(DataTable(tmp_path / "book.xlsx", ReadOptions(sheet="Sheet")), "n", CLOCK) == (
        [1, 31],
        [1.234, 3],
    )


@pytest.mark.parametrize(
    ("name", "dates", "column"),
    [
        ("Ebola_outbreak_West_Africa_data.csv", "Date", "Guinea_Cases"),
        ("dpc-covid19-ita-andamento-nazionale.csv", "data", "nuovi_positivi"),
    ],
)
def test_published_outbreak_files_read_as_pandas_reads_them(name, dates, column):
    pandas, path = pytest.importorskip("pandas"), public_data(f"outbreaks/{name}")
    frame = pandas.read_csv(path).dropna(subset=column)
    days = (pandas.to_datetime(frame[dates]) - pandas.Timestamp(CLOCK.origin)) / pandas.Timedelta(days=1)
    times, values = read_series(DataTable(path, ReadOptions()), column, CLOCK)
    assert (times, values) == (pytest.approx(days.tolist()), frame[column].tolist())
