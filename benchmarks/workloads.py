"""The two models that the solvers are timed on, each as a spec and as plain arithmetic for the peers."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

TOLERANCE = 1e-6
NAMES = ("S", "E", "I", "R")
START = (999990.0, 0.0, 10.0, 0.0)
_RANGES = {"beta": (0.3, 0.9), "sigma": (0.15, 0.4), "gamma": (0.08, 0.2)}
VALUES = {"beta": 0.5, "sigma": 0.2, "gamma": 0.1}
VACCINATED = 0.3


class Workload(NamedTuple):
    """`slope(t, y, p, xp)` uses the array module `xp`. At each of `pulses`, a share of S moves to R."""

    title: str
    spec: str
    slope: Callable[..., list[Any]]
    until: float
    pulses: tuple[float, ...] = ()

    @property
    def times(self) -> Any:
        return np.arange(self.until + 1)

    @property
    def legs(self) -> list[tuple[float, float]]:
        return list(pairwise((0.0, *self.pulses, self.until)))

    def in_legs(self, solve: Callable[[Any, Any], Any], xp: Any) -> Any:
        """`solve(times, y0)` gives rows. The row at a pulse shows the state after it."""
        y, parts = xp.array(START), []
        for first, last in self.legs:
            rows = solve(np.arange(first, last + 1), y)
            parts.append(rows if last == self.until else rows[:-1])
            y = rows[-1] + VACCINATED * rows[-1, 0] * xp.array([-1.0, 0.0, 0.0, 1.0])
        return xp.concatenate(parts)

    def with_scipy(self, p: Any, tolerance: float = 1e-12, method: str = "DOP853") -> Any:
        def solve(times: Any, y: Any) -> Any:
            options = {"args": (p, np), "rtol": tolerance, "atol": tolerance}
            return solve_ivp(self.slope, times[[0, -1]], y, method, times, **options).y.T

        return self.in_legs(solve, np)

    def with_diffrax(self, p: Any) -> Any:
        import jax.numpy as jnp

        return self.in_legs(partial(by_diffrax, lambda t, y, p: jnp.stack(self.slope(t, y, p, jnp)), p=p), jnp)


def by_diffrax(slope: Callable[..., Any], times: Any, y: Any, p: Any) -> Any:
    import diffrax

    control = diffrax.PIDController(rtol=TOLERANCE, atol=TOLERANCE)
    options = {"saveat": diffrax.SaveAt(ts=times), "stepsize_controller": control}
    return diffrax.diffeqsolve(diffrax.ODETerm(slope), diffrax.Tsit5(), times[0], times[-1], None, y, p, **options).ys


def _seir(t: Any, y: Any, p: Any, xp: Any) -> list[Any]:
    (S, E, I, _), (beta, sigma, gamma) = y, p
    infection = beta * S * I / 1e6
    return [-infection, infection - sigma * E, sigma * E - gamma * I, gamma * I]


def _seasonal(t: Any, y: Any, p: Any, xp: Any) -> list[Any]:
    (S, E, I, R), (beta, sigma, gamma) = y, p
    infection, waning = beta * (1 + 0.3 * xp.cos(2 * np.pi * t / 365)) * S * I / (S + E + I + R), R / 200
    return [waning - infection, infection - sigma * E, sigma * E - gamma * I, gamma * I - waning]


_COMMON = """
compartment S = 999990, E, I = 10, R
parameter beta = 0.5, sigma = 0.2, gamma = 0.1
E -> I : sigma*E
I -> R : gamma*I
"""
SEIR = Workload("SEIR", _COMMON + "parameter N = 1e6\nS -> E : beta*S*I/N", _seir, 200.0)
SEASONAL = Workload(
    "seasonal, with an event",
    _COMMON
    + f"""
S -> E : beta*(1 + 0.3*cos(2*pi*t/365))*S*I/(S + E + I + R)
R -> S : R/200
at 120 : S -> R : {VACCINATED}*S
""",
    _seasonal,
    365.0,
    (120.0,),
)


def drawn(runs: int) -> dict[str, Any]:
    random = np.random.default_rng(0)
    return {name: random.uniform(*limits, runs) for name, limits in _RANGES.items()}


def jax_in_doubles() -> Any:
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax
