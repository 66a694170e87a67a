"""Sweeps of 10,240 runs by RK4, with a step of 0.25 and the last row."""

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
from benchmarks.measuring import print_peers, quickest
from benchmarks.sweeps import RUNS, VALUES, P, beside_sweep, print_scaling, reference_of, scaling
from benchmarks.workloads import SEASONAL, SEIR, START, VACCINATED, Workload, jax_in_doubles

DT = 0.25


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


def c_rk4(vectors: int) -> Callable[[], Any]:
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, f"rk4_{vectors}.so")
        flags = ["-O3", "-march=native", "-ffp-contract=fast", f"-DVECTORS={vectors}", "-shared", "-fPIC"]
        subprocess.run(["gcc", *flags, Path(__file__).with_name("rk4.c"), "-o", library], check=True)
        sweep = ctypes.CDLL(str(library)).sweep
    array = np.ctypeslib.ndpointer(float, flags="C")
    sweep.argtypes = [array, array, ctypes.c_double, ctypes.c_double, ctypes.c_long, ctypes.c_long, array]
    values, out = P.T.copy(), np.empty((4, RUNS))

    def solve() -> Any:
        sweep(np.array(START), values, 1e6, DT, round(SEIR.until / DT), RUNS, out)
        return out.T[:, np.newaxis]

    return solve


def measured(work: Workload) -> tuple[list[list[str]], list[str]]:
    model, reference = compartmentc.loads(work.spec), reference_of(work)[:, -1:]

    def run(tolerance: float, threads: int = 2) -> compartmentc.Sweep:
        return model.sweep(VALUES, times=[work.until], method="rk4", dt=DT, threads=threads)

    rows = [[work.title, "JAX", *beside_sweep(jax_rk4(work), run, reference, is_adaptive=False)]]
    if work is SEIR and shutil.which("gcc"):
        builds = {f"C, vectors side by side: {vectors}": c_rk4(vectors) for vectors in (1, 2, 4, 8)}
        best = quickest(builds)
        cells = beside_sweep(builds[best], partial(run, threads=1), reference, is_adaptive=False, target=1 / 1.15)
        rows.append([f"{work.title}, one thread", best, *cells])
    elif work is SEIR:
        print("C is left out: there is no gcc.\n")
    return rows, scaling(work, run)


def main() -> None:
    rows, by_threads = zip(*map(measured, (SEIR, SEASONAL)), strict=True)
    print_peers("sweep", [row for each in rows for row in each])
    print_scaling(by_threads)
