"""What a small change to a job costs, against the plain job on the same SEIR model, at default settings."""

import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import compartmentc
from benchmarks.measuring import (
    RIGHT,
    columns_of,
    duration,
    error_of,
    median_seconds,
    print_table,
    ratio_cells,
    require_within,
    warmed,
)
from benchmarks.workloads import NAMES, SEIR, START, drawn

SPEC = """
compartment S = 999990, E, I = 10, R
parameter beta = 0.5, sigma = 0.2, gamma = 0.1{declared}
let N = S + E + I + R
infection: S -> E : beta*({contact})*S*I/N
E -> I : sigma*E
I -> R : gamma*I
simulate until = 200, every = 1
"""
RUNS = 4096
CHECKED = slice(None, None, 512)
BETAS = drawn(RUNS)["beta"]


class Pair(NamedTuple):
    """The error is the larger of the two jobs'."""

    title: str
    plain: Callable[[], Any]
    changed: Callable[[], Any]
    error: float
    target: float
    limit: float = RIGHT


class Reference(NamedTuple):
    rows: Any
    peak: float


def by_scipy(beta: float = 0.5, lockdown: float | None = None, phase: float | None = None) -> Reference:
    def rhs(t: float, y: Any, contact: float) -> list[float]:
        S, E, I, _ = y
        season = 1 if phase is None else 1 + 0.3 * np.cos(2 * np.pi * t / 365 + phase)
        infection = beta * contact * season * S * I / 1e6
        return [-infection, infection - 0.2 * E, 0.2 * E - 0.1 * I, 0.1 * I]

    def turning(t: float, y: Any, contact: float) -> float:
        return rhs(t, y, contact)[2]

    y, rows, peak = START, np.empty((len(SEIR.times), 4)), 0.0
    options = {"dense_output": True, "events": turning, "rtol": 1e-12, "atol": 1e-12}
    for first, last in pairwise((0, 200) if lockdown is None else (0, lockdown, 200)):
        leg = solve_ivp(rhs, (first, last), y, "DOP853", args=(0.4 if first else 1,), **options)
        inside, y = (first <= SEIR.times) & (last >= SEIR.times), leg.y[:, -1]
        rows[inside] = leg.sol(SEIR.times[inside]).T
        peak = max([peak, y[2], *(state[2] for state in leg.y_events[0])])
    return Reference(rows, peak)


def model_with(contact: str = "1", declared: str = "") -> compartmentc.Model:
    return compartmentc.loads(SPEC.format(contact=contact, declared=declared))


def swept(contact: str, name: str, default: float, limits: tuple[float, float]) -> Pair:
    """The values are drawn at random, so that no two runs share their breaks in time."""
    model, jobs, errors = model_with(contact, f", {name} = {default}"), [], []
    for varied, values in {"beta": BETAS, name: np.random.default_rng(1).uniform(*limits, RUNS)}.items():
        jobs.append(partial(model.sweep, {varied: values}))
        reference = np.array([by_scipy(**{name: default} | {varied: value}).rows for value in values[CHECKED]])
        errors.append(error_of(columns_of(jobs[-1](), NAMES, CHECKED), reference))
    return Pair(f"{RUNS:,} runs over `{name}`, against over beta", *jobs, np.max(errors), 2)


def share_at_peak() -> Pair:
    model = model_with()

    def peaks(column: str) -> Any:
        return model.sweep({"beta": BETAS}, keep="summary", columns=[column]).summary(column).peak

    reference = np.array([by_scipy(beta).peak for beta in BETAS[CHECKED]])
    error = np.abs(np.array([peaks("I")[CHECKED], 1e6 * peaks("I/N")[CHECKED]]) / reference - 1).max()
    return Pair(f"{RUNS:,} peaks of `I/N`, against of `I`", partial(peaks, "I"), partial(peaks, "I/N"), error, 2)


def one_solve(title: str, ask: Callable[[compartmentc.Result], Any], error_in: Callable[[Any], float]) -> Pair:
    model = model_with()
    plain_error = error_of(columns_of(warmed(model.simulate), NAMES), by_scipy().rows)
    # What is asked may have code of its own, which is compiled only once that pays.
    deadline = time.perf_counter() + 3
    while time.perf_counter() < deadline:
        ask(model.simulate())
    error = np.max([plain_error, error_in(ask(model.simulate()))])
    return Pair(f"one solve with its {title}", lambda: model.simulate()["I"], lambda: ask(model.simulate()), error, 3)


def incidence() -> Pair:
    """Nothing else changes S, so a day's infections are its fall."""
    wanted = -np.diff(by_scipy().rows[:, :1], axis=0)
    return one_solve("incidence", lambda run: run["incidence(infection)"], lambda got: error_of(got[1:, None], wanted))


def peaks() -> Pair:
    def error_in(found: list[compartmentc.Peak]) -> float:
        return abs(found[0].value / by_scipy().peak - 1) if len(found) == 1 else np.inf

    return one_solve("peaks", lambda run: run.peaks("I"), error_in)


def gillespie_with_when() -> Pair:
    """The `when` never fires, so both do the same events. The error is that of the mean peak, and mostly chance."""
    spec, options = SPEC.format(contact="1", declared=""), {"method": "gillespie", "runs": 4, "seed": 1, "threads": 1}
    models = [compartmentc.loads(text) for text in (spec, spec + "when I > 500000 : S -> R : 0.5*S\n")]
    jobs = [partial(model.sweep, **options) for model in models]
    error = np.max([abs(job()["I"].max(axis=1).mean() / by_scipy().peak - 1) for job in jobs])
    return Pair("Gillespie with a `when`", *jobs, error, 1.5, limit=0.01)


PARTS = {
    "lockdown": partial(swept, "1 if t < lockdown else 0.4", "lockdown", 50, (20, 80)),
    "phase": partial(swept, "1 + 0.3*cos(2*pi*t/365 + phase)", "phase", 0, (0, 2 * np.pi)),
    "share": share_at_peak,
    "incidence": incidence,
    "peaks": peaks,
    "when": gillespie_with_when,
}


def main(*parts: str) -> None:
    rows = []
    for part in parts or PARTS:
        pair = PARTS[part]()
        require_within(pair.limit, pair.error, pair.title)
        plain, changed = median_seconds([pair.plain, pair.changed], budget=3)
        cells = [duration(plain), duration(changed), f"{pair.error:.1e}"]
        rows.append([part, pair.title, *cells, *ratio_cells(changed / plain, at_most=pair.target)])
    print_table(["part", "job", "plain", "this job", "error", "cost", "target"], rows)
