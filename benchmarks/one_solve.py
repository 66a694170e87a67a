"""One warm solve of an SEIR model, 200 days with a row a day."""

from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import compartmentc
from benchmarks.measuring import Solver, duration, error_of, median_seconds, print_table, tolerance_to_match

SPEC = """
compartment S = 999990, E, I = 10, R
parameter beta = 0.5, sigma = 0.2, gamma = 0.1, N = 1e6
S -> E : beta*S*I/N
E -> I : sigma*E
I -> R : gamma*I
"""
START = {"S": 999990.0, "E": 0.0, "I": 10.0, "R": 0.0}
VALUES = {"beta": 0.5, "sigma": 0.2, "gamma": 0.1}
TIMES = np.arange(201.0)
TOLERANCE = 1e-6


def seir(t: float, y: Any, beta: float, sigma: float, gamma: float) -> list[Any]:
    S, E, I, _ = y
    infection = beta * S * I / 1e6
    return [-infection, infection - sigma * E, sigma * E - gamma * I, gamma * I]


def with_scipy(tolerance: float, method: str = "RK45") -> Any:
    start, values = list(START.values()), tuple(VALUES.values())
    return solve_ivp(seir, (0, 200), start, method, TIMES, args=values, rtol=tolerance, atol=tolerance).y.T


def diffrax_solver() -> Solver:
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    @partial(jax.jit, static_argnums=0)
    def solve(tolerance: float, values: Any) -> Any:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, p: jnp.stack(seir(t, y, *p))),
            diffrax.Tsit5(),
            0.0,
            200.0,
            None,
            jnp.array(list(START.values())),
            values,
            saveat=diffrax.SaveAt(ts=TIMES),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        ).ys

    values = jnp.array(list(VALUES.values()))
    return lambda tolerance: solve(tolerance, values).block_until_ready()


def roadrunner_solver() -> Solver:
    import roadrunner

    runner = roadrunner.RoadRunner()
    runner.addCompartment("town", 1.0)
    for name, amount in START.items():
        runner.addSpecies(name, "town", amount)
    for name, value in VALUES.items():
        runner.addParameter(name, value)
    for origin, target, rate in (("S", "E", "beta*S*I/1e6"), ("E", "I", "sigma*E"), ("I", "R", "gamma*I")):
        runner.addReaction(f"{origin}_to_{target}", [origin], [target], rate)
    runner.timeCourseSelections = list(START)
    runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = TOLERANCE

    def solve(tolerance: float) -> Any:
        runner.reset()
        return runner.simulate(0, 200, len(TIMES))

    return solve


def main() -> None:
    model = compartmentc.loads(SPEC)

    def run(tolerance: float) -> compartmentc.Result:
        return model.simulate(VALUES, until=200, every=1, rtol=tolerance, atol=tolerance, engine="native")

    def ours(tolerance: float) -> Any:
        return np.column_stack([run(tolerance)[name] for name in START])

    reference = with_scipy(1e-13, "DOP853")
    peers = {"solve_ivp RK45": with_scipy, "diffrax Tsit5": diffrax_solver(), "libRoadRunner": roadrunner_solver()}
    rows = []
    for name, peer in peers.items():
        error = error_of(peer(TOLERANCE), reference)
        tolerance = tolerance_to_match(ours, reference, error, TOLERANCE)
        theirs, mine = median_seconds([partial(peer, TOLERANCE), partial(run, tolerance)])
        our_error = error_of(ours(tolerance), reference)
        rows.append(
            [name, duration(theirs), f"{error:.1e}", duration(mine), f"{our_error:.1e}", f"{theirs / mine:.1f}x"]
        )
    print_table(["peer", "its time", "its error", "our time", "our error", "speed-up"], rows)
