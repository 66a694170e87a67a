import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import odeint, solve_ivp

from tests.codegen.standing_alone import compiled
from tests.helpers import SCHOOL, model_of

GROUPED = (
    'group age = child, "5-64", old | group place = 1..2 | parameter C[age, age] = 1, size[age] = 10'
    " | compartment S[age, place] = size - I, I[age, place], E[age] = 1, D | E -> D : after 2 in 2 stages"
    " | S -> I : S*(C @ I)/100"
)


def test_rhs_takes_a_mapping_and_further_axes():
    m = compiled(SCHOOL + "I -> R : 1 if I > 2 else 0")
    S, I = np.meshgrid([1.0, 2.0, 3.0], [1.0, 4.0])
    slopes = m.rhs(0, [S, I, 0], {"beta": 2, "gamma": 1})
    assert slopes == approx(np.array([-2 * S * I, 2 * S * I - I - (I > 2), I + (I > 2)]))


def test_rhs_serves_scipys_solvers():
    m = compiled(SCHOOL)
    run = solve_ivp(m.rhs, (0, 30), m.initial_state(), "BDF", vectorized=True, rtol=1e-9, atol=1e-9)
    assert m.unpack(run.y)["S"][-1] == approx(19.116722)
    assert odeint(m.rhs, m.initial_state(), [0, 30], tfirst=True)[-1, 0] == approx(19.116722, rel=1e-5)


@pytest.mark.parametrize("text", [SCHOOL, "compartment X = 1 | X -> : X"])
def test_the_order_of_odeint_is_explained(text):
    m = compiled(text)
    with pytest.raises(TypeError, match="tfirst=True"):
        odeint(m.rhs, m.initial_state(), [0, 1])


def test_arrays_of_the_wrong_length_are_refused():
    m = compiled(SCHOOL)
    with pytest.raises(ValueError, match="3 states on its first axis"):
        m.unpack(np.ones((10, 3)))
    with pytest.raises(ValueError, match="the 2 numbers"):
        m.rhs(0, [1, 1, 1], [1])


def test_unpack_and_solve_give_the_declared_shapes():
    m = compiled(GROUPED)
    y = np.arange(19.0)
    states = m.unpack(y)
    assert (states["I"][1, 0], states["E"].tolist(), states["D"]) == (8, [25, 29, 33], 18)
    assert m.unpack(np.ones((19, 5)))["S"].shape == (3, 2, 5)
    run, result = m.solve({"I[old]": 1}, 4), model_of(GROUPED).simulate({"I[old]": 1}, until=4)
    assert list(run) == ["t", "S", "I", "E", "D"]
    assert all(run[name] == approx(result[name]) for name in run)


@pytest.mark.parametrize(
    ("values", "infected"),
    [
        ({"I[child, 2]": 5}, [[0, 5], [0, 0], [0, 0]]),
        ({"I[2, child]": 5}, [[0, 5], [0, 0], [0, 0]]),
        ({"I[old]": [1, 2]}, [[0, 0], [0, 0], [1, 2]]),
        ({"I[place = 1]": 3}, [[3, 0], [3, 0], [3, 0]]),
        ({'I["5-64"]': 2, "I": 1}, [[1, 1], [2, 2], [1, 1]]),
        ({"I[5-64, 1]": 2}, [[0, 0], [2, 0], [0, 0]]),
        ({"I": {"old": 3, "child": {2: 1, 1: 0}, "5-64": 0}}, [[0, 1], [0, 0], [3, 3]]),
        ({"I": pd.DataFrame({2: [1, 2, 3], 1: 0}, index=["old", "5-64", "child"])}, [[0, 3], [0, 2], [0, 1]]),
    ],
    ids=str,
)
def test_elements_can_be_set_and_defaults_follow_them(values, infected):
    m = compiled(GROUPED)
    states = m.unpack(m.initial_state(values | {"size[child]": 20}))
    assert states["I"].tolist() == infected
    assert (states["S"] + states["I"])[:, 0].tolist() == [20, 10, 10]


def test_an_element_of_a_matrix_is_a_row_and_a_column():
    assert compiled(GROUPED).parameters({"C[child, old]": 7})[:9].tolist() == [1, 1, 7, 1, 1, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"I[chlid]": 1}, "'chlid' fits none"),
        ({"C[child]": 1}, "fits several"),
        ({"D[child]": 1}, "not an element"),
        ({"I[child": 1}, "not an element"),
        ({"X[child]": 1}, "not a parameter"),
        ({"size": [1, 2]}, "shape"),
        ({"size": {"child": 1}}, "a value for each"),
        ({"size[old]": "many"}, "numbers"),
    ],
    ids=str,
)
def test_a_bad_element_is_refused(values, words):
    with pytest.raises(ValueError, match=words):
        compiled(GROUPED).initial_state(values)


def test_a_parameter_without_a_default_needs_every_element():
    m = compiled("group g = a, b | parameter k[g] | compartment X[g] = 1 | X -> : k*X")
    assert m.parameters({"k[a]": 1, "k[b]": 2}).tolist() == [1, 2]
    with pytest.raises(ValueError, match="each element"):
        m.parameters({"k[a]": 1})
