import math

import pytest

from compartmentc.language.unparse import unparse
from tests.helpers import diagnostics_of, model_of, only_error, spec_of

DECAY = "compartment S = 9 | parameter k = 2 | dS/dt = -k*S"
AGES = "group age = child, adult | "
SI = "beta = 0.002 | S' = -beta*S*I | I' = beta*S*I | "


def meaning(text):
    return unparse(spec_of(text).system)


@pytest.mark.parametrize("left", ["S'", "S'(t)", "dS(t)/dt", "d S(t) / dt", "S′", "S’(t)", "S´", "S ′", "S＇"])
def test_every_way_to_write_a_derivative_means_the_same(left):
    assert meaning(f"S(0) = 9 | k = 2 | {left} = -k*S(t)") == meaning(DECAY)


@pytest.mark.parametrize(
    ("textbook", "plain"),
    [
        ("S(0) = 9, k = 2 | S' = -k*S  # Newton's law", DECAY),
        ("compartment S | k = 2 | S(0.0) = 9 | S' = -k*S", DECAY),
        ("compartment S(0) = 9 | k = 2 | S' = -k*S", DECAY),
        ("variable x | x(0) = -1 | x' = -x", "variable x = -1 | dx/dt = -x"),
        ("S(0) = 9 | S' = -ln(2)*S", "compartment S = 9 | dS/dt = -log(2)*S"),
        ("S(0) = 9 | let f(t) = 2*S(t) | S -> : f(t)", "compartment S = 9 | let f = 2*S | S -> : f"),
        ("S(0) = 9 | f(t) = 2 | S -> : f(t)*S", "compartment S = 9 | let f = 2 | S -> : f*S"),
        ("S(0) = 9 - I(0), I(0) = 1 | S -> I : S", "compartment S = 9 - I, I = 1 | S -> I : S"),
        ("infected(0) = 1 | infected' = -infected(t)", "compartment infected = 1 | dinfected/dt = -infected"),
        ("model(0) = 1 | model' = -model", "compartment model = 1 | dmodel/dt = -model"),
        ("d(0) = 1 | d' = -d", "compartment d = 1 | dd/dt = -d"),
        ("I(0) = 1 | dI = 0.1 | I' = -dI*I", "compartment I = 1 | parameter dI = 0.1 | dI/dt = -dI*I"),
        ("I(0) = 1 | dI = -I | I' = dI", "compartment I = 1 | let dI = -I | dI/dt = dI"),
        ("I(0) = 1 | deaths = 2*I | I' = -I", "compartment I = 1 | let deaths = 2*I | dI/dt = -I"),
        ("I0 = 1 | I(0) = I0 | I' = -I", "parameter I0 = 1 | compartment I = I0 | dI/dt = -I"),
        ("compartment I = 1, R | R0 = 2 | I -> R : I/R0", "compartment I = 1, R | parameter R0 = 2 | I -> R : I/R0"),
        (
            AGES + "S[age](0) = [1, 2] | k[age] = [3, 4] | S[age]'(t) = -k*S[age](t)*S[child](t)",
            AGES + "compartment S[age] = [1, 2] | parameter k[age] = [3, 4] | dS[age]/dt = -k*S*S[child]",
        ),
        (
            AGES + "compartment S[age] | S(0) = [1, 2] | S'[age] = -sum(S(t))*S",
            AGES + "compartment S[age] = [1, 2] | dS/dt = -sum(S)*S",
        ),
        (
            "time in days | S(0) = 9 | k = 1 / 2 weeks | S' = -k*S | when S(t) < 1 : S = 2*S(t)",
            "time in days | compartment S = 9 | parameter k = 1 / 2 weeks | dS/dt = -k*S | when S < 1 : S = 2*S",
        ),
    ],
)
def test_textbook_notation_means_what_the_plain_form_does(textbook, plain):
    assert meaning(textbook) == meaning(plain)


def test_a_bare_assignment_is_a_parameter_only_if_it_is_constant():
    system = spec_of(
        AGES + "S(0) = 9 | out: S -> : S | let fixed = 1 | a = 2*b, b = ln(pi), w[age] = [1, 2] | "
        "c = sum(w[j] for j in age) + w[child] | u = 2*v, v = S, x = t, y = steps(0: 1), z = out, q = fixed"
    ).system
    assert [each.name for each in system.parameters] == ["a", "b", "w", "c"]
    assert {each.name for each in system.lets} == {"fixed", *"uvxyzq"}


def test_a_bare_parameter_and_an_initial_value_can_be_set():
    result = model_of("S(0) = 9 | half = 1 | k = ln(2)/half | S' = -k*S").simulate({"half": 5, "S": 8}, until=10)
    assert result["S"][-1] == pytest.approx(2)


def test_quotes_and_functions_keep_their_meaning():
    model = model_of("model'flu' | compartment exp = 0 | parameter ln = 1 | dexp/dt = ln*exp(t)")
    assert model.simulate(until=1)["exp"][-1] == pytest.approx(math.e - 1)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        *(
            (f"S(0) = 9 | {name} = -S", "E218", "`dS/dt = ...`")
            for name in ["dS", "dSdt", "dS_dt", "Sdot", "S_prime", "Ṡ", "Sʹ"]
        ),
        ("S(0) = 9 | S' = -S | dR = S", "E218", "`dR/dt = ...`"),
        ("S(0) = 9 | S' = -S | dS = -2*S", "E218", "already"),
        ("S(0) = 9 | dS = -S | twice = 2*dS", "E218", "`dS/dt = ...`"),
        ("S(0) = 9 | S_new = S/2", "E218", "per unit of time"),
        (SI + "I(0) = 1 | S = 990", "E218", "`S(0) = 990`"),
        (SI + "I(0) = 1 | compartment S | S = 990", "E218", "`S(0) = 990`"),
        (SI + "I(0) = 1 | S(t) = 1000 - I", "E218", "at all times"),
        (SI + "I(0) = 1, S(0) = 9 | S = 990", "E218", "already"),
        (SI + "I(0) = 1 | S0 = 990", "E218", "`S(0) = S0`"),
        (SI + "compartment I = 1, S | S_init = 990", "E218", "`S(0) = S_init`"),
        ("compartment I = I0, R | I0 = 1, R0 = 5 | I -> R : I", "E218", "reproduction number"),
        (DECAY + " | dt = 0.1", "E218", "`simulate dt = 0.1`"),
        (DECAY + " | method = euler", "E218", "`simulate method = euler`"),
        ("S(0) = 9 | S(t+1) = S(t)/2", "E219", "difference equations"),
        ("S(0) = 9 | S[t+1] = S[t]/2", "E219", "difference equations"),
        ("k = 9 | S(0) = k > 0 | S' = -S", "E105", "`S(0) = k` alone"),
        ("S(1) = 9 | S' = -S", "E219", "`S(0) = ...`"),
        ("S(0) = 9 | S' = -S(t + 5)", "E219", "is not an earlier value"),
        (AGES + "S[age](0) = 9 | S' = -S[age](t + 5)", "E219", "is not an earlier value"),
        ("S(0) = 9 | S' = -S/S(0)", "E219", "give the start a name"),
        ("S(0) = 9 | S' = -S | simulate start = 5", "E219", "does not start at 0"),
        ("S(0) = 9 | S' = -S | S(0) = 8", "E202", "twice"),
        (DECAY + " | S(0) = 8", "E202", "twice"),
        (DECAY + " | k = 3", "E202", "twice"),
        (DECAY + " | k(0) = 3", "E202", "twice"),
        (SI + "compartment S = 9, I | i(0) = 1", "E201", "`I`"),
        ("S(0) = 9 | gama = 1 | S' = -gamma*S", "E201", "`gama`"),
        ("S(0) = 9 | k = 1 | S' = -k(t)*S", "E205", "two things"),
        ("S(0) = 9 | f(x) = 2*x | S' = -f(S)", "E205", "starts with the word `function`"),
        ("exp(0) = 9 | exp'(t) = -exp(t)", "E105", "the function or your own"),
        (AGES + "compartment S[age] | S[child](0) = 1 | S' = -S", "E214", "`S[age](0) = ...`"),
    ],
)
def test_what_could_give_another_model_is_refused(text, code, words):
    error = only_error(text)
    assert error.code == code
    assert words in f"{error.message} {error.hint}"


def test_a_reproduction_number_is_not_taken_for_an_initial_value():
    assert not diagnostics_of("compartment I, R | I0 = 1, I(0) = I0, R0 = 2, k = R0*0.1 | I -> R : k*I")


@pytest.mark.parametrize("value", ["2×10−3", "2 * 10-3", "10−3", "3–5", "0.1 day^-1", "0.1 days⁻¹"])
def test_a_pasted_number_warns_in_a_declaration_and_is_refused_in_a_bare_assignment(value):
    head = "time in days | compartment S = 9 | S -> : k*S | "
    assert "W108" in {each.code for each in diagnostics_of(f"{head}parameter k = {value}")}
    assert only_error(f"{head}k = {value}").code == "E105"
