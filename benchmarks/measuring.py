"""Timing, errors and tables, shared by the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any, NamedTuple

import numpy as np

Solver = Callable[[float], Any]

# A child's peak memory starts from its parent's, so a small process stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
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
    """The largest error in any column, as a share of that column's largest value."""
    return float((np.abs(np.asarray(rows) - reference).max(axis=0) / np.abs(reference).max(axis=0)).max())


def tolerance_to_match(solve: Solver, reference: Any, error: float, loosest: float) -> float:
    """The loosest tolerance, from `loosest` down, at which `solve` is at least as accurate as `error`."""
    tolerance = loosest
    while error_of(solve(tolerance), reference) > error:
        tolerance *= 0.9
    return tolerance


class Usage(NamedTuple):
    seconds: float
    megabytes: float


def cold_usage(command: Sequence[str], expected_status: int = 0) -> Usage:
    """One whole process, with an empty cache of native code."""
    with tempfile.TemporaryDirectory() as cache:
        launch = [sys.executable, "-S", "-c", _LAUNCHER, *command]
        report = subprocess.check_output(launch, env={**os.environ, "COMPARTMENTC_CACHE": cache})
    status, seconds, kilobytes = map(float, report.split())
    if status != expected_status:
        raise subprocess.CalledProcessError(int(status), command)
    return Usage(seconds, kilobytes / 1024)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"
