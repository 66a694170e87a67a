"""`simulate` rebuilds a model from its spec, and must not pass over what was changed by hand."""

import math
import pickle

import pytest
from pytest import approx

from compartmentc import ModelWarning, OptionError, SpecError
from tests.codegen.standing_alone import text_of
from tests.formats_kept.kept import HERE

EVENTS = (
    "compartment S = 100, V, X = 1 | variable seen = -1 | X -> : 0.1*X | at 2 every 5 : S -> V : S/2"
    " | when X < 0.5 : seen = t | simulate until = 10, every = 1"
)


@pytest.fixture(params=[1, 2], ids="format {}".format)
def edited(request, folder):
    text = (HERE / "format_1" / "events.py").read_text(encoding="utf-8") if request.param == 1 else text_of(EVENTS)

    def edit(old, new):
        assert old in text
        path = folder / "edited.py"
        path.write_text(text.replace(old, new), encoding="utf-8")
        module = {"__file__": str(path)}
        exec(compile(text.replace(old, new), path, "exec"), module)
        return module

    return edit


def simulate(module, **options):
    return module["simulate"](engine="python", **options)


@pytest.mark.parametrize(
    ("old", "new", "column", "expected"),
    [
        ("0.1 * X", "0.2 * X", "X", math.exp(-2)),
        ("0.1 * X", "0.2 * X", "cumulative(X_out)", 1 - math.exp(-2)),
        ("S / 2.0", "S / 4.0", "S", 100 * 0.75**2),
        ('"S", 100.0', '"S", 200.0', "V", 150),
        ("0.5", "0.6", "seen", -10 * math.log(0.6)),
        ("def _derivatives", "# A remark.\ndef _derivatives", "X_out", 0.1 / math.e),
    ],
)
@pytest.mark.falls_back
def test_an_edit_is_run(edited, old, new, column, expected):
    assert simulate(edited(old, new))[column][-1] == approx(expected)


def test_a_function_that_is_replaced_after_a_run_is_run(edited):
    module = edited("", "")
    simulate(module)
    original = module["initial_state"]
    module["initial_state"] = lambda values=None: 2 * original(values)
    assert simulate(module)["V"][-1] == approx(150)


@pytest.mark.falls_back
def test_what_cannot_follow_an_edit_says_so(edited):
    module = edited("0.1 * X", "0.2 * X")
    with pytest.warns(ModelWarning, match="`_derivatives` have no effect"):
        simulate(module, method="gillespie", seed=1, until=1)
    with pytest.warns(ModelWarning, match="without the edits"):
        simulate(module)["X_out"]
    stored = pickle.loads(pickle.dumps(simulate(module)))
    assert stored["X"][-1] == approx(math.exp(-2))
    with pytest.raises(OptionError, match="edited module"):
        stored["incidence(X_out)"]
    with pytest.warns(ModelWarning, match="`rhs` have no effect"):
        simulate(edited("def rhs(t, y, p=None):\n", "def rhs(t, y, p=None):\n    t = t + 1\n"))


def test_a_spec_that_no_longer_fits_its_functions_is_refused(edited):
    with pytest.raises(SpecError, match="do not fit"):
        simulate(edited("compartment S = 100,", "compartment Q, S = 100,"))
