import pytest

from tests.helpers import diagnostics_of, only_error, spec_of

HEAD = "noise w ~ normal(0.1) | compartment X = 9, Y | "
SOUND = HEAD + "f: X -> Y : (1 + w)*X | "


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("w^2*X", "in a power"),
        ("2^w*X", "in a power"),
        ("exp(w)*X", "inside `exp`"),
        ("X/w", "a divisor"),
        ("w*w*X", "multiplied by a noise"),
        ("w*g*X | noise g ~ gamma(1)", "multiplied by a noise"),
        ("k*(1 + w)*X | let k = 2*w", "`w` in `k` cannot be multiplied"),
        ("max(w, 0)*X", "inside `max`"),
        ("(w > 0)*X", "tested"),
        ("X if w else 0", "tested"),
        ("linear(0: w, 1: 2)*X", "knot"),
        ("square(w)*X | function square(a) = a*a", "multiplied by a noise"),
        ("after 2 + w", "a stay"),
        ("after exactly 2 + w", "a stay"),
    ],
)
def test_noise_is_only_a_factor(rate, words):
    message = only_error(f"{HEAD}X -> Y : {rate}").message
    assert words in message
    assert "`w`" in message


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("parameter k = w | Y -> : k*Y", "`w`"),
        ("variable v = 2*w", "`w`"),
        ("when f > 3 : X = 0", "an event cannot use the white noise `w` in `f`"),
        ("at 3 : X -> Y : w", "an event"),
        ("at 3 + w : X = 0", "`w`"),
        ("Y -> X : Y(t - w)*Y", "a lag"),
        ("compartment Z | Y -> X with 0.5 + w or Z : Y", "share"),
        ("observe seen ~ poisson(f)", "`observe`"),
        ("conserve X + Y + w", "a conserved sum"),
        ("noise v ~ normal(w) | Y -> : v*Y", "the sd of a noise"),
        ("noise v ~ gamma(-1) | Y -> : v*Y", "but is -1"),
    ],
)
def test_noise_is_only_in_rates(line, words):
    assert words in only_error(SOUND + line).message


@pytest.mark.parametrize(
    "line",
    [
        "let k = -w/(1 + X) + 2 | Y -> : k*Y if X > 1 else w*Y",
        "variable total | total' = f",
        "group g = a, b | noise v[g] ~ gamma(0.1) | Y -> : sum(v)*Y",
        "observe seen ~ poisson(incidence(f))",
        "Y -> : 2*(1 + w) per capita",
    ],
)
def test_what_is_linear_in_the_noise_is_allowed(line):
    assert not diagnostics_of(SOUND + line)


def test_an_unused_noise_is_named():
    assert [each.message for each in diagnostics_of(HEAD + "let k = w | X -> Y : X")] == ["no rate uses the noise `w`"]


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "X' = -X + w*X | Y' = X",
        "noise w ~ gamma(0.1) | compartment X = 9, Y | X' = -w*X | Y' = X",
        HEAD + "noise v ~ normal(0.1) | X' = -w*X | Y' = v*X",
    ],
)
def test_a_sum_that_only_the_mean_keeps_is_not_conserved(text):
    assert only_error(text + " | conserve X + Y").code == "E301"
    assert not spec_of(text).conserved


def test_noise_terms_of_equations_are_read_as_flows():
    spec = spec_of(HEAD + "X' = -2*X*Y - 3*X*Y*w | Y' = 2*X*Y + 3*X*Y*w | conserve X + Y")
    assert [{end.name: n for end, n in flow.changes.items()} for flow in spec.system.flows] == [{"X": -1, "Y": 1}] * 2


def test_a_sum_is_not_conserved_at_the_level_of_a_noise():
    text = "noise w ~ normal(1) | compartment X = 0 | -> X : w | X -> : X | conserve X"
    assert "E301" in [each.code for each in diagnostics_of(text)]
