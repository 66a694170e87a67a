import pytest

from tests.helpers import diagnostics_of

HEAD = "time in days | compartment S = 9, I = 1 | "


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"S -> I : {rate}"
            for rate in (
                "S*I/(3 + S)",
                "1 - exp(-S*I)",
                "S^0.9*I",
                "sqrt(S)",
                "min(30, S)",
                "max(0, S - 5)",
                "30*(S > 0)",
                "30 if S >= 1 else S",
                "30 if t > 5 and S > 0 else 0",
                "log(1 + S)",
                "steps(0: 0, 5: 100)*S/(S + I)",
                "after 5 days in 3 stages",
                "100 per day if S > 0 else 0",
                "S*log(2) / 3 days",
                "(1 - 0.3)*S",
            )
        ),
        "let N = S + I | S -> I : (N - I)*I",
        "dS/dt = S*(1 - S/5) | dI/dt = I*(S - 1)",
        "dS/dt = 1 - S - S*I | dI/dt = S*I - I",
        "parameter d = 7 days, R0 = 2, g = 1/d, b = R0*g | S -> I : b*S*I/(S + I) | I -> S : g*I",
        "parameter g = 0.02 per year | S -> I : g*S*(1 + 0.1*cos(2*pi*t / 1 year))",
        "parameter d = 3 days, g = 0.1 | S -> I : (1/d + g)*S if t > 30 else 0",
        "parameter k = 1 - 3 | S -> I : -k*S",
        "parameter N = 2 | compartment R = N | S, R -> I : 1 per capita",
        "parameter m = 1, q = 0.3 | let N = S + I | dS/dt = m*(N - q*I) - m*S | dI/dt = m*q*I - m*I",
        "at 5 : S -> I : 30",
    ],
)
def test_a_right_model_gets_no_warning(text):
    assert diagnostics_of(HEAD + text) == ()


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("S -> I : 30", "W303"),
        ("S -> I : 0.1*I", "W303"),
        ("S -> I : 30 if S >= 0 else 0", "W303"),
        ("S -> I : max(30, S)", "W303"),
        ("S + I -> : S", "W303"),
        ("dS/dt = -S*I - I | dI/dt = S*I", "W303"),
        ("parameter period = 7 days | S -> I : S*period", "W304"),
        ("parameter gamma = 1 / 7 days | S -> I : S/gamma", "W304"),
        ("parameter gamma = 0.1 per day | S -> I : after gamma in 2 stages", "W304"),
        ("parameter a = 7 days, g = 1 per day | S -> I : (a + g)*S", "W304"),
        ("parameter spare = 1 | S -> I : S", "W305"),
        ("S -> : S*I", "W306"),
        ("S -> I : S*(t == 5)", "W307"),
        ("parameter beta = 1 | S -> I : -beta*S*I", "W308"),
    ],
)
def test_a_slip_gets_its_warning(text, code):
    assert [each.code for each in diagnostics_of(HEAD + text)] == [code]


@pytest.mark.parametrize(("share", "codes"), [(0.1, []), (3, ["W303"])])
def test_births_less_a_share_drain_only_if_the_share_is_above_one(share, codes):
    text = (
        f"compartment S = 9, I = 1 | parameter wet = 1 | let q = {share} if wet == 1 else 0.2, N = S + I"
        " | dS/dt = (N - q*I)*5/N - S | dI/dt = q*I*5/N - I"
    )
    assert [each.code for each in diagnostics_of(text)] == codes
