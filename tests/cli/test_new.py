import pytest

from tests.helpers import SPECS, command


@pytest.mark.parametrize("example", sorted(path.stem for path in SPECS.glob("*.epi")))
def test_each_example_stands_by_itself(example, folder):
    assert command(f"new work/mine --from {example}").status == 0
    assert command("check work/mine.epi")[::2] == (0, "")
    assert "specs/" not in (folder / "work/mine.epi").read_text(encoding="utf-8")


def test_the_suggestions_of_the_starter_work(folder):
    command("new flu.epi")
    path = folder / "flu.epi"
    path.write_text(path.read_text().replace("# R ->", "R ->").replace("# at 15", "at 15"))
    assert "3 flows, 1 event" in command("check flu.epi").out


def test_no_file_is_replaced(folder):
    (folder / "data").mkdir()
    for name in ("flu.epi", "data/invented_doses.csv"):
        (folder / name).write_text("mine")
    assert [command(line).status for line in ("new flu", "new other --from age_seir", "new x --from sier")] == [1, 1, 2]
    assert [path.read_text() for path in folder.rglob("*.*")] == ["mine", "mine"]
