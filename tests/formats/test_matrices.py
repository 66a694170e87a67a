import pytest

from compartmentc.diagnostics import Fault
from compartmentc.formats.arrays import read_array
from compartmentc.ir.groups import Group
from tests.helpers import diagnostics_of, model_of

AGE = Group("age", ("child", "adult"))
PLACE = Group("place", ("a", "b", "c"))
PAIRS = "a,b,1\nb,a,2\nc,c,3"
TRIPS = [[0, 1, 0], [2, 0, 0], [0, 0, 3]]


@pytest.mark.parametrize("group", [AGE, Group("age", range(2)), Group("age", range(1, 3))])
@pytest.mark.parametrize(
    "contents",
    [
        "X1,X2\n5,6\n7,8",
        '"","V1","V2"\n"1",5,6\n"2",7,8',
        ",0,1\n0,5,6\n1,7,8",
        "0,1\n5,6\n7,8",
        "Unnamed: 0,X1,X2\n0,5,6\n1,7,8",
        '"V1" "V2"\n"1" 5 6\n"2" 7 8',
        ",V1,V2\nV1,5,6\nV2,7,8",
    ],
)
def test_numbers_of_rows_and_columns_are_no_labels(table, contents, group):
    assert read_array(table(contents), None, [group, group]).tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize(
    ("contents", "options"),
    [
        (",age,adult,child\n0,adult,8,7\n1,child,6,5", {}),
        (",adult,child\n0,8,7\n1,6,5", {}),
        ("age,V1,V2\nadult,8,7\nchild,6,5", {}),
        ("setting,age,child,adult\nwork,child,0,0\nhome,child,5,6\nhome,adult,7,8", {"where": "setting=home"}),
        ("setting,X1,X2\nwork,0,0\nhome,5,6\nhome,7,8", {"where": "setting=home"}),
    ],
)
def test_labels_on_one_side_order_both(table, contents, options):
    assert read_array(table(contents, **options), None, [AGE, AGE]).tolist() == [[5, 6], [7, 8]]


def test_a_first_row_of_0_and_1_is_data_where_no_row_is_spare(table):
    assert read_array(table("0,1\n1,0"), None, [AGE, AGE]).tolist() == [[0, 1], [1, 0]]


def test_headers_that_r_has_changed_still_match(table):
    age = Group("age", ("0-4", "5+"))
    assert read_array(table("X5.,X0.4\n8,7\n6,5"), None, [age, age]).tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize(
    ("contents", "column", "options"),
    [
        (",n\n0,5\n1,6", None, {}),
        (",0\n0,5\n1,6", None, {}),
        (",age,n\n0,adult,6\n1,child,5", None, {}),
        ("V1,V2\n5,6", None, {}),
        ("age,n\n,people\nadult,6\nchild,5", "n", {}),
        ("year,age,n\n2020,child,1\n2021,child,5\n2021,adult,6", None, {"where": "year=2021"}),
        ("sex,age,n\nf,child,1\nm,child,4\nf,adult,6", "n", {"repeats": "sum"}),
    ],
)
def test_a_vector_among_other_things(table, contents, column, options):
    assert read_array(table(contents, **options), column, [AGE]).tolist() == [5, 6]


@pytest.mark.parametrize(
    ("header", "options"),
    [("from,to,n", {}), ("origin_id,dest_id,n", {}), ("place,other,n", {}), ("home,work,n", {"rows": "home"})],
)
def test_a_list_of_pairs_leaves_out_zeros(table, header, options):
    assert read_array(table(f"{header}\n{PAIRS}", **options), "n", [PLACE, PLACE]).tolist() == TRIPS


@pytest.mark.parametrize(("first", "second"), [("work", "home"), ("to", "from")])
def test_the_order_of_columns_does_not_choose_the_rows_in_silence(table, first, second):
    contents = f"{first},{second},n\n{PAIRS}"
    unsettled = table(contents)
    assert read_array(unsettled, "n", [PLACE, PLACE]).tolist() == TRIPS
    assert f'`rows = "{first}"` or `rows = "{second}"`' in unsettled.warnings[0].hint
    assert read_array(table(contents, rows=second), "n", [PLACE, PLACE]).T.tolist() == TRIPS


def test_a_symmetric_list_needs_no_choice(table):
    contents = "x,y,n\nchild,adult,1\nadult,child,1"
    assert read_array(table(contents), "n", [AGE, AGE]).tolist() == [[0, 1], [1, 0]]


def test_the_names_of_the_indices_say_which_column_is_the_row(folder):
    (folder / "trips.csv").write_text(f"home,work,n\n{PAIRS}")
    spec = 'group place = a, b, c | variable M[{} in place, {} in place] = table("trips.csv", "n")'
    assert model_of(spec.format("home", "work")).simulate(until=1)["M"][0].tolist() == TRIPS
    assert "rows =" in diagnostics_of(spec.format("work", "home"))[0].hint


def test_other_long_tables_must_be_whole(table):
    with pytest.raises(Fault, match="no value for `child, b`"):
        read_array(table("age,place,n\nchild,a,1"), "n", [AGE, PLACE])
    with pytest.raises(Fault) as caught:
        read_array(table("age,sex,n\nchild,f,1\nchild,m,2"), "n", [AGE])
    assert 'where = "sex=f"' in caught.value.diagnostic.hint


def test_half_a_matrix_is_warned_of(table):
    half = table("from,to,n\na,b,1\na,c,2\nb,c,3")
    read_array(half, "n", [PLACE, PLACE])
    assert "one direction only" in half.warnings[0].message


def test_one_pair_missing_from_a_full_matrix_is_warned_of(table):
    group = Group("age", range(4))
    nearly = table("age,met,n\n" + "".join(f"{a},{b},1\n" for a in range(4) for b in range(4) if (a, b) != (2, 1)))
    read_array(nearly, "n", [group, group])
    assert "`2, 1` has none" in nearly.warnings[0].message


def test_a_list_of_pairs_with_row_numbers_and_units(table):
    group = Group("patch", range(3))
    expected = [[0, 0, 0], [0, 0, 6], [0, 5, 0]]
    assert read_array(table(",from,to,n\n0,2,1,5\n1,1,2,6"), "n", [group, group]).tolist() == expected
    assert read_array(table("from,to,n\n-,-,-\n2,1,5\n1,2,6"), "n", [group, group]).tolist() == expected
