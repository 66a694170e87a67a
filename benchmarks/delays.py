"""Delay equations against JiTCDDE, the cost of a longer span, and the order of the fixed-step methods."""

import math
import tempfile
import warnings
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import compartmentc
from benchmarks.measuring import (
    RIGHT,
    columns_of,
    duration,
    error_of,
    median_seconds,
    peer_cells,
    print_peers,
    print_table,
    ratio_cells,
    require_within,
)

PARTS = ("peer", "span", "order")


class Workload(NamedTuple):
    """`rates(y, t)` gives the same equations to the peer, whose `y(i, time)` is an earlier value."""

    spec: str
    names: str
    start: list[float]
    lags: list[float]
    until: float
    rates: Callable[[Any, Any], list[Any]]


def _hairer(y: Any, t: Any) -> list[Any]:
    infection, waning = y(0) * y(1, t - 1), y(1, t - 10)
    return [waning - infection, infection - y(1), y(1) - waning]


def _mackey_glass(y: Any, t: Any) -> list[Any]:
    return [0.2 * y(0, t - 17) / (1 + y(0, t - 17) ** 10) - 0.1 * y(0)]


def _lagged_sirs(lag: float, y: Any, t: Any) -> list[Any]:
    infection = 0.5 * y(0) * y(1, t - lag) / 1000
    return [0.01 * y(2) - infection, infection - 0.2 * y(1), 0.2 * y(1) - 0.01 * y(2)]


_SIRS = "compartment S = 990, I = 10, R\nS -> I : 0.5*S*I(t - {})/1000\nI -> R : 0.2*I\nR -> S : 0.01*R"
WORKLOADS = {
    "Hairer's epidemic": Workload(
        "compartment S = 5, I = 0.1, R = 1\nS -> I : S*I(t - 1)\nI -> R : I\nR -> S : I(t - 10)",
        *("SIR", [5, 0.1, 1], [1, 10], 40, _hairer),
    ),
    "Mackey-Glass": Workload(
        "variable x = 1.2\nx' = 0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x", "x", [1.2], [17], 500, _mackey_glass
    ),
    "SIRS, lag 5": Workload(_SIRS.format(5), "SIR", [990, 10, 0], [5], 1000, partial(_lagged_sirs, 5)),
    "SIRS, lag 0.1": Workload(_SIRS.format(0.1), "SIR", [990, 10, 0], [0.1], 1000, partial(_lagged_sirs, 0.1)),
}
WITH_A_STAY = "compartment S = 990, I = 10, R\nS -> I : 0.5*S*I/1000\nI -> R : after exactly 4\nR -> S : 0.01*R"


def _load(text: str) -> compartmentc.Model:
    with warnings.catch_warnings(action="ignore"):
        return compartmentc.loads(text)


def _peer(workload: Workload, times: Any) -> Callable[[float], Any]:
    """Compiled beforehand. It has few rows, since each costs the peer a call from Python."""
    import jitcdde

    rates = workload.rates(jitcdde.y, jitcdde.t)
    solver = jitcdde.jitcdde(rates, delays=workload.lags, max_delay=max(workload.lags), verbose=False)
    # It builds with setuptools, which would take this project's folder for its own.
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        solver.compile_C(simplify=False, do_cse=False)

    def solve(rtol: float) -> Any:
        solver.purge_past()
        solver.constant_past(workload.start)
        solver.set_integration_parameters(rtol=rtol, atol=1e-3 * rtol, first_step=1e-3, max_step=workload.until)
        solver.adjust_diff(1e-9)
        with warnings.catch_warnings(action="ignore"):
            return np.array([solver.integrate(t) for t in times])

    return solve


def _beside_peer() -> None:
    rows = []
    for title, workload in WORKLOADS.items():
        model, times = _load(workload.spec), np.linspace(0, workload.until, 21)[1:]
        run, peer = partial(model.simulate, times=times, engine="native"), _peer(workload, times)
        reference = peer(1e-12)
        our_error = error_of(columns_of(run(), workload.names), reference)
        require_within(RIGHT, our_error, "our answer")
        # The peer gets the loosest tolerance at which it is within ten times our error.
        rtol = next(
            each for each in 10 ** -np.arange(4, 12.5, 0.5) if error_of(peer(each), reference) <= 10 * our_error
        )
        theirs, ours = median_seconds([partial(peer, rtol), run])
        cells = peer_cells(theirs, error_of(peer(rtol), reference), ours, our_error, 1)
        rows.append([title, f"JiTCDDE, rtol {rtol:.0e}", *cells])
    print_peers("model", rows)


def _history_bytes(result: Any) -> int:
    plan = result._trajectory._plan
    return int(plan.solver(plan.tier)._spare[0].history.nbytes)


def _longer_span() -> None:
    rows = []
    forced = WITH_A_STAY.replace("0.5*S", "0.5*(1 + 0.2*cos(t/58))*S")
    for title, text in {"Mackey-Glass": WORKLOADS["Mackey-Glass"].spec, "seasonal SIRS, exact stay": forced}.items():
        runs = [partial(_load(text).simulate, until=until, every=until / 100, engine="native") for until in (1e4, 1e5)]
        short, long = median_seconds(runs)
        sizes = [f"{_history_bytes(run()) / 1024:.0f} kB" for run in runs]
        rows.append([title, duration(short), duration(long), *ratio_cells(long / short, at_most=12), *sizes])
    print_table(["model", "to 1e4", "to 1e5", "ratio", "target", "history to 1e4", "to 1e5"], rows)


def _orders() -> None:
    """Of x' = -0.4 x(t - lag), which is a polynomial between the multiples of the lag."""
    model, steps, rows = _load("parameter lag = 1\nvariable x = 1\nx' = -0.4*x(t - lag)"), 0.2 / 2 ** np.arange(4), []
    for lag in (1.0, 0.937, 0.004):
        terms = range(1, min(int(6 / lag) + 2, 60))
        exact = 1 + math.fsum((-0.4) ** n * (6 - (n - 1) * lag) ** n / math.factorial(n) for n in terms)
        cells = []
        for method in ("euler", "rk2", "rk4"):
            errors = [abs(model.simulate({"lag": lag}, until=6, method=method, dt=dt)["x"][-1] - exact) for dt in steps]
            cells.append(f"{np.polyfit(np.log(steps), np.log(errors), 1)[0]:.2f}")
        rows.append([f"{lag:g}", *cells, f"{abs(model.simulate({'lag': lag}, until=6)['x'][-1] / exact - 1):.1e}"])
    print_table(["lag", "order of euler", "rk2", "rk4", "error of auto"], rows)


def main(*parts: str) -> None:
    for part, job in zip(PARTS, (_beside_peer, _longer_span, _orders), strict=True):
        if part in (parts or PARTS):
            job()
            print()
