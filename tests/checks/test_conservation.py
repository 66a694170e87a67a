import pytest

import compartmentc
from compartmentc.checks.findings import findings
from tests.helpers import model_of, only_error, spec_of

SI = "compartment S = 99, I = 1 | parameter a = 0.1, b = 0.1 | "
AGES = "group age = 0..84 | compartment S[age] = age, I[age] = 1 | parameter M[age, age] = 1, mu[age] = 0.1 | "
BALANCED = "parameter N = 100 | compartment S = N - I, I = 1 | -> S : 0.1*N | S, I -> : 0.1 per capita | conserve S + I"


@pytest.mark.parametrize(
    "text",
    [
        SI + "S -> I : a*S*I | conserve S + I",
        SI + "2 S -> I : a*S | conserve S + 2*I",
        SI + "let N = S + I | -> S : a*N | S, I -> : a per capita | conserve N",
        SI + "S -> : S | -> I : a*S | -> I : (1 - a)*S | conserve S + I",
        SI + "S -> : S | -> I : S*S/(S + I) + S*I/(S + I) | conserve S + I",
        SI + "S -> : S | -> I : S*(sin(t)^2 + cos(t)^2) | conserve S + I",
        SI + "S -> : S | -> I : S if t < 5 else 0 | -> I : S*(t >= 5) | conserve S + I",
        SI + "S -> : a*S | -> I : b*S | conserve b*S + a*I",
        SI + "at 1 : S -> I : 5 | when I > 9 : I = I + S; S = 0 | conserve S + I",
        AGES + "S -> I : S*(M @ I) | conserve S + I",
        AGES + "S[age] -> S[age + 1] : S | conserve sum(S)",
        AGES + "death: S, I -> : mu per capita | -> S[0] : sum(death) | conserve sum(S + I)",
        AGES + "dS/dt = sum(M[b, age]*S[b] - M[age, b]*S for b in age) | conserve sum(S)",
    ],
)
def test_proved_for_every_run(text):
    assert [proof.level for proof in spec_of(text).proofs] == [None]


@pytest.mark.parametrize(
    ("text", "leftover", "lines"),
    [
        (SI + "S -> I : a*S*I | I -> : b*I | conserve S + I", "-b*I", [4]),
        (SI + "dS/dt = -a*S*I - b*I | dI/dt = a*S*I - b*I | conserve S + I", "-2*b*I", [3, 4]),
        (SI + "-> S : b*(S + I) | S, I -> : a per capita | conserve S + I", "(b - a)*(S + I)", [3, 4]),
        (SI + "S -> : S | -> I : 1.0000000001*S | conserve S + I", "1e-10*S", [3, 4]),
        (SI + "S -> : S | -> I : S if t < 1e5 else 0 | conserve S + I", "S*(t < 100000) - S", [3, 4]),
        (SI + "S -> I : S | at 1 : S = 0 | conserve S + I", "-S", [4]),
        (SI + "S -> : S*(S + t)^1000000 | conserve S", "-S*(S + t)^1000000", [3]),
    ],
)
def test_a_leak_gives_the_leftover_and_the_lines(text, leftover, lines):
    error = only_error(text)
    assert (error.code, error.line) == ("E301", text.count("|") + 1)
    assert f"changes by `{leftover}`" in error.message
    assert [note.span.line for note in error.notes] == lines


@pytest.mark.parametrize(
    "text",
    [
        AGES + "S[age] -> S[age + 1] : S | conserve S + I",
        AGES + "dS/dt = sum(M[age, b]*S[b] - M[age, b]*S for b in age) | conserve sum(S)",
        AGES + "S -> : mu*S | -> S : sum(mu*S) | conserve sum(S)",
        AGES + "S[84] -> : S[84] | conserve sum(S)",
        BALANCED.replace("S = N - I", "S = 50"),
    ],
)
def test_not_proved(text):
    assert only_error(text).code == "E301"


def test_a_sum_conserved_from_its_start_warns_only_when_a_run_starts_elsewhere():
    model = model_of(BALANCED)
    assert model.simulate({"N": 500}, until=5)["S + I"] == pytest.approx(500)
    with pytest.warns(compartmentc.ModelWarning, match="W509"):
        model.simulate({"S": 10}, until=5)


def test_conserved_sums_are_found_from_the_stoichiometry():
    spec = spec_of("compartment E = 1, S = 5, C, P | E + S -> C : E*S | C -> E + S : C | C -> E + P : C")
    assert findings(spec.system, spec.conserved, ())[:3] == [
        "E + C is conserved, for all parameter values",
        "S + C + P is conserved, for all parameter values",
        "the total is open: d(E + S + C + P)/dt = 2*C - E*S",
    ]


def test_an_error_within_the_sum_is_the_only_one():
    assert only_error(SI + "S -> I : S | conserve S + typo").code == "E201"
