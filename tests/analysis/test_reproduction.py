"""The formulas are those of van den Driessche and Watmough (2002), or follow from their definition."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.special import lambertw

import compartmentc
from tests.helpers import SCHOOL, SPECS, formula_value, model_of, public_data

VALUES = {"b": 0.5, "g": 0.1, "m": 0.01, "s": 0.2, "p": 0.3, "v": 0.02}
OTHER_VALUES = {"b": 0.7, "g": 0.13, "m": 0.02, "s": 0.4, "p": 0.1, "v": 0.05}
HEAD = (
    f"parameter {', '.join(f'{name} = {value}' for name, value in VALUES.items())} | compartment S = 999, I = 1, R | "
)
SIR = "S -> I : b*S*I/1000 | I -> R : g*I | "
SEIR = "compartment E | S -> E : b*S*I/N | E -> I : s*E | I -> R : g*I | let N = S + E + I + R | "


@pytest.mark.parametrize(
    ("text", "infected", "r0"),
    [
        (SIR + "R -> S : v*R", "I", "b/g"),
        ("S + I -> 2 I : b*S*I | I -> R : g*I", "I", "1000*b/g"),
        ("dS/dt = -b*S*I | dI/dt = b*S*I - (g + m)*I | dR/dt = g*I", "I", "1000*b/(g + m)"),
        ("S -> I : S*(1 - exp(-b*I/1000)) | I -> R : g*I", "I", "b/g"),
        ("S -> I : b*S*I/(1 + p*I) | I -> R : g*I + v*I/(1 + I)", "I", "1000*b/(g + v)"),
        (SIR + "-> S : 7 | S, I, R -> : m per capita", "I", "0.007*b/(m*(g + m))"),
        (
            SIR + "compartment V | -> S : 1000*m | S -> V : v*S | S, I, R, V -> : m per capita",
            "I",
            "b*m/((g + m)*(m + v))",
        ),
        (SIR + "compartment V = 500 | V -> I : p*b*V*I/1000", "I", "1.5*b*(999 + 500*p)/(1499*g)"),
        (SIR + "compartment L | S -> L : b*S*I/1000 | L -> I : s*L + p*L*I | L -> : m*L", "I L", "b*(1 + s/(s + m))/g"),
        (SIR + "compartment V | S -> V : v*S*I", "I", "b/g"),
        (SIR + "compartment H | I -> H : v*I | H -> R : H", "I", "b/(g + v)"),
        (SIR + "R -> I : v*R | R -> S : m*R", "I R", "b*(v + m)/(g*m)"),
        (SIR + "-> I : p*m*I | -> S : m*(1000 - p*I) | S, I, R -> : m per capita", "I", "(b + p*m)/(g + m)"),
        (SEIR + "-> S : m*N | S, E, I, R -> : m per capita", "I E", "b*s/((s + m)*(g + m))"),
        (SEIR + "S, E, I, R -> : m per capita", "I E", "b*s/((s + m)*(g + m))"),
        (SEIR + "-> S : v*N | S, E, I, R -> : m per capita", "I E", "b*s/((s + m)*(g + m))"),
        ("S -> I : b*S*I/1000 | I -> R : after 1/g in 2 stages | I -> : m*I", "I", "b*(1 - (2*g/(2*g + m))**2)/m"),
        ("compartment W | S -> I : b*S*W | I -> R : g*I | -> W : p*I | W -> : s*W", "I W", "1000*b*p/(g*s)"),
        ("variable W | S -> I : b*S*W | I -> R : g*I | dW/dt = p*I - s*W", "I W", "1000*b*p/(g*s)"),
        (
            "compartment U = 50, Y | S -> I : b*S*Y | U -> Y : p*U*I | I -> R : g*I | Y -> U : m*Y",
            "I Y",
            "sqrt(1000*b*50*p/(g*m))",
        ),
        (
            "compartment E, A | S -> E : b*S*(I + A/2)/1000 | E -> A : p*s*E"
            " | E -> I : (1 - p)*s*E | A, I -> R : g per capita",
            "I E A",
            "b*(1 - p/2)/g",
        ),
        ("dI/dt = b*I*(1 - I/1000) - g*I | infected I", "I", "b/g"),
    ],
)
def test_r0(text, infected, r0):
    found = model_of(HEAD + text).analyse()
    assert found.infected == infected.split()
    assert found.r0.value == approx(formula_value(r0, VALUES))
    assert formula_value(found.r0.formula, OTHER_VALUES) == approx(formula_value(r0, OTHER_VALUES))


def test_the_infected_return_to_where_the_spec_took_them_from():
    found = model_of(
        "parameter v = 0.5, e = 0.8 | compartment S = 1000*(1 - v) - I, V = 1000*v, I = 100"
        " | S -> I : 0.003*S*I | V -> I : (1 - e)*0.003*V*I | I -> : I"
    ).analyse()
    assert formula_value(found.r0.formula, {"v": 0.8, "e": 0.5}) == approx(3 * (1 - 0.4))
    assert found.elasticities == approx({"v": -2 / 3, "e": -2 / 3}, abs=1e-6)


def test_where_the_susceptible_run_out_r0_is_0():
    found = model_of(HEAD + SIR + "compartment V | S -> V : v*S").analyse()
    assert (found.r0, found.r_initial, found.disease_free["V"]) == approx((0, 4.995, 1000))


def test_release_from_quarantine_leaves_an_epidemic_closed():
    model = model_of(HEAD + SIR + "compartment Q | S -> Q : S*I/1000 | Q -> S : Q/14")
    assert model.analyse().final_size["S"] == approx(model.simulate(until=5000)["S"][-1])


def test_the_brusselator_is_no_epidemic():
    found = model_of("compartment X = 1, Y = 1 | -> X : 1 | 2 X + Y -> 3 X : X^2*Y | X -> Y : 3*X | X -> : X").analyse()
    assert (found.infected, [each.state for each in found.equilibria]) == ([], [approx({"X": 1, "Y": 3})])


def test_names_decide_nothing():
    assert model_of("compartment I = 9, S = 1, E | I -> S : I*S | S -> E : S").analyse().infected == ["S"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("S -> I : b*S*I", "never stop"),
        ("S -> I : b*S*I^0.97 | I -> R : g*I", "new infections for each infected individual grow without limit"),
        ("S -> I : b*S*sqrt(I) | I -> R : g*I", "new infections for each infected individual grow without limit"),
        ("S -> I : b*S*I | I -> R : g*I^0.5", "removals for each infected individual grow without limit"),
        (SIR + "I -> R : 3 if I > 0 else 0", "a small outbreak does not grow"),
        (SIR + "-> S : v*(S + R) | R -> : m*R", "grows without limit"),
        (SIR + "S -> : m*S", "dies out"),
        ("S -> I : g*S | I -> R : g*I", "No flow spreads"),
    ],
)
def test_where_r0_does_not_apply_a_note_says_why(text, reason):
    found = model_of(HEAD + text).analyse()
    assert (found.r0, found.thresholds, found.herd_immunity, found.elasticities) == (None, {}, None, {})
    assert reason in " ".join(found.notes)


def test_the_school():
    found = model_of(SCHOOL).analyse()
    r0, threshold = 763 * 2.18e-3 / 0.44, 0.44 / 2.18e-3
    left = -threshold * lambertw(-762 / threshold * math.exp(-r0)).real
    assert (found.r0, found.r_initial, found.thresholds["S"]) == approx((3.7803, 3.7754, 201.8349), abs=5e-5)
    assert (found.herd_immunity, found.growth_rate) == approx((1 - 1 / r0, 0.44 * (r0 - 1)))
    assert (found.disease_free, found.elasticities) == ({"S": 763, "I": 0, "R": 0}, {"beta": 1, "gamma": -1})
    assert found.final_size == approx({"S": left, "I": 0, "R": 763 - left})
    assert left == approx(19.112, abs=5e-4)


def test_the_final_size_from_a_tiny_seed_and_with_stages():
    found = model_of("compartment S = 1, I = 1e-15, R | S -> I : 2*S*I | I -> R : after 1 in 3 stages").analyse()
    assert found.final_size["S"] == approx(-lambertw(-2 * math.exp(-2)).real / 2)


@pytest.mark.parametrize("text", ["R -> S : v*R", "-> S : 1 | S -> : m*S", "at 5 : S -> R : 1", "S -> R : v*S*(t > 9)"])
def test_only_a_closed_epidemic_has_a_final_size(text):
    assert model_of(HEAD + SIR + text).analyse().final_size == {}


def test_thresholds_follow_the_real_rate():
    found = model_of(HEAD + "S -> I : b*(S/1000)^2*I | I -> R : g*I").analyse()
    assert (found.thresholds["S"], found.herd_immunity) == approx((1000 / math.sqrt(5), 1 - 1 / math.sqrt(5)))
    assert model_of(HEAD + "S -> I : b*S*I/(S + I) | I -> S : g*I").analyse().thresholds == approx({"S": 200})


def test_elasticities_follow_the_defaults():
    found = model_of(HEAD + "parameter R0 = 3, beta = R0*g | S -> I : beta*S*I/1000 | I -> R : (g + m)*I").analyse()
    assert [found.elasticities[name] for name in ("R0", "beta", "g", "m")] == approx([1, 1, 1 / 11, -1 / 11], abs=1e-6)


def test_a_model_that_varies_with_time_says_what_was_frozen():
    model = model_of(HEAD + "S -> I : b*linear(0: 1, 10: 2)*S*I/1000 | I -> R : g*I")
    found = model.analyse(start=5)
    assert (found.r0, formula_value(found.r0.formula, OTHER_VALUES)) == approx((7.5, 1.5 * 0.7 / 0.13))
    assert "frozen at t = 5" in found.notes[0]


def test_r_along_a_run_follows_the_state_and_the_events():
    model = model_of(HEAD + SEIR.replace("b*S", "c*b*S") + "variable c = 1 | at 30 : c = 0.25")
    result = model.simulate(until=60, every=5)
    assert model.analyse().reproduction_number(result) == approx(result["c*b*S/N/g"])


def test_r_along_a_run_with_groups():
    model = model_of(
        "group a = x, y | parameter C[a, a] = [[4, 1], [2, 3]] | compartment S[a] = [100, 300], I[a] = [0, 3], R[a]"
        " | S -> I : 0.1*S*(C @ (I/(S + I + R))) | I -> R : 0.25*I"
    )
    result = model.simulate(until=20, every=10)
    matrices = 0.4 * result["S"][:, :, np.newaxis] * np.array([[4, 1], [2, 3]]) / [100, 303]
    assert model.analyse().reproduction_number(result) == approx(np.linalg.eigvals(matrices).max(axis=1))


def test_a_predator_is_no_infection():
    found = compartmentc.load(SPECS / "predator_prey.epi").analyse()
    assert (found.infected, found.r0, found.r_initial) == ([], None, None)


def test_the_85_ages_of_italy():
    matrix = public_data("contacts/Italy_country_level_M_overall_contact_matrix_85.csv")
    found = model_of(
        f'group age = 0..84 | parameter C[age, age] = table("{matrix}") | compartment S[age] = 999, E[age], I[age] = 1'
        " | S -> E : 0.03*S*(C @ I)/1000 | E -> I : E/3 | I -> : I/5"
    ).analyse()
    assert found.r0 == approx(0.15 * np.abs(np.linalg.eigvals(np.loadtxt(matrix, delimiter=","))).max())
