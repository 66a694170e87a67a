"""Timing, errors and tables, shared by the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks.workloads import TOLERANCE

# A child's peak memory starts from its parent's, so a small process stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stderr=subprocess.DEVNULL)
print(status, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def median_seconds(jobs: Sequence[Callable[[], object]], rounds: int = 15) -> list[float]:
    """The jobs take turns, so that a slow spell of the machine falls on all of them."""
    calls = []
    for job in jobs:
        job()
        calls.append(max(1, int(0.05 / _seconds(job, 1))))
    samples = [[_seconds(job, count) for job, count in zip(jobs, calls, strict=True)] for _ in range(rounds)]
    return [median(column) for column in zip(*samples, strict=True)]


def _seconds(job: Callable[[], object], calls: int) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        job()
    return (time.perf_counter() - start) / calls


def error_of(rows: Any, reference: Any) -> float:
    """The largest error in any column of any run, as a share of that column's largest value."""
    return float((np.abs(np.asarray(rows) - reference).max(axis=-2) / np.abs(reference).max(axis=-2)).max())


def beside_peer(
    peer: Callable[[], Any],
    run: Callable[[float], Any],
    our_rows: Callable[[Any], Any],
    reference: Any,
    their_rows: Callable[[Any], Any] = np.asarray,
    is_adaptive: bool = True,
    rounds: int = 15,
) -> list[str]:
    """Our tolerance starts at the peer's, and is tightened until our error is no larger than the peer's."""
    error, tolerance = error_of(their_rows(peer()), reference), TOLERANCE
    while (our_error := error_of(our_rows(run(tolerance)), reference)) > error and is_adaptive:
        tolerance *= 0.9
    theirs, ours = median_seconds([peer, partial(run, tolerance)], rounds)
    return [duration(theirs), f"{error:.1e}", duration(ours), f"{our_error:.1e}", f"{theirs / ours:.3g}x"]


def print_peers(subject: str, rows: Sequence[Sequence[str]]) -> None:
    print_table([subject, "peer", "its time", "its error", "our time", "our error", "speed-up"], rows)


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    printed: str


def cold_usage(command: Sequence[str], expected_status: int = 0) -> Usage:
    """One whole process, with an empty cache of native code."""
    with tempfile.TemporaryDirectory() as cache:
        launch = [sys.executable, "-S", "-c", _LAUNCHER, *command]
        report = subprocess.check_output(launch, env={**os.environ, "COMPARTMENTC_CACHE": cache})
    *printed, last = report.decode().splitlines()
    status, seconds, kilobytes = map(float, last.split())
    if status != expected_status:
        raise subprocess.CalledProcessError(int(status), command)
    return Usage(seconds, kilobytes / 1024, "\n".join(printed))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"
