import html
import re
import shlex
from pathlib import Path

import pytest

from compartmentc.formats.shell import command_lines
from tests.helpers import SCHOOL, command, lines

SEIR = "compartment S = 99, E, I = 1, R | S -> E : 0.01*S*I | E -> I : E | I -> R : 0.3*I"


def report_of(text, flags=""):
    Path("my flu.epi").write_text(lines(text), encoding="utf-8")
    assert command(f"report 'my flu.epi' -o first.html {flags}").status == 0
    return Path("first.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "has_arrows"),
    [
        (SCHOOL, True),
        (SEIR, False),
        (SCHOOL.replace("beta*S*I", "beta*(1 + cos(t))*S*I"), False),
        (SCHOOL + "at 3 : S -> R : 0.5*S", False),
    ],
    ids=["sir", "seir", "seasons", "event"],
)
def test_the_plane_has_arrows_only_if_every_run_follows_them(text, has_arrows, folder):
    page = report_of(text, "--until 20")
    planes = re.findall(r'alt="([^"]*plane[^"]*)"', page)
    assert planes == ["The phase plane of S and I" if has_arrows else "The run in the plane of S and I"]
    assert ("This plane has no arrows" in page) != has_arrows


def test_the_command_suits_every_shell_and_makes_the_same_page(folder):
    text = 'group g = "far east", b | compartment X[g] = 1 | parameter k = 1 | X -> : k*X'
    page = report_of(text, """--set 'X["far east"]=3' --set 'k=1 / 4' --until 2""")
    line = html.unescape(re.findall(r"<pre>(.*)</pre>", page)[-1])
    assert line.startswith(
        """compartmentc report "my flu.epi" -o report.html --set "X['far east']=3" --set "k=1 / 4" """
    )
    assert command(line.removeprefix("compartmentc ")).status == 0
    assert Path("report.html").read_text(encoding="utf-8") == page


@pytest.mark.parametrize("word", ["a,b", "-1.5", "x&y", "(a)", "k=2^3", "it's", "a;b", "@a", ""])
def test_what_some_shell_would_read_is_put_in_double_quotes(word):
    assert command_lines(["run", "--dt", "1e-3", word]) == {"": f'run --dt 1e-3 "{word}"'}


@pytest.mark.parametrize(
    ("word", "powershell", "prompt"),
    [
        ("$5 it's", "'$5 it''s'", '"$5 it\'s"'),
        ("%PATH% & b", "'%PATH% & b'", '^"^%PATH^% ^& b^"'),
        ('a "b"', "'a \"b\"'", r'^"a \^"b\^"^"'),
    ],
)
def test_signs_that_shells_read_differently_get_a_line_for_each(word, powershell, prompt):
    posix, *windows = command_lines(["run", word]).values()
    assert shlex.split(posix) == ["run", word]
    assert windows == [f"run {powershell}", f"run {prompt}"]
