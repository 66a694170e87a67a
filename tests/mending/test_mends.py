import pytest

import compartmentc
from tests.helpers import diagnostics_of, lines, only_error

HEAD = "compartment S = 99, I = 1 | parameter a = 1, b = 2, beta = 3 | "


def fixed(text):
    return compartmentc.fix(lines(text))


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("S -> I : βSI", "S -> I : beta*S*I"),
        ("S -> I : 2a S(1 - I)(a + b)I^2 exp(-at)", "S -> I : 2*a*S*(1 - I)*(a + b)*I^2*exp(-a*t)"),
        ("S -> I : aS²I", "S -> I : a*S²*I"),
        ("S -> I : Se^(-bt)", "S -> I : S*exp(-b*t)"),
        ("S -> I : bS(t)I(t)", "S -> I : b*S(t)*I(t)"),
        ("S --> I : 0,5*S*exp(0,25)", "S -> I : 0.5*S*exp(0.25)"),
        ("I ⇒ ∅ : 12,5e-3*I", "I -> : 12.5e-3*I"),
        ("dS/dt = -2 S(t), R(0) = 1 Z(0) = 2", "dS/dt = -2*S(t)\nR(0) = 1, Z(0) = 2"),
        ("parms <- c(a = a, k = 2, b = b)", "k = 2"),
        ("k = 1,000,000", "k = 1000000"),
        (r"k = \frac{a + b}{2b}S", "k = (a + b)/(2*b)*S"),
        (r"k = \frac{1}{ab}", "k = 1/(a*b)"),
        (r"k = a/\frac{S}{b}", "k = a/(S/b)"),
        (r"k = \frac{S}{b}^2", "k = (S/b)^2"),
        (r"k = \beta\frac{SI}{a}\left[1 - b\right]", "k = beta*S*I/a*(1 - b)"),
        (r"k = \frac12 S^{a+1} \sqrt{I}", "k = 1/2*S^(a + 1)*sqrt(I)"),
        (r"k = 1/2 \times 10^{3}", "k = 1/2*10^3"),
        (r"k = 0{,}5 \cdot \ln(2)", "k = 0.5*ln(2)"),
        ("k <- 2*ifelse(S > 1, a, b) + pow(a + b, 2)^3", "k = 2*(a if S > 1 else b) + ((a + b)^2)^3"),
        ("k = IF a = 1 THEN 2 ELSE IF b <> 1 THEN 3 ELSE 4", "k = 2 if a == 1 else 3 if b != 1 else 4"),
        ("k = 0.3 % a rate; see #3", "k = 0.3  # a rate; see #3"),
        ("k = 0.3 % it's Bob's guess", "k = 0.3  # it's Bob's guess"),
        ("k = a /* one */ + b // two", "k = a + b  # one two"),
        ('model "50% ; // {sure}"; % a title', 'model "50% ; // {sure}"  # a title'),
        ("/* | a = 5 | */", "#\n# a = 5\n#"),
        ("dS/dt = -a*S  # first |   - b*S", "dS/dt = -a*S -  # first\n  b*S"),
        ("at 1 : S = 1; I = 2;", "at 1 : S = 1; I = 2"),
    ],
)
def test_text_with_one_reading_is_mended(typed, plain):
    assert any(error.mend for error in diagnostics_of(HEAD + typed))
    found = fixed(HEAD + typed)
    assert (found.text, found.errors) == (lines(HEAD) + plain + "\n", ())


@pytest.mark.parametrize(
    "typed",
    [
        *("k = S/ab", "k = 1/2a", "k = a/b S", "k = a/b(1 + S)", "k = S^ab", "k = S^2a", "k = e^-a*t", "k = sin a"),
        *("k = 1,000", "k = (0,100)", "k = 1,2,3", "at 3,8 : S = 1", "k = 0,5, N = 10.000", "k = 5 % a year"),
        *("k = 5 mg", "k = 5 a", "k = 3 (people)", "k = t % b", "k = t // b"),
        *("k = f(S)", "k = f(1 - S)", "k = S(t + 5)", "k = S(I)", "k = LOG(2)", "k = a(2)", "k = a(t)"),
        *("S -> I : bta*S", "S -> I : b*S*i", "S -> i : S", "S -> I : aS*S", "S -> I : kI*S", "S -> I : St"),
        *("S -> I : gamma*S | I -> S : gama*I", "S -> I : βcS", "S -> I : S/day", "S -> I : S*dt"),
        *("$S -> I; a", "S -> I; log(S)", r"S \xrightarrow{a} I", r"k = 2\frac{1}{2}", r"k = a{b + 1}"),
        *("k <- b <- 2", "k = (S + I)(t)", "k = a(t - 5)", "k = a(S)", "k = 0,5*max(0,5*S, 1)", "S -> none : S"),
        *("start = 30", "S = 5", "dS = 0.1", "ΔS = -a*S", "at 3 : k = 1 | S -> I : k*S"),
    ],
)
def test_text_with_two_readings_or_none_is_left_as_it_is(typed):
    found = fixed(HEAD + typed)
    assert found.errors
    assert found.text == lines(HEAD + typed) + "\n"


def test_a_name_that_splits_in_several_ways_lists_them():
    error = only_error("parameter a = 1, ab = 2, b = 3, bc = 4, c = 5 | compartment X = 1 | dX/dt = -abc*X")
    assert not error.mend
    assert all(f"`{way}`" in error.hint for way in ("ab*c", "a*bc", "a*b*c"))


def test_a_bare_flow_gets_one_error_with_a_block_to_paste():
    [error] = diagnostics_of("S -> I : beta*S*I")
    assert "compartmentc fix" in str(error)
    _, *block = error.hint.split("\n")
    assert [line.partition("  #")[0] for line in block] == ["compartment S, I", "parameter beta"]
    assert not diagnostics_of(" | ".join([*block, "S -> I : beta*S*I"]))


@pytest.mark.parametrize(
    ("typed", "declared"),
    [
        ("dS/dt = -βSI | dI/dt = βSI - γI | dR/dt = γI", ["compartment S, I, R", "parameter β, γ"]),
        ("S' = -rSI | I' = rSI - aI | R' = aI", ["compartment S, I, R", "parameter r, a"]),
        ("dN/dt = rN(1 - N/K)", ["compartment N", "parameter r, K"]),
        ("E + S -> ES : k1*E*S | ES -> E + P : k2*ES", ["compartment E, S, ES, P", "parameter k1, k2"]),
        ("S -> I : beta*S | I -> : muI*I + theta*S_to_I", ["compartment S, I", "parameter beta, muI, theta"]),
        ("parameter S0 = 9 | S -> : S", ["parameter S0 = 9", "compartment S = S0"]),
    ],
)
def test_missing_declarations_are_added_without_values(typed, declared):
    found = fixed(typed)
    code = [line.partition("  #")[0] for line in found.text.splitlines()]
    assert ([line for line in code if line.startswith(("compartment", "parameter"))], found.errors) == (declared, ())


def test_a_total_that_antimony_computes_once_does_not_become_a_let():
    [error] = fixed("S -> I; S*I/N | I -> ; I | S = 99; I = 1 | N = S + I").errors
    assert error.code == "E209"


def test_the_body_of_a_branch_keeps_its_frame():
    text = "I(0) = 1\nI' = -k*I\nif (t > 30) {\nk = 0.1\n}\n"
    assert compartmentc.fix(text).text == text


def test_the_layout_spaces_statements_and_keeps_columns():
    typed = "\n\n  # SI\n compartment S=9,I=1#start  \n\n\n\nparameter a   = 1,\nb=a+1\nout:S->I:-a*S+steps(0:b,1:2)*S"
    assert compartmentc.fix(typed).text == (
        "# SI\ncompartment S = 9, I = 1  #start\n\nparameter a   = 1,\n    b = a + 1\n"
        "out: S -> I : -a*S + steps(0: b, 1: 2)*S\n"
    )
