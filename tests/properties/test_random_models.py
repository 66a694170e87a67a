from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import compartmentc
from compartmentc.codegen.module import FORMAT
from compartmentc.ir.evaluate import Evaluator
from compartmentc.language.unparse import unparse
from compartmentc.spec import spec_from_file, spec_from_text
from tests.helpers import ADAPTIVE, FIXED, SPECS, diagnostics_of, model_of, module_of, only_error, spec_of
from tests.properties.models import models, numbers

FEW = settings(max_examples=settings().max_examples // 4)
points = st.lists(numbers(), min_size=5, max_size=5).map(np.array)


def run(model, method, **options):
    step = {"dt": 0.02} if method in FIXED else {"rtol": 1e-6}
    return model_of(model.text).simulate(until=2, every=0.25, method=method, **{"engine": "python", **step, **options})


@pytest.mark.parametrize("method", FIXED + ADAPTIVE)
@FEW
@given(model=models(closed=True))
def test_a_closed_model_keeps_its_total(method, model):
    assert spec_of(f"{model.text}conserve N").proofs
    assert run(model, method)["N"] == approx(sum(model.starts.values()), rel=1e-12 if method in FIXED else 1e-9)


@given(models(), st.sampled_from(FIXED + ADAPTIVE))
def test_an_open_model_changes_by_inflow_minus_outflow(model, method):
    result = run(model, method, rtol=None)
    net = sum(
        (bool(move.target) - bool(move.origin)) * result[f"cumulative(f{k})"] for k, move in enumerate(model.moves)
    )
    # An adaptive run is repeated to add up its flows, and may then take other steps.
    assert result["N"] - result["N"][0] == approx(net, abs=1e-12 if method in FIXED else 1e-6)


@given(models(), st.sampled_from(ADAPTIVE))
def test_compartments_stay_non_negative_where_that_was_proved(model, method):
    assert "W303" not in [each.code for each in diagnostics_of(model.text)]
    result = run(model, method)
    assert all(result[name].min() >= 0 for name in model.starts)


@given(models(), points, numbers())
def test_rhs_is_a_plain_evaluation_of_the_ir_and_of_the_text(model, point, t):
    y, system = point[: len(model.starts)], spec_of(model.text).system
    evaluate, from_ir = Evaluator(system, t, y), np.zeros(len(y))
    for flow in system.flows:
        for state, count in flow.changes.items():
            from_ir[system.slices[state.name]] += count * evaluate(flow.value)
    generated = module_of(model.text)["rhs"](t, y)
    assert generated == approx(from_ir, abs=1e-13)
    assert generated == approx(model.slope(t, y), abs=1e-13)


@given(models(), points, numbers())
def test_jacobian_equals_finite_differences(model, point, t):
    # Off the round numbers, where `min`, `max` and `abs` have their corners.
    y = (point + np.sqrt([2, 3, 5, 7, 11]) / 97)[: len(model.starts)]
    shifts = 1e-6 * np.eye(len(y))
    differences = [np.subtract(model.slope(t, y + shift), model.slope(t, y - shift)) / 2e-6 for shift in shifts]
    assert module_of(model.text)["jacobian"](t, y) == approx(np.transpose(differences), abs=1e-6)


@given(models(smooth=True))
def test_the_default_run_agrees_with_an_independent_solver(model):
    exact = solve_ivp(model.slope, (0, 2), list(model.starts.values()), "DOP853", rtol=1e-12, atol=1e-16).y[:, -1]
    result = model_of(model.text).simulate(until=2)
    assert [result[name][-1] for name in model.starts] == approx(exact, rel=1e-6, abs=1e-12)


@given(models(smooth=True), points)
def test_equations_give_the_same_derivatives_as_their_flows(model, point):
    terms = {name: ["0"] for name in model.starts} | {"": []}
    for origin, target, rate in model.moves:
        terms[origin].append(f"- {rate}")
        terms[target].append(f"+ {rate}")
    equations = "\n".join(f"d{name}/dt = {' '.join(terms[name])}" for name in model.starts)
    y = point[: len(model.starts)]
    assert module_of(model._replace(moves=[]).text + equations)["rhs"](1, y) == approx(model.slope(1, y), abs=1e-13)


@given(models())
def test_printing_then_parsing_gives_the_same_ir(model):
    system = spec_of(model.text).system
    assert spec_of(unparse(system)).system == system


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.epi")), ids=lambda path: path.stem)
def test_printing_then_parsing_a_spec_gives_the_same_ir(path):
    system = spec_from_file(path).system
    assert spec_of(unparse(system)).system == system


@FEW
@given(models(), st.sampled_from([*FIXED, "auto", "solve_ivp:Radau"]))
def test_native_equals_python(model, method):
    native, python = run(model, method, engine="native"), run(model, method)
    assert (native.engine, python.engine) == ("native", "python")
    for name in (*model.starts, "incidence(f0)"):
        assert native[name] == approx(python[name], rel=1e-9, abs=1e-15)


@given(models(closed=True), st.data())
def test_a_leak_fails_conserve(model, data):
    name = data.draw(st.sampled_from(list(model.starts)))
    leak = data.draw(st.sampled_from([f"{name} -> : a*{name}", "-> {} : 1e-9", "{0} -> 2 {0} : {0}", "at 9 : {} = 7"]))
    assert only_error(f"{model.text}{leak.format(name)}\nconserve N").code == "E301"


PIECES = [
    *"()[],:;=+-*/^@\"'#.<>\n\0\\ 019tSé²→",
    "->",
    "..",
    " if ",
    " for ",
    " in ",
    " per ",
    "sum(",
    "1e999",
    " days",
]
edits = st.tuples(st.integers(0, 9999), st.integers(0, 8), st.sampled_from(PIECES) | st.text(max_size=2))


@settings(max_examples=10 * settings().max_examples)
@given(st.sampled_from(sorted(SPECS.glob("*.epi"))), st.lists(edits, min_size=1, max_size=3))
def test_mangled_text_gives_a_diagnostic_or_a_module(path, changes):
    text = "\n".join(line.partition("#")[0].strip() for line in path.read_text(encoding="utf-8").splitlines())
    for place, removed, inserted in changes:
        k = place * 7919 % len(text)
        text = text[:k] + inserted + text[k + removed :]
    try:
        spec = spec_from_text(text, "mangled.epi", Path(SPECS))
    except compartmentc.SpecError as error:
        assert all(str(each).startswith("mangled.epi:") for each in error.diagnostics)
    else:
        assert compartmentc.Model(spec)._simulator.program.module["FORMAT"] == FORMAT
