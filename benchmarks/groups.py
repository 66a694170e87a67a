"""A sweep of 8 compartments by age, and SEIR by age and region, with dense mixing: 200 days with a row a day."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import compartmentc
from benchmarks.measuring import beside_peer, print_peers
from benchmarks.workloads import TOLERANCE, by_diffrax, jax_in_doubles

SPEC = """
group age = 1..{ages}
group region = 1..{regions}
parameter C[age, age], M[region, region], size[age, region], seeds[age, region]
parameter beta = 0.5, sigma = 0.2, gamma = 0.1
compartment S[age, region] = size - I, E[age, region], I[age, region] = seeds, R[age, region]
S -> E : beta * S * (M @ (C @ (I/size)))
E -> I : sigma*E
I -> R : gamma*I
"""
TIMES = np.arange(201.0)
SWEPT_SPEC = """
group age = 1..16
parameter C[age, age], size[age], severe[age], beta = 0.5
compartment S[age] = size - E, E[age] = 10, P[age], A[age], I[age], H[age], R[age], D[age]
S -> E : beta * S * (C @ ((P + 0.5*A + I)/size))
E -> P : 0.2*E
E -> A : 0.1*E
P -> I : 0.5*P
A -> R : 0.2*A
I -> H : 0.2*severe*I
I -> R : 0.2*(1 - severe)*I
H -> R : 0.08*H
H -> D : 0.02*H
"""
SWEPT_NAMES = "SEPAIHRD"
BETAS = np.random.default_rng(0).uniform(0.3, 0.9, 512)
CHECKED = slice(None, None, 32)


def invented_values(ages: int, regions: int) -> dict[str, Any]:
    random = np.random.default_rng(0)
    C, M = random.uniform(0.1, 1, (ages, ages)), random.uniform(0, 0.2 / regions, (regions, regions)) + np.eye(regions)
    seeds = np.zeros((ages, regions))
    seeds[:, 0] = 10
    size = random.uniform(1e3, 1e5, (ages, regions))
    return {"C": C / C.sum(axis=1, keepdims=True), "M": M / M.sum(axis=1, keepdims=True), "size": size, "seeds": seeds}


def slope(y: Any, values: Any, xp: Any) -> Any:
    C, M, size, _ = values
    S, E, I, _ = y.reshape(4, *size.shape)
    infection, onset, recovery = 0.5 * S * (C @ (I / size) @ M.T), 0.2 * E, 0.1 * I
    return xp.stack([-infection, infection - onset, onset - recovery, recovery]).ravel()


def start_of(values: Any, xp: Any) -> Any:
    _, _, size, seeds = values
    return xp.stack([size - seeds, 0 * size, seeds, 0 * size]).ravel()


def with_numpy(values: Any, tolerance: float = TOLERANCE, method: str = "RK45") -> Any:
    options = {"rtol": tolerance, "atol": tolerance}
    return solve_ivp(lambda t, y: slope(y, values, np), (0, 200), start_of(values, np), method, TIMES, **options).y.T


def diffrax_solver(values: Any) -> Callable[[], Any]:
    jax = jax_in_doubles()
    jnp = jax.numpy
    solve = jax.jit(lambda p: by_diffrax(lambda t, y, p: slope(y, p, jnp), TIMES, start_of(p, jnp), p))
    p = [jnp.array(each) for each in values]
    return lambda: solve(p).block_until_ready()


def beside_peers(ages: int, regions: int) -> list[list[str]]:
    model, values = compartmentc.loads(SPEC.format(ages=ages, regions=regions)), invented_values(ages, regions)
    arrays = list(values.values())

    def run(tolerance: float) -> compartmentc.Result:
        return model.simulate(values, until=200, every=1, rtol=tolerance, atol=tolerance, engine="native")

    def rows_of(result: compartmentc.Result) -> Any:
        return np.hstack([result[name].reshape(len(TIMES), -1) for name in "SEIR"])

    reference = with_numpy(arrays, 1e-12, "DOP853")
    peers = {"NumPy with solve_ivp": partial(with_numpy, arrays), "diffrax Tsit5": diffrax_solver(arrays)}
    targets = {"diffrax Tsit5": 1.5} if regions == 100 else {}
    return [
        [f"{ages} x {regions:,}", name, *beside_peer(peer, run, rows_of, reference, target=targets.get(name))]
        for name, peer in peers.items()
    ]


def swept_rhs(t: Any, y: Any, beta: Any, values: dict[str, Any], xp: Any) -> Any:
    S, E, P, A, I, H, _, _ = y.reshape(8, 16)
    infection = beta * S * (values["C"] @ ((P + 0.5 * A + I) / values["size"]))
    admission = 0.2 * values["severe"] * I
    infected = [infection - 0.3 * E, 0.2 * E - 0.5 * P, 0.1 * E - 0.2 * A, 0.5 * P - 0.2 * I, admission - 0.1 * H]
    return xp.concatenate([-infection, *infected, 0.2 * A + 0.2 * I - admission + 0.08 * H, 0.02 * H])


def sweep_beside_diffrax() -> list[str]:
    model, invented, jax = compartmentc.loads(SWEPT_SPEC), invented_values(16, 1), jax_in_doubles()
    values = {"C": invented["C"], "size": invented["size"][:, 0], "severe": np.geomspace(0.002, 0.3, 16)}
    start = np.concatenate([values["size"] - 10, np.full(16, 10.0), np.zeros(6 * 16)])

    def run(tolerance: float) -> compartmentc.Sweep:
        return model.sweep({"beta": BETAS}, values, until=200, every=1, rtol=tolerance, atol=tolerance)

    def rows_of(runs: compartmentc.Sweep) -> Any:
        return np.concatenate([runs[name][CHECKED] for name in SWEPT_NAMES], axis=-1)

    options = {"method": "DOP853", "t_eval": TIMES, "rtol": 1e-12, "atol": 1e-12}
    solutions = [solve_ivp(swept_rhs, (0, 200), start, args=(beta, values, np), **options) for beta in BETAS[CHECKED]]
    rhs, betas = partial(swept_rhs, values=values, xp=jax.numpy), jax.numpy.array(BETAS)
    solve = jax.jit(jax.vmap(lambda beta: by_diffrax(rhs, TIMES, jax.numpy.array(start), beta)))
    cells = beside_peer(
        lambda: solve(betas).block_until_ready(),
        run,
        rows_of,
        np.array([each.y.T for each in solutions]),
        lambda rows: np.asarray(rows)[CHECKED],
        target=8,
    )
    return ["16 x 1, 8 compartments, 512 runs", "diffrax `jit(vmap)`", *cells]


def main() -> None:
    print_peers("ages x regions", [sweep_beside_diffrax(), *beside_peers(16, 100)])
