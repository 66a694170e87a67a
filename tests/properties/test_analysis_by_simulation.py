"""Every number of an analysis is held against plain runs, on random models of the kinds that people publish."""

import math
import os
from random import Random

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from tests.helpers import model_of, module_of

INCIDENCES = {
    "mass action": "{b}*S*{I}/1000",
    "frequency": "{b}*S*{I}/N",
    "saturating": "{b}*S*{I}/1000/(1 + {I}/30)",
    "Poisson": "S*(1 - exp(-{b}*{I}/1000))",
    "power below 1": "{b}*S*{I}^0.9/1000",
    "power above 1": "{b}*S*{I}^1.2/1000",
    "feedback": "{b}*S*{I}/N/(1 + (H/5)^2)",
    "lockdown": "{b}*(0.8 if H > 400 else 1)*S*{I}/N",
}
ROUTES = ["direct", "vector", "water", "strains"]
KINDS = [(incidence, route) for k, incidence in enumerate(INCIDENCES) for route in (ROUTES[k % 4], ROUTES[(k + 1) % 4])]
ROUNDS = int(os.environ.get("COMPARTMENTC_ROUNDS", 1))


def random_model(random, incidence, route):
    """`q` multiplies every new infection, and `imports` brings in cases."""

    def number(low, high):
        return round(random.uniform(low, high), 3)

    people = {"S": 980, "I": 10, "H": 2, "R": 8}
    others, lines, source = {}, [f"I -> R : {number(0.1, 0.3)}*I", "I -> H : 0.02*I", "H -> R : 0.2*H"], "I"
    entry = random.choice(["I", "E"])
    if entry == "E":
        people["E"] = 5
        lines.append(f"E -> I : {number(0.2, 1)}*E")
    if route == "vector":
        others, source = {"M": 3000, "Y": 20}, "Y"
        lines += [f"M -> Y : q*{number(0.05, 0.2)}*M*I/1000", "-> M : 300", "M, Y -> : 0.1 per capita"]
    elif route == "water":
        others, source = {"W": 7}, "W"
        lines += [f"-> W : {number(0.3, 1)}*I", "W -> : 0.5*W"]
    elif route == "strains":
        people["J"] = 3
        lines += [f"S -> J : q*{number(0.1, 0.8)}*S*J/N", "J -> R : 0.2*J"]
    lines.append(f"S -> {entry} : q*({INCIDENCES[incidence].format(b=number(0.1, 1), I=source)}) + imports*S")
    lines += random.choice([[], ["I -> R : min(0.2*I, 1)"], ["I -> R : 2*I/(20 + I)"]])
    turnover = [f"-> S : {0.02 * sum(people.values())}", f"{', '.join(people)} -> : 0.02 per capita"]
    lines += random.choice([[], turnover, ["R -> S : 0.05*R"]])
    starts = {**people, **others}
    head = [f"compartment {name} = {value}" for name, value in starts.items()]
    head += [f"parameter q = 1, imports = {random.choice([0, 0, 1e-4])}", f"let N = {' + '.join(people)}"]
    return "\n".join(head + lines), list(starts)


class Runs:
    def __init__(self, text, names, infected):
        self.module, self.names = module_of(text), names
        self.infected = [names.index(name) for name in infected]

    def vector(self, state):
        return np.array([state[name] for name in self.names])

    def end(self, y, until):
        p = self.module["parameters"]()

        def rhs(t, y):
            return self.module["rhs"](t, np.maximum(y, 0), p)

        return solve_ivp(rhs, (0, until), np.array(y), "LSODA", rtol=1e-9, atol=1e-11).y[:, -1]

    def growth(self, y, q=1.0, among=None):
        """Of a few infected among others who are held as they are, with no imports."""
        among, p = among or self.infected, self.module["parameters"]({"q": q, "imports": 0})

        def rhs(t, x):
            state = y.copy()
            state[among] = 1e-7 * x / x.sum()
            return self.module["rhs"](t, state, p)[among] * x.sum() / 1e-7

        sizes = solve_ivp(rhs, (0, 400), np.ones(len(among)), t_eval=[399, 400], rtol=1e-6, atol=1e-300).y.sum(axis=0)
        return math.log(sizes[1] / sizes[0])


@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize(("incidence", "route"), KINDS)
def test_each_number_agrees_with_plain_runs(incidence, route, seed):

    text, names = random_model(Random(f"{incidence} {route} {seed}"), incidence, route)
    found = model_of(text).analyse()
    assert set(found.infected) == set(names) & set("EIJWY"), text
    assert (found.r0 is None) == (incidence == "power below 1"), str(found)
    runs = Runs(text, names, found.infected)
    start = runs.module["initial_state"]()

    if found.r0 and incidence != "power above 1":
        healthy = runs.vector(found.disease_free)
        assert runs.growth(healthy) == approx(found.growth_rate, abs=2e-3), text
        assert runs.growth(healthy, q=1 / found.r0) == approx(0, abs=2e-3), text
        assert (found.herd_immunity is None) == (found.r0 < 1 or route == "vector"), text
        immune = {**found.disease_free, "S": found.thresholds["S"]}
        immune["R"] += found.disease_free["S"] - immune["S"]
        assert runs.growth(runs.vector(immune)) == approx(0, abs=2e-3), text
        assert found.herd_immunity in (None, approx(1 - immune["S"] / found.disease_free["S"]))
        assert found.elasticities["q"] == 1

    assert (found.r_initial > 1) == (found.growth_rate_initial > 0), text
    if found.infected == ["I"]:
        without_infection, net = (
            runs.module["rhs"](0, start, runs.module["parameters"]({"q": q, "imports": 0}))[1] for q in (0, 1)
        )
        assert found.r_initial == approx(1 - net / without_infection), text

    assert bool(found.strains) == (route == "strains" and "power" not in incidence), text
    for invader in found.strains:
        for resident in (each for each in found.strains if each.name in invader.invasion):
            rate = runs.growth(runs.vector(resident.equilibrium), among=[names.index(n) for n in invader.infected])
            assert (rate > 0) == (invader.invasion[resident.name] > 1), text

    if found.final_size:
        assert runs.end(start, 2e5) == approx(runs.vector(found.final_size), abs=1e-3), text
    assert found.equilibria, text
    for each in found.equilibria:
        y = runs.vector(each.state)
        assert runs.module["rhs"](0, y) == approx(0, abs=1e-7), text
        if each.stable:
            near = y + 1e-3 * (np.array(names) == "I") - 1e-3 * (np.array(names) == max("SR", key=each.state.get))
            assert runs.end(near, -12 / each.eigenvalues[0].real) == approx(y, abs=1e-4), text
