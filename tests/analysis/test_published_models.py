"""Models that differ a little from the textbook's. Each expected value is worked out by hand in its test."""

import math

import numpy as np
import pytest
from pytest import approx

from compartmentc.analysis import algebra, formulas
from tests.helpers import model_of

SIR = "compartment S = 990, I = 10, R | I -> R : 0.25*I | "
BIRTHS = "-> S : 10 | S, I, R -> : 0.01 per capita | "


@pytest.mark.parametrize(
    ("text", "r", "growth"),
    [
        # 4.95 are infected in a day, and 2.5 + 1 are removed.
        (SIR + "S -> I : 0.5*S*I/1000 | I -> R : min(0.4*I, 1)", 4.95 / 3.5, 0.145),
        (SIR + "S -> I : 0.5*S*I^0.97/1000", 0.495 * 10**-0.03 / 0.25, 0.495 * 10**-0.03 - 0.25),
        (SIR + "S -> I : 0.05*S*I^2/1000", 0.495 / 0.25, 0.245),
        (SIR + "S -> I : (0.5*S*I/1000 if I > 5 else 0)", 0.495 / 0.25, 0.245),
        (SIR + "S -> I : 0.5*S*I/1000/(1 + I/10) | I -> R : I/(10 + I)", 0.2475 / 0.3, -0.0525),
        (SIR + "S -> I : S*(0.5*I/1000 + 0.01)", 0.495 / 0.25, 0.245),
    ],
)
def test_r_at_the_start_uses_the_rates_per_head_there(text, r, growth):
    found = model_of(text).analyse()
    assert (found.r_initial, found.growth_rate_initial) == approx((r, growth))


def test_r_at_the_start_with_a_capacity_in_a_later_stage():
    found = model_of(
        "compartment S = 1000, E = 50, I = 100, W = 3 | S -> E : 1e-3*S*W | E -> I : E/5 | I -> : 0.1*I + min(I, 10)"
        " | -> W : 20*I/(100 + I) | W -> : 0.25*W"
    ).analyse()
    # A case lasts 1/0.2 days and sheds 0.1 a day, and what is shed infects 1 a day for 4 days.
    assert found.r_initial == approx(5 * 0.1 * 4)


@pytest.mark.parametrize(
    "text",
    [
        "compartment H | let c = 0.4 if H > 5 else 1 | S -> I : c*0.6*S*I/1000 | I -> H : 0.05*I | H -> R : H",
        "compartment D | let N = 1000 - D | S -> I : 0.6*S*I/N | I -> D : 0.05*I",
        "compartment H | let N = S + I + H + R | S -> I : 0.6*S*I/N/(1 + H) | I -> H : 0.05*I | H -> R : H",
        "compartment D | S -> I : 0.6*S*I/(S + I + R)*exp(-D) | I -> D : 0.05*I",
    ],
)
def test_the_immune_are_not_taken_for_patients_or_the_dead(text):
    found = model_of(text + " | " + SIR).analyse()
    assert (found.r0, found.herd_immunity, found.thresholds["S"]) == approx((2, 0.5, 500))


def test_a_threshold_that_r_jumps_over_is_left_out():
    found = model_of(SIR + "S -> I : (0.9 if S > 600 else 0.1)*S*I/1000").analyse()
    assert (found.r0, found.thresholds, found.herd_immunity) == (approx(3.6), {}, None)
    assert "R jumps across 1" in " ".join(found.notes)


def test_an_exponent_of_one_has_an_r0_but_no_elasticity():
    found = model_of(SIR + "parameter a = 1, b = 0.5 | S -> I : b*S*I^a/1000").analyse()
    assert (found.r0, found.elasticities) == (approx(2), {"b": 1})
    assert "no elasticity for a" in " ".join(found.notes)


def test_an_infinite_derivative_is_not_taken_as_zero():
    found = model_of(SIR + BIRTHS + "S -> I : 0.5*S*I^0.9/1000").analyse()
    [healthy] = [each for each in found.equilibria if not each.endemic]
    assert (healthy.stable, healthy.kind, healthy.eigenvalues) == (False, "repelling", ())
    assert "unstable, as a rate has no finite derivative" in str(found)


def test_an_empty_population_has_no_eigenvalues_where_a_rate_is_0_over_0():
    found = model_of(
        "compartment S = 99, I = 1 | let N = S + I | -> S : 2*S | S -> I : 5*S*I/N | I -> : I"
        " | S, I -> : 1 + N/100 per capita"
    ).analyse()
    [empty] = [each for each in found.equilibria if not each.state["S"]]
    assert (empty.stable, empty.kind, empty.eigenvalues) == (False, "singular", ())


def test_an_eigenvalue_that_is_exactly_zero():
    found = model_of(
        "compartment S = 99, I = 1 | let room = 1 - (S + I)/100 | -> S : S*room | -> I : 0.5*I*room"
        " | S -> I : 0.01*S*I | S -> : 0.2*S | I -> : 0.3*I"
    ).analyse()
    # At I = 40, S grows per head at 0.6 - 0.2 - 0.4.
    assert [each.kind for each in found.equilibria if each.endemic] == ["degenerate"]


def test_density_dependent_deaths_written_as_equations():
    found = model_of(
        "compartment S = 999, I = 1, R | parameter b = 1 | let N = S + I + R | dR/dt = I - b*N/1000*R"
        " | dS/dt = b*N - b*N/1000*S - 0.004*S*I | dI/dt = 0.004*S*I - I - b*N/1000*I"
    ).analyse()
    assert (found.r0, found.herd_immunity) == approx((2, 0.5))


def test_the_final_size_with_a_hospital_that_fills():
    model = model_of(
        "compartment S = 99999, I = 1, H, R | S -> I : 0.5*S*I/1e5 | I -> R : 0.2*I | H -> R : 0.1*H"
        " | I -> H : 0.05*I if H < 100 else 0"
    )
    left = model.analyse().final_size["S"]
    # Between the final sizes with no hospital and with one that never fills.
    assert 10_735 < left < 20_319
    assert left == approx(model.simulate(until=2000)["S"][-1], rel=1e-5)


def test_the_rate_for_a_few_infected_decides_where_it_jumps_at_none():
    assert model_of(SIR + "S -> I : (0.5 if I > 0 else 9)*S*I/1000").analyse().r0 == approx(2)


@pytest.mark.parametrize("leak", [1e-2, 1e-6])
def test_a_population_that_grows_for_ever_has_no_equilibrium(leak):
    found = model_of(
        "compartment S = 500, I = 25, R = 4475 | let N = S + I + R | -> S : 5e-4*N | S -> I : S*I/N"
        f" | -> I : {leak} | I -> R : 0.1*I | S, I, R -> : 5e-4 per capita"
    ).analyse()
    assert found.equilibria == []


def test_an_equilibrium_may_be_far_above_the_start():
    found = model_of("compartment X = 1 | dX/dt = 0.3*X*(1 - X/1e11)").analyse()
    assert sorted(each.state["X"] for each in found.equilibria) == approx([0, 1e11])


@pytest.mark.parametrize(
    "text",
    [
        "S -> I : 0.5*S*I/1000 | S -> I : 1e-5*S",
        "S -> I : 0.5*S*(I + 3)/1000",
        "let force = 0.5*I/1000 + 1e-3 | S -> I : force*S",
        "S -> I : S*(1 - exp(-(0.5*I/1000 + 0.1)))",
        "S -> I : 0.5*S*I/1000 | -> I : 2",
        "S -> I : S*(0.5*I/1000 + 0.1)*(1 - I/1000)",
    ],
)
def test_r0_with_the_imports_switched_off(text):
    found = model_of(SIR + BIRTHS + text).analyse()
    assert (found.infected, found.r0) == (["I"], approx(0.5 / 0.26))
    assert "switched off" in " ".join(found.notes)
    assert all(each.endemic for each in found.equilibria)


def test_each_growth_rate_names_its_state():
    found = model_of(
        "time in days | compartment S = 999, I = 1, V | S -> I : 0.3*S*I/1000 | I -> : 0.1*I"
        " | S -> V : 0.003*S | V -> S : 0.002*V"
    ).analyse()
    assert (found.growth_rate, found.growth_rate_initial) == approx((0.02, 0.1997))
    assert "doubling in 34.6574 days, at the disease-free state" in str(found)
    assert "growth at the start   0.1997 per day, doubling in 3.47094 days" in str(found)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("waning: R -> S : 0.01*R", "`waning` refills S"),
        ("compartment W | R -> W : R | back: W -> S : W", "`back` refills S"),
        ("born: -> S : 1", "`born` refills S"),
    ],
)
def test_the_reason_for_no_final_size_names_the_right_flow(text, reason):
    assert reason in " ".join(model_of(SIR + "S -> I : S*I/1000 | " + text).analyse().notes)


def test_a_burst_of_virions_of_which_one_is_used_up():
    text = "compartment T = 1e7, I, V = 10 | T + V -> I : 1e-7*T*V | I -> 40 V : 0.5*I | V -> : 3*V"
    assert model_of(text).analyse().r0 == approx(40 * 1 / (1 + 3))


def test_two_strains_with_partial_cross_immunity():
    """Keeling and Rohani (2008), section 4.1: the invader meets 1/R0 who are naive, and the rest at a share."""
    found = model_of(
        "parameter m = 0.001, b1 = 3, b2 = 6, c = 0.1 | compartment S = 0.98, I1 = 0.01, I2 = 0.01, R1, R2, J1, J2, R"
        " | -> S : m | S -> I1 : b1*S*(I1 + J1) | S -> I2 : b2*S*(I2 + J2) | I1 -> R1 : I1 | I2 -> R2 : I2"
        " | R2 -> J1 : c*b1*R2*(I1 + J1) | R1 -> J2 : c*b2*R1*(I2 + J2) | J1, J2 -> R : 1 per capita"
        " | S, I1, I2, R1, R2, J1, J2, R -> : m per capita"
    ).analyse()
    one, two = found.strains
    assert [(each.name, each.infected) for each in found.strains] == [("I1", ["I1", "J1"]), ("I2", ["I2", "J2"])]
    assert (one.r0, two.r0, found.r0) == approx((3 / 1.001, 6 / 1.001, 6 / 1.001))
    for invader, resident in ((one, two), (two, one)):
        naive = 1 / resident.r0
        assert resident.equilibrium["S"] == approx(naive)
        assert invader.invasion == approx({resident.name: invader.r0 * (naive + 0.1 * (1 - naive) / 1.001)})


def test_strains_as_a_group_exclude_each_other():
    found = model_of(
        "group k = a, b, c | parameter beta[k] = [2, 4, 0.5] | compartment S = 97, I[k] = 1"
        " | S -> I[j] : beta[j]*S*I[j]/100 for j in k | I -> S : I"
    ).analyse()
    assert {each.name: each.r0 for each in found.strains} == approx({"I[a]": 2, "I[b]": 4, "I[c]": 0.5})
    assert found.strains[0].invasion == approx({"I[b]": 0.5})
    assert found.strains[2].invasion == approx({"I[a]": 0.25, "I[b]": 0.125})
    assert found.strains[2].equilibrium is None


def test_an_invader_that_also_infects_those_who_carry_the_resident():
    """Nowak and May (1994): with superinfection the invader gains from the hosts of the resident too."""
    found = model_of(
        "compartment S = 0.8, A = 0.1, B = 0.1 | S -> A : 4*S*A | S -> B : 2*S*B | A -> B : 0.5*2*A*B"
        " | A, B -> S : 1 per capita"
    ).analyse()
    assert [each.invasion for each in found.strains] == [approx({"B": 4 * 0.5 / 1.5}), approx({"A": 0.5 + 0.75})]


def test_separate_towns_are_not_strains():
    found = model_of("group k = 1..3 | compartment S[k] = 9, I[k] = 1 | S -> I : k*S*I | I -> S : I").analyse()
    assert (found.r0, found.strains) == (approx(30), [])


def test_a_large_lattice_has_its_r0():
    found = model_of(
        "group x = 1..20 | group y = 1..20 | compartment S[x, y] = 0.1, I[x, y] = 0.001, R[x, y] = 1 - S - I"
        " | -> S : 1e-4 | S -> I : 1.42*S*I | I -> R : 0.1428*I | S, I, R -> : 1e-4 per capita"
    ).analyse()
    assert found.r0 == approx(1.42 / 0.1429)


def test_no_number_depends_on_the_time_that_algebra_gets(monkeypatch):
    model = model_of(SIR + BIRTHS + "parameter b = 0.5 | S -> I : b*S*I/1000")
    usual = model.analyse()
    monkeypatch.setattr(algebra, "_SECONDS_FOR_A_FORMULA", 0)
    hurried = model.analyse()
    assert (usual.r0, usual.elasticities) == (hurried.r0, hurried.elasticities)
    assert [each.state for each in usual.equilibria] == [each.state for each in hurried.equilibria]


def test_a_bug_in_the_search_for_a_formula_is_not_hidden(monkeypatch):
    monkeypatch.setattr(formulas, "r0_formula", lambda *_: np.ones(1)[math.floor(1.5)])
    with pytest.raises(IndexError):
        model_of(SIR + "S -> I : S*I").analyse()
