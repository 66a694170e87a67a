import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from compartmentc import OptionError
from tests.helpers import command, lines, model_of

SIR = "compartment S = 1 - I, I = 1e-4, R | -> S : 0.02 | I -> R : 8*I | S, I, R -> : 0.02 per capita | "


@pytest.mark.parametrize(
    ("beta", "mean", "period"),
    [
        ("20*(1 + 0.9*cos(2*pi*t))", 20, 1),
        ("(30 if mod(t, 7) < 5 else 2)", 22, 7),
        ("(30 if t - floor(t) < 0.25 else 0)", 7.5, 1),
        ("20*(2 + sin(2*pi*t/2) + cos(2*pi*t/3))", 40, 6),
        ("20*abs(sin(pi*t/4))", 40 / math.pi, 8),
        ("(2000 if mod(t, 1) < 0.001 else 10)", 11.99, 1),
    ],
)
def test_with_one_infected_compartment_r0_is_that_of_the_mean_rate(beta, mean, period):
    """Ma and Ma (2006), Mathematical Biosciences and Engineering 3:161."""
    model = model_of(SIR + f"S -> I : {beta}*S*I")
    assert f"`--period {period}`" in " ".join(model.analyse().notes)
    assert model.analyse(period=period).r0_periodic.value == approx(mean / 8.02)


def test_a_latent_stage_lowers_r0_below_that_of_the_mean():
    """By the definition of Wang and Zhao (2008), with SciPy."""

    def growth(divisor):
        def rhs(t, x):
            new = 18 * (1 + 0.8 * math.cos(2 * math.pi * t)) / divisor
            return (np.array([[-10.02, new], [10, -8.02]]) @ x.reshape(2, 2)).ravel()

        monodromy = solve_ivp(rhs, (0, 1), np.eye(2).ravel(), rtol=1e-11, atol=1e-14).y[:, -1].reshape(2, 2)
        return abs(np.linalg.eigvals(monodromy)).max() - 1

    model = model_of(
        "time in years | " + SIR + "compartment E | S -> E : 18*(1 + 0.8*cos(2*pi*t))*S*I | E -> I : 10*E"
        " | E -> : 0.02*E"
    )
    assert model.analyse(period="365 days").r0_periodic.value == approx(brentq(growth, 1, 3))


@pytest.mark.parametrize("first", [0, 4, 10.5])
def test_pulse_vaccination(first):
    """Shulgin, Stone and Agur (1998): the mean of S over its cycle."""
    found = model_of(SIR + f"S -> I : 60*S*I | at {first} every 4 : S -> R : 0.3*S").analyse(period=4)
    grown = math.exp(0.02 * 4)
    mean = 1 - 0.3 * (grown - 1) / (0.02 * 4 * (grown - 0.7))
    assert found.r0_periodic.value == approx(60 * mean / 8.02)


def test_a_cull_of_the_infected_counts_as_removal():
    found = model_of("compartment S = 99, I = 1 | S -> I : 0.03*S*I | I -> S : I | at 1 every 2 : I -> S : 0.9*I")
    assert found.analyse(period=2).r0_periodic.value == approx(3 / (1 + math.log(10) / 2))


def test_yearly_ageing_fills_the_cohorts():
    """Births arrive through the year, and each class lasts one, so 2.5 classes are full on average."""
    model = model_of(
        "group age = 0..2 | compartment S[age] = 1, I[age] = 1e-3 | -> S[0] : 1 | S -> I : 2*S*sum(I) | I -> : 3*I"
        " | at 1 every 1 : S[age] -> S[age + 1] : S; S[2] -> : S[2]; I[age] -> I[age + 1] : I"
    )
    assert model.analyse(period=1).r0_periodic.value == approx(2 * 2.5 / 3)


def test_a_population_that_follows_a_census():
    found = model_of(
        "let pop = 1e6 + 1e4*t | compartment S = 1e6 - 1, I = 1, R | -> S : 1e4 + 0.02*pop | I -> R : 20*I"
        " | S -> I : 16*(1 + 0.2*sin(2*pi*t))*S*I/pop | S, I, R -> : 0.02 per capita"
    ).analyse(period=1)
    # Without infection, S equals pop at all times.
    assert (found.r0, found.r0_periodic.value) == approx((16 / 20.02, 16 / 20.02))


def test_a_growing_population_with_imports_and_a_single_campaign():
    found = model_of(
        "compartment S = 99, I = 1, R | let N = S + I + R | -> S : 0.05*N | S, I, R -> : 0.02 per capita"
        " | S -> I : (3 + sin(t))*S*I/N + 0.01*S | I -> R : I | at 3 : S -> R : 5"
    ).analyse(period=2 * math.pi)
    assert found.r0_periodic.value == approx(3 / 1.02)
    assert "leaves out the events" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("S -> I : 20*(2 + cos(2*pi*t/4))*S*I", "do not repeat after 3, but do after 4"),
        ("S -> I : 20*S*I | at 1 every 2 : S -> R : S/2", "an event repeats every 2"),
        ("S -> I : 20*S*I | at 1 every 3 : -> I : 0.1", "an event brings in infection"),
    ],
)
def test_a_period_that_does_not_fit_gives_a_reason_and_no_number(text, reason):
    found = model_of(SIR + text).analyse(period=3)
    assert found.r0_periodic is None
    assert reason in " ".join(found.notes)


@pytest.mark.parametrize("period", [0, -1, "soon", "1 year"])
def test_a_bad_period(period):
    with pytest.raises(OptionError):
        model_of(SIR + "S -> I : S*I").analyse(period=period)


def test_the_command(folder):
    (folder / "m.epi").write_text(lines("time in years | " + SIR + "S -> I : 16.04*(1 + cos(2*pi*t))*S*I"))
    document = json.loads(command("analyse m.epi --period '1 year' --json").out)
    assert (document["r0_periodic"], document["frozen_at"]) == (approx({"value": 2, "period": 1}), 0)
    assert "R0 over the period   2, for a period of 1 year\n" in command("analyse m.epi --period 1").out
