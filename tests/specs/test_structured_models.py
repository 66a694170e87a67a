"""Each spec against the same model written by hand for solve_ivp."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import compartmentc
from tests.helpers import SPECS, model_of, public_data

TIGHT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-14}


def run(name, **options):
    return compartmentc.load(SPECS / f"{name}.epi").simulate(**options)


def test_age_seir():
    size, severe = np.array([2e5, 6e5, 2e5]), np.array([0.002, 0.02, 0.15])
    contacts = np.array([[9, 6, 1], [2, 9, 1.5], [1, 4.5, 3]])

    def slope(t, y, doses):
        S, E1, E2, E3, I, H, _, _ = y.reshape(8, 3)
        infection, vaccination, k = 0.035 * S * (contacts @ (I / size)), doses * np.array([0, 0.3, 0.7]), 3 / 4
        return np.ravel(
            [
                *(-infection - vaccination, infection - k * E1, k * (E1 - E2), k * (E2 - E3), k * E3 - I / 5),
                *(severe * I / 5 - H / 10, (1 - severe) * I / 5 + H / 10, vaccination),
            ]
        )

    y = np.zeros((8, 3))
    y[4, 1] = 100
    y[0] = size - y[4]
    for span, doses in zip(pairwise([0, 31, 59, 100]), [0, 1000, 3000], strict=True):
        y = solve_ivp(slope, span, y.ravel(), args=(doses,), **TIGHT).y[:, -1].reshape(8, 3)
    result = run("age_seir", until=100)
    assert [result[name][-1] for name in "SEIHRV"] == approx(np.array([y[0], y[1:4].sum(axis=0), *y[4:]]), rel=1e-6)


def test_age_seir_stops_vaccinating_a_group_that_has_run_out():
    assert run("age_seir")["S"][-1, 1:].tolist() == [0, 0]


def test_metapopulation():
    trips, beta = np.array([[0, 200, 0], [200, 0, 5], [0, 5, 0]]), np.array([0.4, 0.3, 0.3])

    def slope(t, y):
        y = y.reshape(3, 3)
        share = y / y.sum(axis=0)
        infection, recovery = beta * y[0] * share[1], y[1] / 7
        return np.ravel([-infection, infection - recovery, recovery] + share @ trips - share * trips.sum(axis=1))

    exact = solve_ivp(slope, (0, 200), [1e6 - 10, 1e5, 1e4, 10, 0, 0, 0, 0, 0], **TIGHT).y[:, -1]
    assert np.ravel([run("metapopulation")[name][-1] for name in "SIR"]) == approx(exact, rel=1e-6)


def test_seasonal_measles():
    def slope(t, y):
        S, E, I = y
        infection = 17 * 73 * (1 + 0.1 * np.cos(2 * np.pi * t)) * S * I / 5e6
        return [1e5 - infection - S / 50, infection - (365 / 8 + 0.02) * E, 365 / 8 * E - 73.02 * I]

    result = run("seasonal_measles", until=10, every=0.5)
    assert result["I"] == approx(solve_ivp(slope, (0, 10), [3e5, 500, 500], t_eval=result.t, **TIGHT).y[2], rel=1e-5)


@pytest.mark.parametrize(("amplitude", "period"), [(0.1, 2), (0.02, 1)])
def test_measles_epidemics_come_at_the_period_that_the_spec_says(amplitude, period):
    model = compartmentc.load(SPECS / "seasonal_measles.epi")
    result = model.simulate({"amplitude": amplitude}, until=120)
    assert result.method == "dop853", "the stiff method takes more steps here, and each costs more"
    peaks = [peak for peak in result.peaks("I") if peak.t > 100]
    large = [peak.t for peak in peaks if peak.value > 0.9 * max(each.value for each in peaks)]
    assert np.diff(large).mean() == approx(period, abs=0.01)


def test_lockdown():
    def slope(t, y, contact):
        S, I, H = y
        return [-contact * 0.3 * S * I / 1e6, contact * 0.3 * S * I / 1e6 - 0.1 * I, 0.003 * I - H / 12]

    def switch(t, y, contact):
        return y[2] - (500 if contact == 1 else 150)

    switch.terminal = True
    t, y, contact, lockdowns = 0, [1e6 - 20, 20, 0], 1, 0
    while (leg := solve_ivp(slope, (t, 730), y, args=(contact,), events=switch, **TIGHT)).status:
        t, y, lockdowns, contact = leg.t[-1], leg.y[:, -1], lockdowns + (contact == 1), 0.2 if contact == 1 else 1
    result = run("lockdown")
    assert [result[name][-1] for name in ("S", "I", "H", "lockdowns")] == approx([*leg.y[:, -1], lockdowns], rel=1e-5)


def test_the_contact_matrix_of_italy():
    matrix = public_data("contacts/Italy_country_level_M_overall_contact_matrix_85.csv")
    ages = public_data("contacts/Italy_country_level_age_distribution_85.csv")
    contacts, size = np.loadtxt(matrix, delimiter=","), np.loadtxt(ages, delimiter=",")[:, 1]

    def slope(t, y):
        S, I = y.reshape(2, -1)
        infection = 0.03 * S * (contacts @ (I / size))
        return np.ravel([-infection, infection - I / 5])

    model = model_of(
        f'group age = 0..84 | parameter C[age, age] = table("{matrix}"), size[age] = table("{ages}", 2)'
        " | compartment S[age] = size - I, I[age] = 1 | S -> I : 0.03*S*(C @ (I/size)) | I -> : I/5"
    )
    exact = solve_ivp(slope, (0, 60), np.r_[size - 1, np.ones(85)], **TIGHT).y[85:, -1]
    assert model.simulate(until=60, engine="native")["I"][-1] == approx(exact, rel=1e-6)
