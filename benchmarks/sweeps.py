"""Sweeps of 10,240 runs: adaptive with all rows, and by RK4 with a step of 0.25 and the last row."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import compartmentc
from benchmarks.measuring import beside_peer, duration, median_seconds, print_peers, print_table
from benchmarks.workloads import NAMES, SEASONAL, SEIR, START, TOLERANCE, VACCINATED, Workload, drawn, jax_in_doubles

RUNS, DT = 10_240, 0.25
CHECKED = slice(None, None, 64)
VALUES = drawn(RUNS)
P = np.column_stack(list(VALUES.values()))


def checked_rows(runs: compartmentc.Sweep) -> Any:
    return np.stack([runs[name][CHECKED] for name in NAMES], axis=-1)


def diffrax_sweep(work: Workload) -> Callable[[], Any]:
    jax = jax_in_doubles()
    solve, p = jax.jit(jax.vmap(work.with_diffrax)), jax.numpy.array(P)
    return lambda: solve(p).block_until_ready()


def jax_rk4(work: Workload) -> Callable[[], Any]:
    """The states are separate arrays over the runs, which is JAX's quickest layout here."""
    jax = jax_in_doubles()
    jnp = jax.numpy

    @jax.jit
    def solve(p: Any) -> Any:
        def step(k: Any, y: Any) -> Any:
            def slope(part: float, toward: Any) -> Any:
                return work.slope((k + part) * DT, [a + part * DT * b for a, b in zip(y, toward, strict=True)], p, jnp)

            k1 = work.slope(k * DT, y, p, jnp)
            k2 = slope(0.5, k1)
            k3 = slope(0.5, k2)
            k4 = slope(1.0, k3)
            return [v + DT / 6 * (a + 2 * b + 2 * c + d) for v, a, b, c, d in zip(y, k1, k2, k3, k4, strict=True)]

        y = [jnp.full(RUNS, each) for each in START]
        for first, last in work.legs:
            y = [y[0] - VACCINATED * y[0], y[1], y[2], y[3] + VACCINATED * y[0]] if first else y
            y = jax.lax.fori_loop(round(first / DT), round(last / DT), step, y)
        return jnp.stack(y, axis=-1)[:, np.newaxis]

    p = [jnp.array(each) for each in P.T]
    return lambda: solve(p).block_until_ready()


def c_rk4() -> Callable[[], Any]:
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "rk4.so")
        flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-shared", "-fPIC"]
        subprocess.run(["gcc", *flags, Path(__file__).with_name("rk4.c"), "-o", library], check=True)
        sweep = ctypes.CDLL(str(library)).sweep
    array = np.ctypeslib.ndpointer(float, flags="C")
    sweep.argtypes = [array, array, ctypes.c_double, ctypes.c_double, ctypes.c_long, ctypes.c_long, array]
    values, out = P.T.copy(), np.empty((4, RUNS))

    def solve() -> Any:
        sweep(np.array(START), values, 1e6, DT, round(SEIR.until / DT), RUNS, out)
        return out.T[:, np.newaxis]

    return solve


def measured(work: Workload) -> tuple[list[list[str]], list[list[str]]]:
    model = compartmentc.loads(work.spec)
    reference = np.array([work.with_scipy(p) for p in P[CHECKED]])

    def adaptive(tolerance: float, threads: int = 2) -> compartmentc.Sweep:
        return model.sweep(VALUES, until=work.until, every=1, rtol=tolerance, atol=tolerance, threads=threads)

    def rk4(tolerance: float, threads: int = 2) -> compartmentc.Sweep:
        return model.sweep(VALUES, times=[work.until], method="rk4", dt=DT, threads=threads)

    def beside(peer: Callable[[], Any], run: Any, is_fixed: bool) -> list[str]:
        wanted = reference[:, -1:] if is_fixed else reference
        return beside_peer(peer, run, checked_rows, wanted, lambda rows: np.asarray(rows)[CHECKED], not is_fixed, 7)

    rows = [
        [f"{work.title}: adaptive", "diffrax `jit(vmap)`", *beside(diffrax_sweep(work), adaptive, False)],
        [f"{work.title}: RK4", "JAX", *beside(jax_rk4(work), rk4, True)],
    ]
    if work is SEIR and shutil.which("gcc"):
        rows.append([f"{work.title}: RK4, one thread", "vectorised C", *beside(c_rk4(), partial(rk4, threads=1), True)])
    scaling = []
    for name, run in {"adaptive": adaptive, "RK4": rk4}.items():
        one, two = median_seconds([partial(run, TOLERANCE, threads) for threads in (1, 2)], rounds=31)
        scaling.append([f"{work.title}: {name}", duration(one), duration(two), f"{one / two:.2f}x"])
    return rows, scaling


def main() -> None:
    rows, scaling = zip(*map(measured, (SEIR, SEASONAL)), strict=True)
    print_peers("sweep", [row for each in rows for row in each])
    print()
    print_table(["sweep", "one thread", "two threads", "speed-up"], [row for each in scaling for row in each])
