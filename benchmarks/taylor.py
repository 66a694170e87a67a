"""One SEIR solve with a row a day, against heyoka's Taylor method at the quickest order that is as accurate."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import compartmentc
from benchmarks.measuring import (
    columns_of,
    error_of,
    median_seconds,
    peer_cells,
    print_peers,
    quickest,
    require_within,
    warmed,
)
from benchmarks.workloads import NAMES, SEIR, START, VALUES

ORDERS = range(6, 23)


def heyoka_solver(order: int, number: type = float) -> Callable[[], Any]:
    """The rates are parameters, as ours are, and beta is divided by N beforehand."""
    import heyoka

    S, E, I, R = heyoka.make_vars(*NAMES)
    infection, onset, recovery = heyoka.par[0] * S * I, heyoka.par[1] * E, heyoka.par[2] * I
    system = [(S, -infection), (E, infection - onset), (I, onset - recovery), (R, recovery)]
    start, times = np.array(START, number), SEIR.times.astype(number)
    rates = np.array(list(VALUES.values()), number) / np.array([1e6, 1, 1], number)
    # The tolerance serves only to set the order, which is ceil(1 - ln(tolerance)/2).
    options = {"tol": number(np.exp(3 - 2 * order)), "fp_type": number, "fast_math": number is float}
    integrator, zero = heyoka.taylor_adaptive(system, start, pars=rates, **options), number(0)

    def solve() -> Any:
        integrator.time, integrator.state[:], integrator.pars[:] = zero, start, rates
        return integrator.propagate_grid(times)[-1]

    return solve


def main() -> None:
    # DOP853 in doubles is too rough to judge a solve at 1e-12, so it only vouches for one in extended precision.
    reference = heyoka_solver(24, np.longdouble)()
    require_within(1e-9, error_of(SEIR.with_scipy(tuple(VALUES.values())), reference), "the reference")
    solvers = {f"heyoka, order {order}": heyoka_solver(order) for order in ORDERS}
    errors = {name: error_of(solve(), reference) for name, solve in solvers.items()}
    model, rows = compartmentc.loads(SEIR.spec), []
    cases = [("default", {}, 1e-6, 1.3), ("1e-12", {"rtol": 1e-12}, 1e-10, None)]
    for title, options, limit, target in cases:
        run = partial(model.simulate, VALUES, until=SEIR.until, every=1, **options)
        result = warmed(run)
        our_error = error_of(columns_of(result, NAMES), reference)
        require_within(limit, our_error, f"our answer at the tolerance {title}")
        allowed = max(our_error, min(errors.values()))
        best = quickest({name: solve for name, solve in solvers.items() if errors[name] <= allowed})
        theirs, ours = median_seconds([solvers[best], run])
        cells = peer_cells(theirs, errors[best], ours, our_error, target)
        rows.append([f"{title} ({result.method}, {result.engine})", best, *cells])
    print_peers("our tolerance", rows)
