from pathlib import Path

import pytest

import compartmentc
from tests.helpers import diagnostics_of, lines

HEAD = "compartment S = 99, I = 1\nparameter b = 0.3\n"
BLOCKS = Path(__file__).with_name("first_attempts.txt").read_text(encoding="utf-8").strip().split("\n\n")
ATTEMPTS = [block.split("\n    ") for block in BLOCKS if not block.startswith("##")]


@pytest.mark.parametrize("attempt", ATTEMPTS, ids=lambda attempt: attempt[0])
def test_a_first_attempt_gets_its_message_and_its_mend(attempt):
    typed, *expected = attempt
    said = []
    for error in diagnostics_of(HEAD + typed):
        if error.severity == "error":
            said += [f"{error.code}: {error.message}", f"hint: {error.hint}"]
    fixed = compartmentc.fix(HEAD + lines(typed))
    if not fixed.errors:
        said.append(f"fix: {fixed.text.removeprefix(HEAD)}".strip())
    assert said == [lines(each) for each in expected]
