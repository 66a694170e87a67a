import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, fsolve
from scipy.special import lambertw

import compartmentc
from compartmentc.analysis import characteristic
from tests.helpers import command, formula_value, lines, model_of

VALUES = {"beta": 0.5, "gamma": 0.2, "mu": 0.01, "tau": 5, "N": 1000}
PARAMETERS = "parameter beta = 0.5, gamma = 0.2, mu = 0.01, tau = 5, N = 1000"
SEIR = (
    PARAMETERS + " | compartment S = N - 1, E, I = 1, R | -> S : mu*N | S -> E : beta*S*I/N | {}"
    " | I -> R : gamma*I | S, E, I, R -> : mu per capita"
)
SIR = PARAMETERS + " | compartment S = N - 1, I = 1, R | S -> I : beta*S*I/N | {}"
SIRS = SIR.format("I -> R : gamma*I | R -> S : {}")
HUTCHINSON = "parameter r = 1, tau = 2 | compartment N = 10 | dN/dt = r*N*(1 - N(t - tau)/100)"
LATENCY = [
    SEIR.format("E -> I : after exactly tau"),
    SEIR.format("E -> I : exp(-mu*tau)*beta*S(t - tau)*I(t - tau)/N"),
    SEIR.format("parameter q = exp(-mu*tau) | E -> I : q*beta*S(t - tau)*I(t - tau)/N"),
    PARAMETERS + " | compartment S = N - 1, I = 1 | S' = mu*N - beta*S*I/N - mu*S"
    " | I' = exp(-mu*tau)*beta*S(t - tau)*I(t - tau)/N - (gamma + mu)*I",
]


def says(found, words):
    return any(words in note for note in found.notes)


def root_of(equation, near):
    """Of a characteristic equation that was worked out on paper."""

    def parts(x):
        return [(value := equation(complex(*x))).real, value.imag]

    return complex(*fsolve(parts, [1.01 * near.real, 1.01 * near.imag], xtol=1e-13))


@pytest.mark.parametrize("text", LATENCY)
def test_a_latent_period_in_each_way_to_write_it(text):
    found, r0 = model_of(text).analyse(), 0.5 * math.exp(-0.05) / 0.21
    assert found.r0 == approx(r0) == formula_value(found.r0.formula, VALUES | {"q": math.exp(-0.05)})
    assert found.thresholds == approx({"S": 1000 / r0})
    assert found.herd_immunity == approx(1 - 1 / r0)
    assert found.r_initial == approx(0.999 * r0)
    assert found.elasticities["tau"] == approx(-0.05)
    assert found.growth_rate == approx(brentq(lambda r: r + 0.21 - 0.21 * r0 * math.exp(-5 * r), 0, 1), rel=1e-8)
    assert found.growth_rate_initial is None and says(found, "growth rate at the start is not given")
    endemic, healthy = found.equilibria
    assert endemic.state["I"] == approx(0.01 * 1000 * (r0 - 1) / 0.5)
    force, leading = 0.01 * (r0 - 1), endemic.eigenvalues[0]
    assert leading == approx(
        root_of(lambda z: (z + 0.01 + force) * (z + 0.21) - 0.21 * (z + 0.01) * np.exp(-5 * z), leading), rel=1e-8
    )
    assert (endemic.stable, healthy.stable) == (True, False)


def test_an_exact_infectious_period():
    model = model_of(SIR.format("I -> R : after exactly tau"))
    found = model.analyse()
    assert (found.r0, found.r0.formula) == (approx(2.5), "beta*tau")
    assert found.growth_rate == approx(brentq(lambda r: r - 0.5 * (1 - math.exp(-5 * r)), 0.01, 1), rel=1e-8)
    assert found.final_size["S"] == approx(brentq(lambda s: s - 999 * math.exp(-2.5 * (1 - s / 1000)), 1, 500))
    result = model.simulate(until=30, every=10)
    assert found.reproduction_number(result) == approx(2.5 * result["S"] / 1000)
    shrinking = model.analyse({"tau": 1}).growth_rate
    assert shrinking == approx(brentq(lambda r: r - 0.5 * (1 - math.exp(-r)), -5, -0.01), rel=1e-8)


@pytest.mark.parametrize("mu", [0, 1e-13, 1e-7, 1e-3, 8])
def test_deaths_during_an_exact_stay_keep_their_digits(mu):
    found = model_of(SIR.format("I -> R : after exactly tau | I -> : mu*I")).analyse({"mu": mu})
    assert found.r0 == approx(-0.5 * math.expm1(-5 * mu) / mu if mu else 2.5, rel=1e-11)


def test_the_final_size_follows_the_delay_where_it_matters():
    """Vaccination races the epidemic, so the stay's distribution decides how many are infected."""
    model = model_of(SIR.format("I -> R : after exactly tau | compartment V | S -> V : 0.02*S"))
    assert model.analyse().final_size["R"] == approx(model.simulate(until=2000)["R"][-1], rel=1e-6)


@pytest.mark.parametrize("tau", [1e-12, 1e-5, 0, 0.2, 1, 2, 40])
def test_hutchinson_has_the_root_of_lambert(tau):
    full = model_of(HUTCHINSON).analyse({"tau": tau}).equilibria
    [full] = [each for each in full if each.state["N"]]
    assert full.eigenvalues[0] == approx(lambertw(-tau) / tau if tau else -1, rel=1e-7)
    assert full.stable == (tau < math.pi / 2)
    assert full.kind == ("spiral" if tau > 1 / math.e else "node")


def test_hutchinson_loses_stability_at_a_half_of_pi():
    [hopf] = model_of(HUTCHINSON).analyse({"r": 0.5}, vary={"tau": (0, 6)}).bifurcations
    assert (hopf.kind, hopf.value, hopf.period) == ("hopf", approx(math.pi), approx(4 * math.pi))


def test_fixed_immunity_starts_oscillations():
    def equation(z, tau):
        return z + 0.5 * 0.6 / (1 + 0.2 * tau) * (1 + 0.2 * (1 - np.exp(-z * tau)) / z)

    def on_the_axis(x):
        return [(value := equation(1j * x[0], x[1])).real, value.imag]

    frequency, tau = fsolve(on_the_axis, [0.12, 30], xtol=1e-13)
    [hopf] = model_of(SIRS.format("after exactly tau")).analyse(vary={"tau": (5, 60)}).bifurcations
    assert (hopf.value, hopf.period) == approx((tau, 2 * math.pi / frequency))


def test_a_root_is_the_decay_of_a_run_when_the_infected_cut_a_stay_short():
    model = model_of(SIRS.format("after exactly 30 | R -> I : 0.1*beta*R*I/N | R -> S : mu*R"))
    endemic = model.analyse().equilibria[0]
    result = model.simulate(until=700, every=700, rtol=1e-11)
    (t0, high), (t1, low) = [(peak.t, peak.value - endemic.state["I"]) for peak in result.peaks("I")[-2:]]
    assert complex(math.log(low / high), 2 * math.pi) / (t1 - t0) == approx(endemic.eigenvalues[0], rel=1e-3)


def test_groups_have_their_own_lags_and_no_lag_shifts_a_frozen_rate():
    model = model_of(
        "group g = a, b | parameter lag[g] = [1, 3] | variable x[g] = 1 | let pull[g] = (0.2 + 0.1*cos(t))*x"
        " | x' = 1 - pull(t - lag)"
    )
    [rest] = model.analyse().equilibria
    for lag in (1, 3):
        assert min(abs(np.array(rest.eigenvalues) - lambertw(-0.3 * lag) / lag)) < 1e-8


@pytest.mark.parametrize("start", [0, 100])
def test_immunity_that_is_written_with_a_lag_keeps_what_the_start_leaves_in_it(start):
    model = model_of(SIRS.format("gamma*I(t - tau)"))
    found, end = model.analyse({"R": start}), model.simulate({"R": start}, until=600)
    assert found.equilibria[0].state == approx({name: end[name][-1] for name in "SIR"})
    assert says(found, f"R holds {abs(start - 1)} {'more' if start else 'fewer'}")


def test_recovery_that_repeats_the_infections_is_an_exact_stay():
    found = model_of(SIR.format("I -> R : beta*S(t - tau)*I(t - tau)/N")).analyse()
    assert found.r0 == approx(2.5)
    assert not found.equilibria and says(found, "before the start")


def test_another_lagged_recovery_has_no_r0():
    found = model_of(SIR.format("I -> R : gamma*I(t - 1)")).analyse()
    assert (found.r0, found.r_initial, found.growth_rate) == (None, None, None)
    assert says(found, "There is no R0: `I` loses people at a rate with a lag")


def test_a_total_that_only_the_lack_of_lags_keeps_gives_no_equilibria():
    found = model_of("variable x = 1 | x' = x(t - 1) - x(t - 2)").analyse()
    assert not found.equilibria and not found.closed_form and says(found, "before the start")


def test_those_who_hatch_are_counted_with_their_deaths():
    found = model_of("compartment Egg = 1000, Adult | Egg -> Adult : after exactly 5 | Egg -> : 0.1*Egg").analyse()
    [rest] = found.equilibria
    assert rest.stable and rest.state == approx({"Egg": 0, "Adult": 1000 * math.exp(-0.5)})
    assert not found.closed_form and says(found, "Closed forms are not looked for")


def test_hosts_that_oscillate_without_infection_have_no_r0():
    model = model_of(
        "parameter tau | compartment S = 90, I = 1 | -> S : S | S -> : S*S(t - tau)/100 | S -> I : 0.01*S*I"
        " | I -> : 0.5*I"
    )
    assert model.analyse({"tau": 1}).r0 == approx(2)
    assert says(model.analyse({"tau": 2}), "There is no R0: without infection the delays keep")


def test_formulas_without_values():
    found = model_of(LATENCY[0].replace(PARAMETERS, "parameter beta, gamma, mu, tau, N")).analyse()
    assert found.r0.formula == "beta*exp(-mu*tau)/(gamma + mu)"
    assert formula_value(found.equilibria[0].formulas["S"], VALUES) == approx(1000 * 0.21 * math.exp(0.05) / 0.5)


def test_strains_with_exact_stays():
    found = model_of(
        "compartment S = 998, A = 1, B = 1 | S -> A : S*A/1000 | S -> B : S*B/1000"
        " | A -> S : after exactly 3 | B -> S : after exactly 2"
    ).analyse()
    assert [(each.r0, *each.invasion.values()) for each in found.strains] == [approx((3, 1.5)), approx((2, 2 / 3))]


def test_roots_that_are_out_of_reach_leave_stability_undecided(monkeypatch):
    monkeypatch.setattr(characteristic, "_MOST_SIZE", 10)
    found = model_of(SIRS.format("after exactly 60")).analyse()
    assert (found.equilibria[0].stable, found.equilibria[0].eigenvalues) == (None, ())
    assert "endemic equilibrium: undecided\n  S = N*gamma/beta = 400" in str(found)


def test_a_period_takes_only_delays_that_do_not_bear_on_it():
    seasonal = "S -> I : beta*(1 + 0.3*cos(t))*S*I/N"
    immunity = model_of(SIRS.format("after exactly 60").replace("S -> I : beta*S*I/N", seasonal))
    assert immunity.analyse(period=2 * math.pi).r0_periodic.value == approx(2.5)
    lagged = model_of(SIR.format("I -> R : gamma*I").replace("S -> I : beta*S*I/N", seasonal + "*I(t - 1)/I"))
    found = lagged.analyse(period=2 * math.pi)
    assert found.r0_periodic is None and says(found, "There is no R0 over the period: it is not worked out")
    assert says(immunity.analyse(), "add `--period") and not says(lagged.analyse(), "add `--period")


def test_a_delayed_event_changes_no_finding():
    text = SIR.format("I -> R : gamma*I | when I > 100 {}: S -> R : S/2")
    assert str(model_of(text.format("after 3 ")).analyse()) == str(model_of(text.format("")).analyse())


def test_pictures_and_comparisons(tmp_path):
    model = model_of(SIRS.format("after exactly 40") + " | simulate until = 100")
    with pytest.raises(compartmentc.OptionError, match="a model with delays has no linearisation"):
        model.linearise()
    axes = model.phase("S", "I", starts=[{}], file=tmp_path / "plane.png")
    assert "no arrows" in axes.get_title() and not axes.collections
    run = next(line for line in axes.lines if line.get_label() == "run, from its dot")
    assert run.get_ydata()[-1] == approx(model.simulate()["I"][-1], rel=1e-5)
    [score] = (compared := model.compare(methods="rk4", dt=0.5)).scores
    gaps = [abs(compared.results["rk4"][name] - compared.reference[name]).max() for name in "SIR"]
    assert score.error == max(gaps)


def test_the_command(tmp_path):
    (spec := tmp_path / "logistic.epi").write_text(lines(HUTCHINSON))
    found = json.loads(command(f"analyse {spec} --json").out)
    assert found["equilibria"][0]["eigenvalues"][0]["real"] == approx(lambertw(-2).real / 2)


@pytest.mark.parametrize("stay", ["E/4", "after 4 in 2 stages", "after exactly 4"])
def test_a_branch_with_a_function_and_a_noise(stay):
    found = model_of(
        f"{PARAMETERS}, p = 0.6, k = 0.5 | compartment S = N - 1, E, I = 1, A, R | noise w ~ gamma(0.1)"
        f" | function force(x) = beta*x/N | S -> E : w*S*force(I + k*A) | E -> I with p or A : {stay}"
        " | I, A -> R : gamma per capita | simulate method = sde, dt = 0.1"
    ).analyse()
    assert found.r0 == approx(2) and found.elasticities["p"] == approx(0.375)
    assert formula_value(found.r0.formula, VALUES | {"p": 0.2, "k": 0.1}) == approx(2.5 * (0.2 + 0.8 * 0.1))
    assert found.notes.count("The noise `w` is held at its mean.") == 1


def test_infections_that_branch_count_once_in_r_at_the_start():
    found = model_of(
        f"{PARAMETERS}, p = 0.6 | compartment S = 500, I = 100, A = 50, R = 350"
        " | S -> I with p or A : beta*S*(I + A/2)/N | I, A -> R : gamma per capita"
    ).analyse()
    assert found.r_initial == approx(0.5 * 2.5 * (0.6 + 0.4 / 2))


@pytest.mark.parametrize(
    ("values", "vary", "words"),
    [
        ({"lag": -1}, None, "a lag must be"),
        ({}, {"tau": (0, 5)}, "a waiting time must be above 0"),
        ({"p": 1.5}, None, "share"),
    ],
)
def test_values_that_a_run_refuses_are_refused(values, vary, words):
    model = model_of(
        SIR.format("parameter lag = 1, p = 0.5 | I -> R with p or S : after exactly tau | S -> R : I(t - lag)")
    )
    with pytest.raises(compartmentc.OptionError, match=words):
        model.analyse(values, vary=vary)


def test_only_the_hopf_point_that_ends_stability_is_listed():
    model = model_of(
        "parameter lag = 2 | compartment N = 100 | -> N : 8*N(t - lag)*exp(-N(t - lag)/600) | N -> : 0.175*N"
    )
    found = model.analyse(vary={"lag": (1, 20)}).bifurcations
    # Nicholson's blowflies: x' = -d*x - c*x(t - lag) near the equilibrium.
    c = 0.175 * (math.log(8 / 0.175) - 1)
    assert [each.value for each in found] == [
        pytest.approx(math.acos(-0.175 / c) / math.sqrt(c**2 - 0.175**2), rel=1e-5)
    ]
