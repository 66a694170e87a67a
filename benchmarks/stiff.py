"""Robertson's stiff problem to t = 1e5 at default settings, against libRoadRunner at `rtol` 1e-8."""

from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import compartmentc
from benchmarks.cvode import Cvode
from benchmarks.measuring import (
    RIGHT,
    WrongAnswerError,
    columns_of,
    error_of,
    median_seconds,
    peer_cells,
    print_peers,
    require_within,
    warmed,
)

SPEC = """
compartment A = 1, B, C
parameter k1 = 0.04, k2 = 3e7, k3 = 1e4
A -> B : k1*A
2 B -> B + C : k2*B^2
B + C -> A + C : k3*B*C
simulate until = 1e5
"""
RATES = {"k1": 0.04, "k2": 3e7, "k3": 1e4}
RUNS = 256
CHECKED = slice(None, None, 64)
PARTS = ("solve", "sweep")


def by_radau(times: Any, k1: float, k2: float, k3: float) -> Any:
    def rhs(t: float, y: Any) -> list[float]:
        A, B, C = y
        return [k3 * B * C - k1 * A, k1 * A - k2 * B**2 - k3 * B * C, k2 * B**2]

    return solve_ivp(rhs, (0, times[-1]), [1, 0, 0], "Radau", times, rtol=1e-11, atol=1e-18).y.T


def main(*parts: str) -> None:
    model, parts, rows = compartmentc.loads(SPEC), parts or PARTS, []
    result = warmed(model.simulate)
    reference, peer = by_radau(result.t, **RATES), Cvode(model, result.t)
    our_error = error_of(columns_of(result, "ABC"), reference)
    require_within(RIGHT, our_error, "our answer")
    settings = peer.best(reference, our_error)
    if settings is None:
        raise WrongAnswerError("libRoadRunner has no right answer")
    if "solve" in parts:
        error = error_of(peer.solve(settings), reference)
        theirs, ours = median_seconds([partial(peer.solve, settings), model.simulate])
        title = f"one solve ({result.method}, {result.engine})"
        rows.append([title, str(settings), *peer_cells(theirs, error, ours, our_error, 3)])
    if "sweep" in parts:
        random = np.random.default_rng(0)
        scenarios = [{name: rate * 2 ** random.uniform(-1, 1) for name, rate in RATES.items()} for _ in range(RUNS)]
        sweep = partial(model.sweep, {name: np.array([each[name] for each in scenarios]) for name in RATES}, threads=1)

        def loop() -> list[Any]:
            return [peer.solve(settings, values) for values in scenarios]

        references = np.array([by_radau(result.t, **values) for values in scenarios[CHECKED]])
        error = error_of([peer.totals(peer.solve(settings, values)) for values in scenarios[CHECKED]], references)
        our_error = error_of(columns_of(sweep(), "ABC", CHECKED), references)
        require_within(RIGHT, error, "the peer's sweep")
        require_within(RIGHT, our_error, "our sweep")
        theirs, ours = (seconds / RUNS for seconds in median_seconds([loop, sweep]))
        rows.append([f"each of {RUNS} runs, one thread", str(settings), *peer_cells(theirs, error, ours, our_error, 8)])
    print_peers("job", rows)
