"""How often the 95% intervals hold the truth, in 200 simulated outbreaks, and how often the fit raises no alarm."""

import warnings
from collections import Counter

import numpy as np
from scipy.integrate import solve_ivp

import compartmentc
from benchmarks.measuring import print_table

SPEC = """
compartment S = 10000 - I, I = I0, R
parameter beta = 1, gamma = 0.05, I0 = 1
let R0 = beta/gamma
infection: S -> I : beta*S*I/10000
I -> R : gamma*I
estimate beta, gamma, I0 in 0..10000
"""
KINDS = {
    "prevalence, Poisson": "observe count ~ poisson(I)",
    "incidence, negative binomial": "observe count ~ negative_binomial(incidence(infection), size)\n"
    "parameter size\nestimate size",
}
DAYS = np.arange(61.0)
QUIET = "no note on correlation"


def coverage(kind: str, outbreaks: int, seed: int = 0) -> dict[str, float]:
    """SciPy makes the data, from values that differ in each outbreak. The first guesses are always the same."""
    model, random, held = compartmentc.loads(SPEC + KINDS[kind]), np.random.default_rng(seed), Counter()
    for _ in range(outbreaks):
        R0, gamma, I0, size = random.uniform([1.8, 0.15, 3, 5], [3.5, 0.3, 20, 20])
        truth = {"beta": R0 * gamma, "gamma": gamma, "I0": I0, "size": size, "R0": R0}

        def slope(t: float, y: list[float], beta: float = R0 * gamma, gamma: float = gamma) -> list[float]:
            return [-beta * y[0] * y[1] / 10000, beta * y[0] * y[1] / 10000 - gamma * y[1]]

        S, I = solve_ivp(slope, (0, 60), [10000 - I0, I0], t_eval=DAYS, rtol=1e-10, atol=1e-10).y
        is_poisson = "Poisson" in kind
        counts = random.poisson(I[1:]) if is_poisson else random.negative_binomial(size, size / (size - np.diff(S)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", compartmentc.ModelWarning)
            fit = model.fit({"day": DAYS[1:], "count": counts})
        held.update({name: int(each.low <= truth[name] <= each.high) for name, each in fit.estimates.items()})
        held[QUIET] += not any("correlated" in note for note in fit.notes)
    return {name: count / outbreaks for name, count in held.items()}


def main() -> None:
    names, shares = ["beta", "gamma", "I0", "size", "R0", QUIET], {kind: coverage(kind, 200) for kind in KINDS}
    rows = [[kind, *(f"{found[n]:.1%}" if n in found else "" for n in names)] for kind, found in shares.items()]
    print_table(["data", *names], rows)
