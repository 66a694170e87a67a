"""Stochastic runs of the million-person SEIR on one thread, 200 days with a row a day."""

import os
import shutil
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import compartmentc
from benchmarks.measuring import duration, median_seconds, print_table, ratio_cells, require_within
from benchmarks.workloads import NAMES, SEIR, START, VALUES

RUNS = {"gillespie": 4, "tau": 100}
DT = 0.25
PEOPLE = sum(START)
COUNTS = dict(zip(NAMES, map(int, START), strict=True))
GROUPED = """
group town = 1..{towns}
compartment S[town] = 900, I[town] = 100
infection: S -> I : 0.2*S*I/1000
recovery: I -> S : 0.1*I
"""
# Each gives the infected, as runs by rows.
Runs = Callable[[], Any]


def by_rebop() -> Runs:
    import rebop

    system = rebop.Gillespie()
    system.add_reaction(VALUES["beta"] / PEOPLE, ["S", "I"], ["E", "I"])
    system.add_reaction(VALUES["sigma"], ["E"], ["I"])
    system.add_reaction(VALUES["gamma"], ["I"], ["R"])
    return lambda: [system.run(COUNTS, 200, 200, rng=seed)["I"].values for seed in range(RUNS["gillespie"])]


def by_gillespy2() -> Runs:
    import gillespy2

    # It looks for its build tool on the path.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    model = gillespy2.Model()
    model.add_species([gillespy2.Species(name, count) for name, count in COUNTS.items()])
    flows = {"beta": ("SI", "EI", PEOPLE), "sigma": ("E", "I", 1), "gamma": ("I", "R", 1)}
    for name, (before, after, divisor) in flows.items():
        model.add_parameter(gillespy2.Parameter(f"k_{name}", VALUES[name] / divisor))
        sides = dict.fromkeys(before, 1), dict.fromkeys(after, 1)
        model.add_reaction(gillespy2.Reaction(f"by_{name}", *sides, rate=f"k_{name}"))
    model.timespan(SEIR.times)
    solver = gillespy2.SSACSolver(model=model)
    return lambda: [run["I"] for run in solver.run(number_of_trajectories=RUNS["gillespie"], seed=1)]


def by_epydemix() -> Runs:
    from epydemix import EpiModel

    model = EpiModel(compartments=list(NAMES), default_population_size=int(PEOPLE))
    model.add_transition("S", "E", "mediated", (VALUES["beta"], "I"))
    model.add_transition("E", "I", "spontaneous", VALUES["sigma"])
    model.add_transition("I", "R", "spontaneous", VALUES["gamma"])
    start = {name: np.array([count]) for name, count in COUNTS.items()}
    run = partial(model.run_simulations, "2021-01-01", "2021-07-20", start, RUNS["tau"], dt=DT, rng=1)
    return lambda: run().get_stacked_compartments()["I_total"]


def deterministic_peak() -> float:
    return SEIR.with_scipy(tuple(VALUES.values()))[:, 2].max()


def beside(peer: Runs, method: str, target: float | None = None) -> list[str]:
    model, runs = compartmentc.loads(SEIR.spec), RUNS[method]
    options = {"until": 200, "every": 1, "runs": runs, "seed": 1, "threads": 1, "engine": "native"}

    def ours() -> Any:
        return model.sweep(method=method, dt=DT if method == "tau" else None, **options)["I"]

    peaks = [np.max(job(), axis=1).mean() for job in (peer, ours)]
    for whose, peak in zip(("the peer's", "our"), peaks, strict=True):
        require_within(0.01, abs(peak / deterministic_peak() - 1), f"{whose} mean peak by {method}")
    theirs, mine = (seconds / runs for seconds in median_seconds([peer, ours], 7))
    return [
        duration(theirs),
        f"{peaks[0]:,.0f}",
        duration(mine),
        f"{peaks[1]:,.0f}",
        *ratio_cells(theirs / mine, target),
    ]


def cost_of_an_event() -> list[list[str]]:
    """Each size does about ten million events."""
    sizes, jobs, events = (10, 100, 1000, 10_000), [], []
    for towns in sizes:
        model = compartmentc.loads(GROUPED.format(towns=towns))
        options = {"times": [20], "runs": -(-4000 // towns), "seed": 1, "threads": 1, "engine": "native"}
        jobs.append(partial(model.sweep, method="gillespie", **options))
        events.append(jobs[-1]()["sum(cumulative(infection + recovery))"].sum())
    each = np.array(median_seconds(jobs, 5)) / events
    growth = ["", *(f"{ratio:.2f}x" for ratio in each[1:] / each[:-1])]
    return [[f"{n:,}", f"{1e9 * time:.0f} ns", ratio] for n, time, ratio in zip(sizes, each, growth, strict=True)]


def main() -> None:
    rows = [["gillespie", "rebop", *beside(by_rebop(), "gillespie", target=2)]]
    if find_spec("gillespy2") and shutil.which("g++"):
        rows.append(["gillespie", "GillesPy2, C++", *beside(by_gillespy2(), "gillespie")])
    else:
        print("GillesPy2 is left out: it or g++ is not installed.\n")
    if find_spec("epydemix"):
        rows.append([f"tau, dt = {DT}", "epydemix", *beside(by_epydemix(), "tau")])
    else:
        print("epydemix is left out: it is not installed.\n")
    print_table(["method", "peer", "its run", "its mean peak", "our run", "our mean peak", "speed-up", "target"], rows)
    print(f"\nThe deterministic peak is {deterministic_peak():,.0f}.\n")
    print_table(["independent towns", "an event", "against a tenth as many"], cost_of_an_event())
