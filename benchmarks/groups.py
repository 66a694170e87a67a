"""SEIR by age and region, with a contact matrix and a mixing matrix, 200 days with a row a day."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import compartmentc
from benchmarks.measuring import duration, error_of, median_seconds, print_table, tolerance_to_match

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
TOLERANCE = 1e-6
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


def with_numpy(values: dict[str, Any], tolerance: float, method: str = "RK45") -> Any:
    C, M, size, seeds = values.values()

    def seir(t: float, y: Any) -> Any:
        S, E, I, _ = y.reshape(4, *size.shape)
        infection, onset, recovery = 0.5 * S * (C @ (I / size) @ M.T), 0.2 * E, 0.1 * I
        return np.stack([-infection, infection - onset, onset - recovery, recovery]).ravel()

    start = np.stack([size - seeds, 0 * size, seeds, 0 * size]).ravel()
    return solve_ivp(seir, (0, 200), start, method, TIMES, rtol=tolerance, atol=tolerance).y.T


def beside_numpy(ages: int, regions: int) -> list[str]:
    model, values = compartmentc.loads(SPEC.format(ages=ages, regions=regions)), invented_values(ages, regions)

    def run(tolerance: float) -> compartmentc.Result:
        return model.simulate(values, until=200, every=1, rtol=tolerance, atol=tolerance, engine="native")

    def ours(tolerance: float) -> Any:
        result = run(tolerance)
        return np.hstack([result[name].reshape(len(TIMES), -1) for name in "SEIR"])

    reference = with_numpy(values, 1e-12, "DOP853")
    error = error_of(with_numpy(values, TOLERANCE), reference)
    tolerance = tolerance_to_match(ours, reference, error, TOLERANCE)
    theirs, mine = median_seconds([partial(with_numpy, values, TOLERANCE), partial(run, tolerance)], rounds=7)
    tracemalloc.start()
    run(tolerance)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [
        f"{ages} x {regions:,}",
        f"{ages * regions * (ages + regions + 10):,}",
        f"{duration(theirs)}, {error:.1e}",
        f"{duration(mine)}, {error_of(ours(tolerance), reference):.1e}",
        f"{theirs / mine:.1f}x",
        f"{memory / 1e6:.0f} MB",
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
    header = ["ages x regions", "multiplications a call", "NumPy: time, error", "ours", "speed-up", "our memory"]
    print_table(header, [beside_numpy(*sizes) for sizes in ((16, 10), (16, 100), (16, 1000))])
    print()
    with tempfile.TemporaryDirectory() as folder:
        compiled(folder, 1, 1)  # compiles the solver, which all models share
        rows = [compiled(folder, *sizes) for sizes in ((2, 1), (16, 10), (16, 100))]
    print_table(["elements", "module", "`compile`", "going native"], rows)
