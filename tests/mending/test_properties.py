import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compartmentc import fix
from compartmentc.language.unparse import unparse
from compartmentc.spec import spec_from_text
from tests.helpers import SPECS, lines
from tests.properties.models import models

TYPED = [path.read_text(encoding="utf-8") for path in sorted((Path(__file__).parent / "typed").iterdir())]
SCRAPS = [*"SIabt0 ,;%#{}()[]$&'\"=+-*/^_\\\n\t²β:.", "<-", "->", "//", "/*", "*/", "\\frac", "dt", "IF ", " else "]


def meaning(text):
    return unparse(spec_from_text(text, "spec", SPECS).system)


@st.composite
def garbled(draw):
    """Some lines of the typed models, with a few characters put in or taken out."""
    text = "\n".join(draw(st.lists(st.sampled_from("".join(TYPED).splitlines()), max_size=8)))
    for _ in range(draw(st.integers(0, 4))):
        k = draw(st.integers(0, len(text)))
        text = text[:k] + draw(st.sampled_from(["", *SCRAPS])) + text[k + draw(st.integers(0, 2)) :]
    return text


@settings(max_examples=settings().max_examples * 5)
@given(garbled())
def test_a_second_fix_changes_nothing_and_comments_stay(text):
    once = fix(text + "\n# the last word")
    again = fix(once.text)
    assert (again.text, again.mended) == (once.text, ())
    assert not any(error.mend for error in once.errors)
    assert "# the last word" in once.text


@given(models(), st.sampled_from(["", " ", "  \t"]))
def test_a_valid_spec_keeps_its_meaning(model, space):
    text = re.sub(r" *(->|[=,:+]) *", rf"{space}\1{space}", lines(model.text)).replace(f"{space}={space}" * 2, "==")
    text = re.sub(r"([<>!])\s*=", r"\1=", text)
    found = fix(text)
    assert not found.mended
    assert meaning(found.text) == meaning(text)


@given(models(), st.sampled_from([";", "; % a remark", " // a remark", " /* a remark */"]))
def test_a_spec_with_the_endings_of_other_tools_comes_back(model, ending):
    text = lines(model.text)
    assert meaning(fix("\n".join(line + ending for line in text.splitlines())).text) == meaning(text)


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.epi")), ids=lambda path: path.stem)
def test_the_shipped_specs_are_laid_out_already(path):
    text = path.read_text(encoding="utf-8")
    assert fix(text, folder=SPECS).text == text
