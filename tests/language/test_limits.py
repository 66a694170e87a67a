import math

import pytest

import compartmentc
from tests.helpers import diagnostics_of, model_of


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        pytest.param("compartment S\n" + "#" * 5_000_001, "5 MB", id="size"),
        pytest.param(f"compartment S = {'(' * 201}1{')' * 201}", "200", id="brackets"),
        pytest.param(f"variable x = {'-' * 5000}1", "200", id="signs"),
        pytest.param(f"variable x = {'1^' * 5000}1", "200", id="powers"),
        ("group a = 1..2000 | compartment S[a, a]", "2,000,000"),
        ("compartment E, I | E -> I : after 1 in 3000000 stages", "2,000,000"),
        ("group a = 1..10000 | parameter C[a, a] = 1 | variable x", "50,000,000"),
        pytest.param(
            "compartment S | let a0 = S | conserve a99\n" + "".join(f"let a{k + 1} = a{k} + a{k}\n" for k in range(99)),
            "50,000",
            id="doubling lets",
        ),
    ],
)
def test_input_past_a_limit_is_refused_by_name(text, limit):
    [error] = [each for each in diagnostics_of(text) if each.code == "E002"]
    assert f"limit of {limit}" in error.message


@pytest.mark.parametrize(
    "rate",
    [
        pytest.param("S*" + "(1 + " * 200 + "1" + ")" * 200 + "/201", id="brackets"),
        pytest.param("abs(" * 199 + "S" + ")" * 199, id="calls"),
        pytest.param("0 if t < 0 else " * 199 + "S", id="conditions"),
        pytest.param(f"({' + '.join(['S'] * 3000)})/3000", id="sum"),
        pytest.param("S" + "*S/S" * 300, id="product"),
        pytest.param(f"min({', '.join(f'{k + 1}*S' for k in range(301))})", id="minimum"),
    ],
)
def test_long_and_deep_expressions_run_with_their_jacobian(rate):
    result = model_of(f"compartment S = 2 | S -> : {rate}").simulate(until=0.1, method="solve_ivp:Radau")
    assert result["S"][-1] == pytest.approx(2 * math.exp(-0.1))


def test_an_output_that_cannot_fit_is_refused():
    with pytest.raises(compartmentc.SimulationError, match="a third of the memory"):
        model_of("compartment S = 1 | S -> : S").simulate(until=1e12, every=1)
