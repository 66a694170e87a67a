import pickle
import tracemalloc
from datetime import date, datetime, timedelta

import pytest

from compartmentc import ModelWarning
from compartmentc.diagnostics import Fault
from compartmentc.formats.periods import end_of_week
from compartmentc.formats.series import has_column, read_series, timed_rows
from compartmentc.formats.table import DataTable, ReadOptions
from compartmentc.ir.clock import Clock
from compartmentc.ir.groups import Group
from tests.helpers import diagnostics_of, model_of, only_error, public_data

CLOCK = Clock("days", date(2021, 1, 1))
AGE = Group("age", ("child", "adult"))
LONG = "day,state,sex,n\n1,Ohio,f,1\n1,Ohio,m,2\n1,Iowa,f,4\n2,Iowa,f,40\n2,Ohio,m,20\n2,Ohio,f,10\n"
WIDE = "Province,Country,Lat,1/13/21,1/14/21\n,A,1.5,1,2\nNorth,B,2.5,10,20\n,B,3.5,100,200\n"
CASES = "id,onset,age\n1,2021-01-20,adult\n2,2021-01-02,child\n3,2021-01-08,adult\n"


def days(*dates):
    return [(date.fromisoformat(each) - CLOCK.origin).days for each in dates]


@pytest.mark.parametrize(
    ("contents", "options", "values"),
    [
        (LONG, {"where": "state=Ohio; sex=f"}, [1, 10]),
        (LONG, {"where": " STATE = 'iowa' ;"}, [4, 40]),
        (LONG, {"where": "state=Ohio", "repeats": "sum"}, [3, 30]),
        (LONG, {"where": "state=Ohio; sex=f; state=Iowa", "repeats": "sum"}, [5, 50]),
        ("t,fips,n\n1,06,1\n1,07,5\n2,06,2", {"where": "fips=6"}, [1, 2]),
        ("t,age,n\n1,>=65,1\n1,<5,5\n2,>=65,2", {"where": "age=>=65"}, [1, 2]),
        ("t,sex,n\n1,f,1\n1,total,5\n2,f,2\n2,total,6", {"where": "sex=total"}, [5, 6]),
        ("place,x,n\nA,1,3\nB,1,4\nA,2,5", {"where": "place=A"}, [3, 5]),
        ("t,n\n0,<5\n1,6\n2,7\n3,*", {"first": 1, "last": 2}, [6, 7]),
        ("t,n\n(days),mg/L\n1,6\n2,7", {}, [6, 7]),
        ("t,n\n1,6\n2,7\nSource: invented", {}, [6, 7]),
        ("t,n\n0,X\n1,6\n2,7\n3,-\n4,.\n5,..", {}, [6, 7]),
    ],
)
def test_rows_are_chosen(table, contents, options, values):
    assert read_series(table(contents, **options), "n", CLOCK) == ([1, 2], values)


@pytest.mark.parametrize(
    ("contents", "options", "times"),
    [
        ("when,n\n2020-W53,1\n2021-W01,2", {}, days("2021-01-03", "2021-01-10")),
        ("when,n\n2020-W53,1\n2021-W01,2", {"weeks": "mmwr"}, days("2021-01-02", "2021-01-09")),
        ("place,epiweek,n\nA,202053,1\nA,202101,2", {"weeks": "mmwr"}, days("2021-01-02", "2021-01-09")),
        ("year_week,n\n2021-01,1\n2021-02,2", {"weeks": "iso"}, days("2021-01-10", "2021-01-17")),
        ("W,Y,n\n53,2020,1\n1,2021,2", {"time": "W, Y", "weeks": "iso"}, days("2021-01-03", "2021-01-10")),
        ("year,month,n\n2020,2,1\n2021,2,2", {"time": "year, month"}, days("2020-02-29", "2021-02-28")),
        ("y,m,n\n2020,Feb,1\n2021,February,2", {"time": "y, m"}, days("2020-02-29", "2021-02-28")),
        ("day,month,year,n\n3,2,2021,1\n2,3,2021,2", {"time": "day, month, year"}, days("2021-02-03", "2021-03-02")),
        ("when,n\n2021-01,1\n2021-02,2", {}, days("2021-01-31", "2021-02-28")),
        ("when,n\nJan 2021,1\nFeb 2021,2", {}, days("2021-01-31", "2021-02-28")),
        ("month,n\n202101,1\n202102,2", {}, days("2021-01-31", "2021-02-28")),
        ("id,report_date,n\n7,20210131,1\n8,20210201,2", {}, [30, 31]),
        ("Date,n\n44197,1\n44198.5,2", {}, [0, 1.5]),
        ("x,n\n44197,1\n44198,2", {"time": "x"}, [0, 1]),
        ("time,n\n2021.2,1\n2022,2", {}, [73, 365]),
        ("day,n\n2021,1\n2022,2", {}, [2021, 2022]),
        ("t,n\n1600,1\n1700,2", {}, [1600, 1700]),
        ("t,n\nweeks,mg\n1,1\n2,2", {}, [7, 14]),
        ("t,p,n\nweeks,,mg\n1,B,9\n1,A,1\n2,A,2", {"where": "p=A"}, [7, 14]),
        ("a,b,n\n2021-01-05,2021-01-02,1\n2021-01-06,2021-01-03,2", {"time": "b"}, [1, 2]),
        ("date,p,n\n01/02/2021,A,1\n02/02/2021,A,2\n13/02/2021,B,3", {"where": "p=A"}, [31, 32]),
        ("date,n\n2021-01-01T18:00,1\n2021-01-02T18:00,2\n2021-01-03T18:00,3", {"last": 1}, [0.75, 1.75]),
    ],
)
def test_forms_of_time(table, contents, options, times):
    assert read_series(table(contents, **options), "n", CLOCK) == (pytest.approx(times), [1, 2])


@pytest.mark.parametrize(
    ("header", "written", "times"),
    [
        ("week", [51, 52, 1, 2], [51, 52, 53, 54]),
        ("week", [52, 53, 1], [52, 53, 54]),
        ("t", [51, 52, 1], [51, 52, 53]),
        ("week", [2, 1, 52, 51], [54, 53, 52, 51]),
        ("week", [49, 51, 1, 3], [49, 51, 53, 55]),
        ("week", [*range(40, 53), *range(1, 53), 1], list(range(40, 106))),
        ("week", [3, 1, 2], [3, 1, 2]),
        ("week", [1, 26, 52], [1, 26, 52]),
        ("week", [52, 26, 1], [52, 26, 1]),
        ("week", [52, 1], [52, 53]),
    ],
)
def test_a_season_goes_on_past_the_new_year(table, header, written, times):
    contents = f"{header},n\n" + "\n".join(f"{week},{t}" for week, t in zip(written, times, strict=True))
    assert read_series(table(contents), "n", Clock("weeks")) == (sorted(times), sorted(times))


@pytest.mark.parametrize("weeks", [list(range(1, 53)), [51, 52, 1, 2]])
def test_the_weeks_of_the_next_place_are_no_new_year(table, weeks):
    contents = "place,week,n\n" + "\n".join(f"{place},{week},1" for place in "AB" for week in weeks)
    times, values = read_series(table(contents, repeats="sum"), "n", Clock("weeks"))
    assert (times, set(values)) == (list(range(weeks[0], weeks[0] + len(weeks))), {2})
    with pytest.raises(Fault, match="`place` tells"):
        read_series(table(contents), "n", Clock("weeks"))


def test_visits_up_to_week_52_are_no_season(table):
    contents = "week,n\n" + "".join(f"{week},1\n" for week in (1, 2, 4, 8, 52) * 2)
    assert read_series(table(contents, repeats="sum"), "n", Clock("weeks")) == ([1, 2, 4, 8, 52], [2] * 5)


def test_cases_listed_by_the_weeks_of_a_season(table):
    times, counts = read_series(table("week\n51\n52\n52\n1\n2", count=1, first=51), "count", Clock("weeks"))
    assert (times, counts) == ([51, 52, 53, 54], [1, 2, 1, 1])


def test_weeks_end_where_the_calendars_say():
    for day in (datetime(1990, 1, 7) + timedelta(7 * k) for k in range(2500)):
        assert end_of_week(*day.isocalendar()[:2], "iso") == day
        # An MMWR week belongs to the year that has four of its days, and so its Wednesday.
        wednesday = day - timedelta(4)
        assert end_of_week(wednesday.year, (wednesday.timetuple().tm_yday + 6) // 7, "mmwr") == day - timedelta(1)
    assert [year for year in range(2010, 2027) if end_of_week(year, 53, "mmwr")] == [2014, 2020, 2025]


@pytest.mark.parametrize(
    ("contents", "options", "words"),
    [
        (LONG, {}, ["`state`", 'where = "state=Ohio"', 'repeats = "sum"']),
        (LONG, {"where": "state=Ohio"}, ["`sex` tells", 'where = "state=Ohio; sex=f"']),
        (LONG, {"where": "state=Ohoi"}, ["`Ohoi`", "did you mean `Ohio`"]),
        (LONG, {"where": "state=Iowa; sex=m"}, ["with `state=Iowa`", "it has `f`"]),
        (LONG, {"where": "stat=Iowa"}, ["no column `stat`", "`state`"]),
        (LONG, {"where": "state=Iowa; gender=f"}, ["no column `gender`", "sex"]),
        (LONG, {"where": "state=Iowa, sex=f"}, ["`;`"]),
        (LONG, {"where": "Ohio"}, ["`column=value`"]),
        (LONG, {"where": "day>=2"}, ["`from`"]),
        (LONG, {"first": 5}, ["`from` leaves no row", "t = 2"]),
        (LONG, {"first": 2, "last": 1}, ["later than"]),
        (LONG, {"time": "dya"}, ["no column `dya`"]),
        ("t,n\n1,1\n1,2", {}, ['repeats = "replicates"']),
        ("t,kind,amount\n1,m,1\n1,n,2\n2,n,3", {}, ['where = "kind=n"']),
        ("t,n\n1,<5", {}, ["row 2, column 2: `<5` is a suppressed"]),
        ("YEAR,WEEK,n\n2021,1,1", {}, ['time = "YEAR, WEEK"', "weeks ="]),
        ("Jahr,Monat,n\n2021,1,1\n2021,2,1", {}, ['time = "Jahr, Monat"']),
        ("YEAR,WEEK,n\n2021,1,1", {"time": "YEAR, WEEK"}, ['weeks = "mmwr"']),
        ("YEAR,WEEK,n\n2014,53,1", {"time": "YEAR, WEEK", "weeks": "iso"}, ["no ISO week 53", 'weeks = "mmwr"']),
        ("YEAR,MONTH,n\n2014,13,1", {"time": "YEAR, MONTH"}, ["no month 13"]),
        ("YEAR,WEEK,n\n21,1,1", {"time": "YEAR, WEEK", "weeks": "iso"}, ["`21` is not a year"]),
        ("t,n\n202049,1", {}, ["weeks ="]),
        ("week,n\n2021-01,1", {}, ["weeks ="]),
        ("week,n\n49,1", {"weeks": "iso"}, ['time = "year, week"']),
        ("week,n\n1,1\n51,1\n2,1\n52,1", {}, ["new year"]),
        ("t,n\n44197,1", {}, ["2021-01-01", 'time = "t"']),
        ("date,n\n20210131,1\n20210132,1", {}, ["`20210132` is not a date"]),
        ("a,b,n\n2021-01-01,2021-01-02,1", {}, ['time = "a"', 'time = "b"']),
        (WIDE, {}, ["`value`"]),
        (CASES, {"count": 7}, ["write `count`"]),
    ],
)
def test_a_refusal_names_what_settles_it(table, contents, options, words):
    with pytest.raises(Fault) as caught:
        read_series(table(contents, **options), "n", CLOCK)
    assert [word for word in words if word not in str(caught.value.diagnostic)] == []


def summary(found):
    return [(row.time, row.elements, row.cells[0].text, row.is_before) for row in found.rows]


def test_each_element_has_its_own_row_before_the_window(table):
    contents = "t,age,n\n0,child,1\n1,child,2\n0,adult,3\n2,adult,4\n2,child,5\n2,child,6\n3,child,7"
    found = timed_rows(table(contents, first=2, last=2, repeats="replicates"), ["n"], CLOCK, [AGE])
    assert summary(found) == [
        *[(0, (1,), "3", True), (1, (0,), "2", True)],
        *[(2, (0,), "5", False), (2, (0,), "6", False), (2, (1,), "4", False)],
    ]


def test_a_label_outside_the_group_is_refused_with_the_way_to_leave_it_out(table):
    contents = "t,age,n\n1,child,1\n1,all,3\n1,adult,2"
    with pytest.raises(Fault) as caught:
        timed_rows(table(contents), ["n"], CLOCK, [AGE])
    assert 'where = "age=child; age=adult"' in caught.value.diagnostic.hint
    assert len(timed_rows(table(contents, where="age=child; age=adult"), ["n"], CLOCK, [AGE]).rows) == 2


@pytest.mark.parametrize(
    ("contents", "options", "series"),
    [
        (WIDE, {"where": "Country=A"}, ([12, 13], [1, 2])),
        (WIDE, {"where": "Country=B; Province="}, ([12, 13], [100, 200])),
        (WIDE, {"where": "Country=B", "repeats": "sum", "first": 13}, ([13], [220])),
        ("Title\nplace,X2021.01.02,X2021.01.03,Total\nA,1,2,3", {}, ([1, 2], [1, 2])),
        ("place,2021-W01,2021-W02\nA,1,2", {}, ([9, 16], [1, 2])),
        ("place,2021,2022,2023\nA,1,..,3\nB,4,5,6", {"where": "place=A"}, ([0, 730], [1, 3])),
        ("2021-01-02,2021-01-03\n1,2", {}, ([1, 2], [1, 2])),
    ],
)
def test_a_wide_table(table, contents, options, series):
    assert has_column(table(contents, **options), "value")
    assert read_series(table(contents, **options), "value", CLOCK) == series


def test_a_cell_of_a_wide_table_keeps_its_place(table):
    with pytest.raises(Fault, match="row 3, column 5: `2O`"):
        read_series(table(WIDE.replace(",20\n", ",2O\n"), where="Province=North"), "value", CLOCK)
    with pytest.raises(Fault, match="also in row 3, and the column `Province` tells"):
        read_series(table(WIDE, where="Country=B"), "value", CLOCK)


@pytest.mark.parametrize(
    ("options", "series"),
    [
        ({}, ([7, 14, 21], [2, 0, 1])),
        ({"where": "age=child"}, ([7, 14, 21], [1, 0, 0])),
        ({"first": 8, "last": 20}, ([14], [0])),
    ],
)
def test_cases_are_counted_in_intervals_that_include_their_end(table, options, series):
    assert read_series(table(CASES, count=7, **options), "count", CLOCK) == series


def test_cases_are_counted_by_element_from_the_start(table):
    found = timed_rows(table(CASES, count=10), ["count"], CLOCK, [AGE], start=-1)
    assert [each[:3] for each in summary(found)] == [(9, (0,), "1"), (9, (1,), "1"), (19, (0,), "0"), (19, (1,), "1")]
    with pytest.raises(Fault, match="`2021-01-02` comes before the start"):
        timed_rows(table(CASES, count=10), ["count"], CLOCK, start=2)


@pytest.mark.parametrize(
    ("contents", "options", "column", "words"),
    [
        (CASES + "4,,child\n5,NA,adult", {"count": 7}, "count", "2 cases without `onset`"),
        (CASES + "4,2021-01-01,child", {"count": 7}, "count", "leaves out 1 case"),
        ("t\n" + "1\n8\n" * 5, {"count": 7}, "count", "may be too low"),
        ("t,p,n\n1,a,1\n1,b,2\n1,US,3\n2,a,5\n2,b,2\n2,US,7", {"repeats": "sum"}, "n", "`US` under `p`"),
        ("t,p,n\n1,Chad,1\n2,Chad.,2", {"where": "p=Chad"}, "n", "`Chad.` as well as `Chad`"),
        ("week,n\n1,1\n2,1\n51,1\n52,1", {}, "n", "seem to pass a new year"),
        ("t,p,n\n1,a,1\n1,b,NA\n2,a,5\n2,b,2", {"repeats": "sum"}, "n", "row 3 has no `n`"),
    ],
)
def test_doubtful_counting_is_warned_of(table, contents, options, column, words):
    with pytest.warns(ModelWarning, match=words):
        timed_rows(table(contents, **options), [column], CLOCK)


def test_years_without_a_calendar_are_warned_of(table):
    with pytest.warns(ModelWarning, match="looks like a year"):
        timed_rows(table("time,n\n1950.25,1\n1950.5,2"), ["n"], Clock("years"))


def test_weeks_of_the_year_on_a_calendar_from_autumn_are_warned_of(table):
    with pytest.warns(ModelWarning, match="weeks of the year"):
        timed_rows(table("week,n\n52,1\n1,2"), ["n"], Clock("days", date(2024, 10, 1)))


def test_calls_take_the_options(folder):
    (folder / "long.csv").write_text(LONG)
    model = model_of(
        'time in days from 2021-01-01 | variable X | dX/dt = steps("long.csv", "n", where = "state=Iowa", from = -1,'
        ' to = 2021-01-02) + steps("long.csv", "n", repeats = "sum", from = 48 hours)'
    )
    assert model.simulate(start=2, until=5)["X"][-1] == pytest.approx(3 * (4 + 70))
    assert "no option `count`" in only_error('group g = 1..2 | variable X[g] = table("long.csv", count = 7)').message
    assert '"sum"' in only_error('variable X | dX/dt = steps("long.csv", "n", repeats = "replicates")').message
    (folder / "cases.csv").write_text("t\n0\n7")
    assert [each.code for each in diagnostics_of('variable X | dX/dt = steps("cases.csv", count = 7)')] == ["W405"]


def test_options_that_were_pickled_with_three_fields_load():
    stored = b"\x80\x02ccompartmentc.formats.table\nReadOptions\nX\x01\x00\x00\x00,NN\x87\x81."
    assert pickle.loads(stored) == ReadOptions(decimal=",")


def test_a_long_file_is_filtered_in_little_memory(table):
    contents = "day,place,n\n" + "".join(f"{day},Place {k},{k}\n" for day in range(500) for k in range(200))
    tracemalloc.start()
    try:
        saved = table(contents, where="place=Place 7")
        series, peak = read_series(saved, "n", CLOCK), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert series == (list(range(500)), [7] * 500)
    assert peak < 10 * len(contents)


@pytest.mark.parametrize(
    ("name", "column", "options", "last_day", "reference"),
    [
        ("dacca_cholera", "Dacca", {"time": "Year, Month"}, "1940-12-31", lambda f: f.Dacca),
        ("portugal", "obitos", {"time": "data", "last": 0}, "2021-01-01", lambda f: f.obitos[:311]),
        ("portugal_2020_prepared", "icu", {}, "2020-11-30", lambda f: f.icu.dropna()),
        ("ilinet", "ILITOTAL", {"time": "YEAR, WEEK", "weeks": "mmwr"}, "2025-03-29", lambda f: f.ILITOTAL),
        (
            *("germany_deaths_by_age", "Todesfaelle", {"where": "Altersgruppe=80+"}, "2026-08-16"),
            lambda f: f.Todesfaelle[f.Altersgruppe == "80+"],
        ),
        (
            *("flusight_admissions", "value", {"where": "location_name=Ohio"}, "2026-07-04"),
            lambda f: f[f.location_name == "Ohio"].sort_values("date").value.dropna(),
        ),
        (
            *("jhu_deaths", "value", {"where": "Country/Region=Canada", "repeats": "sum", "last": 0}, "2021-01-01"),
            lambda f: f[f["Country/Region"] == "Canada"].loc[:, "1/22/20":"1/1/21"].sum(),
        ),
    ],
)
def test_published_surveillance_files_read_as_pandas_reads_them(name, column, options, last_day, reference):
    pandas, path = pytest.importorskip("pandas"), public_data(f"surveillance/{name}.csv")
    times, values = read_series(DataTable(path, ReadOptions(**options)), column, CLOCK)
    assert values == reference(pandas.read_csv(path, skiprows=int(name == "ilinet"))).tolist()
    assert times[-1:] == days(last_day)
