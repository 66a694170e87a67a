import ast
import os
import runpy
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import compartmentc
from compartmentc.codegen.module import FORMAT
from compartmentc.codegen.names import module_name
from tests.codegen.standing_alone import text_of
from tests.helpers import ROOT, SCHOOL, SPECS, model_of, module_of


def test_a_module_is_ready_for_scipy():
    m = module_of(SCHOOL)
    assert (m["COMPARTMENTS"], m["PARAMETERS"], m["FLOWS"]) == (
        ("S", "I", "R"),
        ("beta", "gamma"),
        ("infection", "I_to_R"),
    )
    solved = solve_ivp(m["rhs"], (0, 30), m["initial_state"](), jac=m["jacobian"], method="Radau", rtol=1e-9, atol=1e-9)
    assert solved.y[0, -1] == approx(19.116722)
    assert m["rhs"](0, [1, 2, 3], m["parameters"]({"beta": 1})) == approx([-2, 1.12, 0.88])


def test_a_module_has_the_models_own_names_and_equations():
    text = text_of(SCHOOL)
    assert "dI/dt = beta*S*I - gamma*I" in ast.get_docstring(ast.parse(text))
    assert "beta * S * I\n" in text


def test_a_module_needs_numpy_alone_and_no_data_file(tmp_path):
    (tmp_path / "copy.py").write_bytes((ROOT / "generated" / "age_seir.py").read_bytes())
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['compartmentc', 'scipy', 'numba'])); import runpy;"
        "m = runpy.run_path('copy.py'); y = m['initial_state']();"
        "print(m['rhs'](40, y)[0], m['jacobian'](0, y).shape[0])"
    )
    slope, size = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert (float(slope), size) == (approx(-0.035 * 2e5 * 6 * 100 / 6e5), "24")


@pytest.mark.falls_back
def test_simulate_runs_the_modules_own_functions():
    namespace = {}
    exec(text_of("compartment X = 1 | X -> : 2*X").replace("2.0 * X", "3.0 * X"), namespace)
    for engine in ("python", "native"):
        assert namespace["simulate"](until=1, engine=engine)["X"][-1] == approx(np.exp(-3))


@pytest.mark.parametrize("seed", ["1", "2"])
def test_the_same_spec_gives_the_same_bytes_in_any_process(seed):
    check = [sys.executable, "-m", "compartmentc", "compile", SPECS, "--check"]
    assert (
        subprocess.run(check, cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed}, capture_output=True).returncode == 0
    )


@pytest.mark.parametrize("engine", ["python", "native"])
def test_no_name_collides_with_pythons_or_the_modules_own(engine):
    names = "lambda np y p dt day work dydt range None rhs values total dS exp _ratio β lambda_ rest cache".split()  # noqa: SIM905
    model = model_of(
        f"group out = 1..2 | compartment S[out] = 1, {', '.join(f'{name} = 1' for name in names)}"
        f" | S, {', '.join(names)} -> : exp(0)*sum(S)/sum(S) per capita"
    )
    result = model.simulate(until=1, engine=engine, method="solve_ivp:Radau")
    assert [result[name][-1] for name in names] == approx([np.exp(-1)] * len(names))


@pytest.mark.parametrize("text", ['""" + str(1/0) + """', "\\", "{{ 1/0 }} {% x %}", "'''\\N{x}\x0c", 'ends in "'])
def test_users_text_stays_text(text):
    spec = f"model “{text}”\ngroup g = “{text}”, b\ncompartment S[g] = 1\nat 1 : S[“{text}”] = 2  # {text}"
    module = module_of(spec)
    assert (module["GROUPS"]["g"][0], module["SPEC"]) == (text, spec + "\n")
    assert module["__doc__"].startswith(text)
    assert module["simulate"](until=2)["S"][-1].tolist() == [2, 1]


def test_code_does_not_grow_with_the_groups():
    template = "group a = 1..{} | compartment S[a] = 9, I[a] = 1 | parameter C[a, a] = 1 | S -> I : S*(C @ I)/sum(S)"
    small, large = (len(text_of(template.format(size)).splitlines()) for size in (2, 1600))
    assert large <= small


@pytest.mark.parametrize(
    ("start", "exact"),
    [
        ("-(W - 2*k*W)/k + 1/W", lambda W, V: 5 * W / 3 + 1 / W),
        ("W + V", lambda W, V: W + V.T),
        ("W*u", lambda W, V: W * [[1], [10]]),
        ("W + W[a + 1, r]", lambda W, V: W + np.array([W[1], [0, 0]])),
        ("W*Y/Y", lambda W, V: 0 * W),
    ],
)
def test_starting_values_match_their_groups_by_name(start, exact):
    declarations = "group a = 1..2 | group r = 1..2 | parameter W[a, r], V[r, a], u[a] = [1, 10], k = 3"
    model = model_of(f"{declarations} | compartment X[a, r] = {start}, Y[a, r] | X -> Y : X")
    W, V = np.array([[1.0, 2.0], [4.0, 8.0]]), np.array([[3.0, 5.0], [7.0, 9.0]])
    assert model.simulate({"W": W, "V": V}, until=1)["X"][0] == approx(exact(W, V))


def test_a_sum_that_all_elements_share_is_computed_outside_their_loop():
    tree = ast.parse(text_of("group a = 1..9 | compartment S[a] = 9, I[a] = 1 | S -> I : S*sum(I)"))
    loops = [node for node in ast.walk(tree) if isinstance(node, ast.For)]
    assert loops
    assert not any(isinstance(inner, ast.For) for loop in loops for inner in loop.body)


@pytest.mark.parametrize(
    ("stem", "name"),
    [("2020 flu-model", "model_2020_flu_model"), ("class", "model_class"), ("numpy", "model_numpy"), ("ß.v2", "ß_v2")],
)
def test_a_file_name_becomes_a_module_name(stem, name):
    assert module_name(stem) == name


def test_a_module_of_a_later_format_is_refused(tmp_path):
    (tmp_path / "later.py").write_text(text_of(SCHOOL).replace(f"FORMAT = {FORMAT}", "FORMAT = 99"), encoding="utf-8")
    with pytest.raises(compartmentc.SpecError, match="format 99"):
        runpy.run_path(str(tmp_path / "later.py"))["simulate"](until=1)
