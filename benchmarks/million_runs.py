"""Adaptive sweeps of SEIR that keep only summaries, each in a process of its own."""

import sys

from benchmarks.measuring import cold_usage, duration, print_table
from benchmarks.workloads import SEIR, TOLERANCE

_SCRIPT = """
import sys, time, numpy as np, compartmentc
model, runs = compartmentc.loads(sys.argv[1]), int(sys.argv[2])
random = np.random.default_rng(0)
values = dict(beta=random.uniform(0.3, 0.9, runs), sigma=random.uniform(0.15, 0.4, runs))
values["gamma"] = random.uniform(0.08, 0.2, runs)
options = dict(until=200, rtol={0}, atol={0}, keep="summary")
model.sweep(dict(beta=[0.5]), **options)
start = time.perf_counter()
model.sweep(values, **options).summary("I")
print(time.perf_counter() - start)
""".format(TOLERANCE)  # noqa: UP032


def main() -> None:
    rows = []
    for runs in (100_000, 300_000, 1_000_000):
        usage = cold_usage([sys.executable, "-c", _SCRIPT, SEIR.spec, str(runs)])
        seconds = float(usage.printed)
        whole = [duration(usage.seconds), f"{usage.megabytes:.0f} MB"]
        rows.append([f"{runs:,}", duration(seconds), duration(seconds / runs), *whole])
    print_table(["runs", "the sweep", "a run", "whole process, cold", "its peak memory"], rows)
