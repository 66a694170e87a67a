"""SEIR by age and region, with a contact matrix and a mixing matrix, 200 days with a row a day."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import compartmentc
from benchmarks.measuring import beside_peer, duration, print_peers, print_table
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
FIRST_RUN = """
import sys, time, compartmentc, numba
model = compartmentc.load(sys.argv[1])
start = time.perf_counter()
model.simulate(dict(C=0.1, M=0.01, size=1000, seeds=1), until=1, engine="native")
print(time.perf_counter() - start)
"""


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
    return [
        [f"{ages} x {regions:,}", name, *beside_peer(peer, run, rows_of, reference, rounds=7)]
        for name, peer in peers.items()
    ]


def compiled(folder: str, ages: int, regions: int) -> list[str]:
    spec = Path(folder, "grouped.epi")
    spec.write_text(SPEC.format(ages=ages, regions=regions))
    call = partial(subprocess.check_output, env={**os.environ, "COMPARTMENTC_CACHE": folder})
    start = time.perf_counter()
    call([sys.executable, "-m", "compartmentc", "compile", spec, "-o", folder])
    seconds = time.perf_counter() - start
    native = float(call([sys.executable, "-c", FIRST_RUN, spec]))
    return [
        f"{ages * regions:,}",
        f"{spec.with_suffix('.py').stat().st_size:,} bytes",
        duration(seconds),
        duration(native),
    ]


def main() -> None:
    print_peers("ages x regions", [row for regions in (10, 100, 1000) for row in beside_peers(16, regions)])
    print()
    with tempfile.TemporaryDirectory() as folder:
        compiled(folder, 16, 3)  # compiles the solver, which all models share
        rows = [compiled(folder, *sizes) for sizes in ((16, 10), (16, 100), (16, 500))]
    print_table(["elements", "module", "`compile`", "going native"], rows)
