"""One warm solve, with a row a day."""

from collections.abc import Callable
from functools import partial
from typing import Any

import compartmentc
from benchmarks.measuring import beside_peer, columns_of, print_peers, warmed
from benchmarks.workloads import NAMES, SEASONAL, SEIR, START, TOLERANCE, VACCINATED, VALUES, Workload, jax_in_doubles


def diffrax_solver(work: Workload) -> Callable[[], Any]:
    jax = jax_in_doubles()
    solve, p = jax.jit(work.with_diffrax), jax.numpy.array(list(VALUES.values()))
    return lambda: solve(p).block_until_ready()


def roadrunner_solver(work: Workload) -> Callable[[], Any]:
    import roadrunner

    runner = roadrunner.RoadRunner()
    runner.addCompartment("town", 1.0)
    for name, amount in zip(NAMES, START, strict=True):
        runner.addSpecies(name, "town", amount)
    for name, value in VALUES.items():
        runner.addParameter(name, value)
    flows = {"SE": "beta*S*I/1e6", "EI": "sigma*E", "IR": "gamma*I"}
    if work is SEASONAL:
        flows |= {"SE": "beta*(1 + 0.3*cos(2*pi*time/365))*S*I/(S + E + I + R)", "RS": "R/200"}
        runner.addEvent("pulse", True, f"time >= {work.pulses[0]}")
        runner.addEventAssignment("pulse", "S", f"S - {VACCINATED}*S")
        runner.addEventAssignment("pulse", "R", f"R + {VACCINATED}*S")
    for (origin, target), rate in flows.items():
        runner.addReaction(f"{origin}_to_{target}", [origin], [target], rate)
    runner.timeCourseSelections = list(NAMES)
    runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = TOLERANCE

    def solve() -> Any:
        runner.reset()
        return runner.simulate(0, work.until, len(work.times))

    return solve


def rows_for(work: Workload) -> list[list[str]]:
    model, p = compartmentc.loads(work.spec), tuple(VALUES.values())

    def run(tolerance: float) -> compartmentc.Result:
        return model.simulate(VALUES, until=work.until, every=1, rtol=tolerance, atol=tolerance)

    warmed(partial(run, TOLERANCE))
    peers = {
        "solve_ivp RK45": partial(work.with_scipy, p, TOLERANCE, "RK45"),
        "diffrax Tsit5": diffrax_solver(work),
        "libRoadRunner": roadrunner_solver(work),
    }
    reference, rows_of = work.with_scipy(p), partial(columns_of, names=NAMES)
    targets = {"diffrax Tsit5": 8} if work is SEIR else {}
    return [
        [work.title, name, *beside_peer(peer, run, rows_of, reference, target=targets.get(name))]
        for name, peer in peers.items()
    ]


def main() -> None:
    print_peers("model", [row for work in (SEIR, SEASONAL) for row in rows_for(work)])
