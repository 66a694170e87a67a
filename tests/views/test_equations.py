import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from pytest import approx

import compartmentc
from tests.helpers import SCHOOL, SPECS, model_of, module_of


def test_text():
    assert model_of(SCHOOL).equations() == "dS/dt = -beta*S*I\ndI/dt = beta*S*I - gamma*I\ndR/dt = gamma*I\n"


@pytest.mark.parametrize(
    ("declarations", "flows"),
    [
        ("compartment A = 3, B = 2", "2 A -> B : A^2 | f: B -> : -(1 - B) | -> A : f if t < 1 else 0"),
        ("group a = 1..3 | compartment S[a] = a, D", "S[a] -> S[a + 1] : a*S | S -> D : S | -> S[1] : sum(S)"),
        (
            "group r = x, y | parameter M[r, r] = [[1, 2], [3, 4]] | compartment S[r] = [5, 7]",
            "S[r] -> S[b] : M[r, b]*S for b in r",
        ),
    ],
)
def test_the_text_is_a_spec_of_the_same_model(declarations, flows):
    one = module_of(f"{declarations} | {flows}")
    other = module_of(f"{declarations} | {model_of(f'{declarations} | {flows}').equations()}")
    assert other["rhs"](0, other["initial_state"]()) == approx(one["rhs"](0, one["initial_state"]()))


def test_stages_are_written_out():
    model = model_of("compartment E, I | -> E : 1 | E -> I : after 6 in 2 stages | E -> : 5*E")
    assert model.equations().splitlines() == [
        "dE_1/dt = 1 - 2*E_1/6 - 5*E_1",
        "dE_2/dt = 2*E_1/6 - 2*E_2/6 - 5*E_2",
        "dI/dt = 2*E_2/6",
        "",
        "let E = E_1 + E_2",
    ]


def test_many_stages_stay_an_array():
    model = model_of("compartment E, I | -> E : 1 | E -> I : after 40 in 20 stages")
    written_out = module_of(f"compartment E_stages[E_stage], I | {model.equations()}")
    assert written_out["rhs"](0, np.array([8, 4, *[2] * 18, 0])) == approx([-3, 2, 1, *[0] * 17, 1])


def test_latex():
    text = model_of("parameter β = 1, R0 = 2, mu_h = 1 | compartment S = 1 | S -> : β*R0*S^2/(mu_h + 1e-7)").equations(
        latex=True
    )
    row = r"\frac{dS}{dt} &= -\frac{\beta \, R_{0} \, {S}^{2}}{\mu_{h} + 10^{-7}}"
    assert text == f"\\begin{{align*}}\n  {row}\n\\end{{align*}}\n"


def test_users_text_stays_text_in_latex():
    text = model_of(
        r'group g = "\input{x}$%", b | compartment a_b_c[g] = 1 | a_b_c -> : a_b_c["\input{x}$%"]'
    ).equations(latex=True)
    assert r"\text{a\_b\_c}_{\text{\textbackslash{}input\{x\}\$\%}}" in text
    assert r"\input" not in text


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.epi")), ids=lambda path: path.stem)
def test_the_latex_of_every_spec_can_be_typeset(path):
    pytest.importorskip("matplotlib", "3.11", reason="an older one cannot read braces within \\text")
    rows = compartmentc.load(path).equations(latex=True).splitlines()[1:-1]
    for row in (row.replace("&", "").removesuffix("\\\\") for row in rows if "cases" not in row):
        assert MathTextParser("path").parse(f"${row}$").width > 0
