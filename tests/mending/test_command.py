from pathlib import Path
from unittest import mock

import pytest

from tests.helpers import command

TYPED = "I(0) = 9  # élèves\ndI <- -0,5*I\n"
PLAIN = "I(0) = 9  # élèves\ndI/dt = -0.5*I\n"


@pytest.fixture
def spec(folder):
    (folder / "a.epi").write_bytes(TYPED.encode())
    return folder / "a.epi"


def contents(folder):
    return {path.name: path.read_bytes().decode() for path in folder.iterdir()}


def test_in_place_it_shows_the_changes_and_keeps_the_original(spec, folder):
    status, out, err = command("fix a.epi")
    assert (status, err) == (0, "")
    assert out == "- dI <- -0,5*I\n+ dI/dt = -0.5*I\nwrote a.epi, and kept the original as a.epi.orig\n"
    assert command("fix a.epi").out == "a.epi: nothing to change\n"
    assert contents(folder) == {"a.epi": PLAIN, "a.epi.orig": TYPED}


def test_no_earlier_copy_and_no_other_file_is_overwritten(spec, folder):
    for name in ("a.epi.orig", "b.epi"):
        (folder / name).write_text("mine")
    assert command("fix a.epi -o b.epi").status == command("fix a.epi").status == 0
    kept = {"a.epi.orig": "mine", "a.epi.orig2": TYPED, "b.epi.orig": "mine"}
    assert contents(folder) == {"a.epi": PLAIN, "b.epi": PLAIN, **kept}


def test_checking_and_printing_write_nothing(spec, folder):
    status, out, _ = command("fix a.epi --check")
    assert (status, "+ dI/dt = -0.5*I" in out) == (1, True)
    assert command("fix a.epi -o -") == (0, PLAIN, "")
    assert contents(folder) == {"a.epi": TYPED}


def test_an_error_that_is_left_fails_and_points_into_the_new_text(spec):
    spec.write_text("I(0) = 9; k = 1,000\ndI <- -I\n")
    status, _, err = command("fix a.epi")
    assert (status, "a.epi:2:5: error[E102]" in err) == (1, True)
    assert spec.read_text().startswith("I(0) = 9\nk = 1,000\n")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_encoding_and_the_line_ends_are_kept(spec, encoding, line_end):
    original = TYPED.replace("\n", line_end).encode(encoding)
    spec.write_bytes(original)
    assert command("fix a.epi").status == 0
    assert spec.read_bytes() == PLAIN.replace("\n", line_end).encode(encoding)
    assert Path("a.epi.orig").read_bytes() == original


@pytest.mark.parametrize("step", ["touch", "replace"])
def test_a_full_disk_leaves_the_spec_as_it_was(spec, folder, step):
    with mock.patch.object(Path, step, side_effect=OSError(28, "No space left on device")):
        status, _, err = command("fix a.epi")
    assert (status, "no space left" in err) == (1, True)
    assert contents(folder) == {"a.epi": TYPED}


def test_a_spec_that_is_written_elsewhere_still_finds_its_data(spec, folder):
    (folder / "doses.csv").write_text("t,daily\n0,1\n")
    spec.write_text('V(0) = 0;\ndV <- steps("doses.csv", "daily")\n')
    assert command("fix a.epi -o new/a.epi").status == command("check new/a.epi").status == 0
