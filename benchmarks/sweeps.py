"""Adaptive sweeps of 10,240 runs on two threads, with all rows."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import compartmentc
from benchmarks.measuring import beside_peer, columns_of, duration, median_seconds, print_peers, print_table
from benchmarks.workloads import NAMES, SEASONAL, SEIR, TOLERANCE, Workload, drawn, jax_in_doubles

RUNS = 10_240
CHECKED = slice(None, None, 64)
VALUES = drawn(RUNS)
P = np.column_stack(list(VALUES.values()))


def reference_of(work: Workload) -> Any:
    return np.array([work.with_scipy(p) for p in P[CHECKED]])


def beside_sweep(peer: Callable[[], Any], run: Callable[[float], Any], reference: Any, **options: Any) -> list[str]:
    our_rows = partial(columns_of, names=NAMES, runs=CHECKED)
    return beside_peer(peer, run, our_rows, reference, lambda rows: np.asarray(rows)[CHECKED], rounds=9, **options)


def scaling(work: Workload, run: Callable[[float, int], Any]) -> list[str]:
    one, two = median_seconds([partial(run, TOLERANCE, threads) for threads in (1, 2)], rounds=31, budget=3)
    return [work.title, duration(one), duration(two), f"{one / two:.2f}x"]


def print_scaling(rows: Sequence[Sequence[str]]) -> None:
    print()
    print_table(["sweep", "one thread", "two threads", "speed-up"], rows)


def diffrax_sweep(work: Workload) -> Callable[[], Any]:
    jax = jax_in_doubles()
    solve, p = jax.jit(jax.vmap(work.with_diffrax)), jax.numpy.array(P)
    return lambda: solve(p).block_until_ready()


def measured(work: Workload) -> tuple[list[str], list[str]]:
    model = compartmentc.loads(work.spec)

    def run(tolerance: float, threads: int = 2) -> compartmentc.Sweep:
        return model.sweep(VALUES, until=work.until, every=1, rtol=tolerance, atol=tolerance, threads=threads)

    cells = beside_sweep(diffrax_sweep(work), run, reference_of(work), target=10 if work is SEIR else None)
    return [work.title, "diffrax `jit(vmap)`", *cells], scaling(work, run)


def main() -> None:
    rows, by_threads = zip(*map(measured, (SEIR, SEASONAL)), strict=True)
    print_peers("sweep", rows)
    print_scaling(by_threads)
