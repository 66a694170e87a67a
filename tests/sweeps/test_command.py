import json

import numpy as np
import pandas
import pytest
from pytest import approx

from tests.helpers import command, lines, model_of

DECAY = "time in days | compartment X = 1, Y | parameter rate = 1 | X -> Y : rate*X"


@pytest.fixture(autouse=True)
def _spec(folder):
    (folder / "m.epi").write_text(lines(DECAY))


def test_csv_has_the_run_then_what_varies():
    status, out, _ = command("sweep m.epi --vary rate=0,1 --vary X=1:2:1 --until 1 --method euler --dt 1 -o -")
    assert (status, out.splitlines()[0]) == (0, "run,rate,initial(X),t,X,Y")
    assert out.splitlines()[-2:] == ["3,1.0,2.0,0.0,2.0,0.0", "3,1.0,2.0,1.0,0.0,2.0"]


def test_json_and_failures():
    status, out, err = command("sweep m.epi --vary X=-1,2 --until 1 --json --summary s.csv")
    document = json.loads(out)
    assert (status, document["values"], document["failures"][0]["run"]) == (1, {"X": [-1, 2]}, 0)
    assert document["final"]["X"] == [None, approx(2 / np.e)]
    assert "error[E211]: in run 0 (X = -1)" in err
    assert np.genfromtxt("s.csv", delimiter=",")[2] == approx([1, 2, 2 / np.e, 2, 0, *[2 - 2 / np.e] * 2, 1])


@pytest.mark.parametrize(
    "text",
    [
        "rate,X\n0.5,2\n1.5,3\n",
        "Runs for the report\n\n;Scenario; RATE ;x\n1;low;0,5;2\n2;high;1,5;3\n",
        "scenario,rate,initial(X),Notes\nlow,0.5,2,as in 2020\nhigh,1.5,3,\n",
        "run\trate\tX\n0\t0.5\t2\n1\t1.5\t3\n",
    ],
)
def test_tables_as_people_save_them(text, folder):
    (folder / "t.csv").write_text(text, encoding="utf-16")
    final = json.loads(command("sweep m.epi --table t.csv --until 1 --json").out)["final"]["X"]
    assert final == approx([2 * np.exp(-0.5), 3 * np.exp(-1.5)])


def test_a_single_column_with_decimal_commas(folder):
    (folder / "t.csv").write_text("rate\n0,5\n1,5\n")
    assert model_of(DECAY).sweep("t.csv", until=1).values["rate"].tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rat,X\n1,2\n", "did you mean `rate`"),
        ("rate,X\n1,2\n1,\n", "row 3, column 2: the cell is empty"),
        ("rate,X,Rate\n1,2,3\n", "a second column"),
        ("rate,X\n5%,2\n", "write it as a decimal"),
        ("1,2\n3,4\n", "no header"),
        ("rate;X\n1;2,500\n", '`--decimal "."`'),
    ],
)
def test_bad_tables(text, words, folder):
    (folder / "t.csv").write_text(text)
    status, _, err = command("sweep m.epi --table t.csv --until 1")
    assert status == 1
    assert words in err


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--vary rate",
        "--vary rate=1 --vary rate=2",
        "--vary rate=1,2 --plot p.png --show peak --columns X",
        "--vary rate=1,2 --vary X=1,2 --plot p.png --show peak",
        "--vary rate=1,2 --show bands",
        "--vary rate=1,2 -o - --summary -",
        "--table t.csv -o t.csv",
    ],
)
def test_wrong_calls(flags):
    assert command(f"sweep m.epi --until 1 {flags}")[:2] == (2, "")


def test_plots_show_the_numbers():
    runs = model_of(DECAY).sweep(grid={"rate": [1, 2, 3], "X": [1, 2]}, until=1)
    named = runs.plot("X", file="runs.png")
    assert named.get_legend().get_texts()[1].get_text() == "rate = 1, X = 2"
    assert named.lines[1].get_ydata() == approx(2 * np.exp(-runs.t))
    assert runs.plot("X", bands=True, file="bands.png").lines[0].get_ydata()[0] == 1.5
    heat = runs.heat_map("X", "final", file="heat.png")
    assert (heat.get_xlabel(), heat.get_ylabel()) == ("rate", "initial(X)")
    assert heat.collections[0].get_array().data == approx(np.outer([1, 2], np.exp([-1, -2, -3])))


@pytest.mark.parametrize(("text", "words"), [("1,000", "write `1000`"), ("1..3", "first:last:step"), ("1 2", "a list")])
def test_values_that_are_no_list(text, words):
    assert words in command(f"sweep m.epi --until 1 --vary 'rate={text}'").err


def test_every_scenario_of_a_table_is_run(folder):
    (folder / "t.csv").write_text("scenario,rate\n#1,1\n#2,2\n")
    (folder / "one.csv").write_text("rate,\n1,\n2,\n")
    frame = pandas.DataFrame({"rate": [1, 2], "X": [1, 1]}).set_index("rate")
    for table in ("t.csv", "one.csv", frame):
        assert model_of(DECAY).sweep(table, until=1).summary("X").final == approx(np.exp([-1, -2]))


def test_a_varied_parameter_that_is_overridden(folder):
    (folder / "m.epi").write_text(lines("compartment X = 1 | parameter a = 1, b = 2*a | X -> : b*X"))
    assert "varying `a` changes nothing" in command("sweep m.epi --until 1 --vary a=1,2 --set b=1").err


def test_a_grouped_column_is_summarised_by_element(folder):
    (folder / "m.epi").write_text(lines("group g = a, b | compartment X[g] = [1, 2] | parameter k | X -> : k*X"))
    final = json.loads(command("sweep m.epi --until 1 --vary k=0,1 --columns 2*X --json").out)["final"]
    assert np.array(list(final.values())) == approx(np.outer([2, 4], np.exp([0, -1])))
