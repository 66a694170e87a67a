"""Models as courses and other tools print them, against the same equations solved by SciPy."""

import math
from pathlib import Path

import pytest
from scipy.integrate import solve_ivp

import compartmentc
from tests.helpers import model_of


def seir(t, S, E, I, R):
    N, mu = S + E + I + R, 0.001
    new = 0.9 * S * I / N
    return mu * N - new - mu * S, new - (0.2 + mu) * E, 0.2 * E - (1 / 7 + mu) * I, I / 7 - mu * R


def sirs(t, S, I, R):
    new = (0.2 if 20 < t < 40 else 0.4) * S * I / 1000
    return -new + 0.02 * R, new - 0.1 * I, 0.1 * I - 0.02 * R


def seasons(t, S, I, Z):
    new, doses = 0.0002 * (1 + 0.2 * math.cos(2 * math.pi * t / 365)) * I * S, 0.05 * S * (50 <= t < 60)
    return -new - doses, new - I / 10, I / 10 + doses


def enzyme(t, E, S, ES, P):
    return 0.8 * ES - E * S, 0.5 * ES - E * S, E * S - 0.8 * ES, 0.3 * ES


def fading(t, S, I, R):
    new = 0.2 * math.exp(-0.001 * t) * S * I / 1000
    return -new, new - 0.1 * I, 0.1 * I


def malaria(t, host, vector):
    return 0.3 * vector * (1 - host) - host / 100, 0.15 * host * (math.exp(-1) - vector) - 0.1 * vector


def endemic(t, S, I, R):
    return 20 - S * I / 2000 - 0.02 * S, S * I / 2000 - 0.12 * I, 0.1 * I - 0.02 * R


def hiv(t, T, I, V):
    return 1e4 - 0.01 * T - 2.4e-8 * V * T, 2.4e-8 * V * T - I, 3000 * I - 23 * V


MODELS = {
    "desolve_seir": ({"S": 9990, "E": 0, "I": 10, "R": 0}, 60, seir),
    "odin_sirs": ({"S": 995, "I": 5, "R": 0}, 50, sirs),
    "matlab_predation": ({"x": 10, "y": 5}, 20, lambda t, x, y: (1.1 * x - 0.4 * x * y, 0.1 * x * y - 0.4 * y)),
    "madonna_seasons": ({"S": 999, "I": 1, "Z": 0}, 70, seasons),
    "antimony_enzyme": ({"E": 2, "S": 10, "ES": 0, "P": 0}, 10, enzyme),
    "python_sir": ({"S": 999, "I": 1, "R": 0}, 100, fading),
    "latex_malaria": ({"I_h": 1e-3, "I_v": 0}, 50, malaria),
    "pdf_endemic": ({"S": 990, "I": 10, "R": 0}, 50, endemic),
    "board_harvest": ({"N": 50, "E": 2}, 20, lambda t, N, E: (N * (0.7 - 0.007 * N - 0.05 * E), E * (N - 30) / 100)),
    "notes_hiv": ({"T": 1e6, "I": 0, "V": 10}, 10, hiv),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_typed_model_is_mended_into_the_right_one(name):
    start, until, rhs = MODELS[name]
    fixed = compartmentc.fix((Path(__file__).parent / "typed" / f"{name}.txt").read_text(encoding="utf-8"))
    assert not fixed.errors
    assert compartmentc.fix(fixed.text).text == fixed.text
    result = model_of(fixed.text).simulate(until=until)
    exact = solve_ivp(lambda t, y: rhs(t, *y), (0, until), [*start.values()], rtol=1e-10, atol=1e-12, max_step=0.5)
    assert [result[each][-1] for each in start] == pytest.approx(
        exact.y[:, -1], rel=1e-3 if "madonna" in name else 1e-5
    )
