"""Whole commands on the boarding-school spec, from an empty cache."""

import sys
from pathlib import Path
from statistics import median

from benchmarks.measuring import cold_usage, duration, print_table

SPEC = Path(__file__).parent.parent / "specs" / "boarding_school.epi"
BY_HAND = """
from scipy.integrate import solve_ivp

def sir(t, y, beta=2.18e-3, gamma=0.44):
    S, I, R = y
    return [-beta*S*I, beta*S*I - gamma*I, gamma*I]

print(solve_ivp(sir, (0, 30), [762, 1, 0], rtol=1e-8, atol=1e-8).y[:, -1])
"""


def main() -> None:
    ours = [sys.executable, "-m", "compartmentc"]
    commands = {
        "a solve_ivp script": [sys.executable, "-c", BY_HAND],
        "`check`": [*ours, "check", str(SPEC)],
        "`run`": [*ours, "run", str(SPEC)],
        "`run --method auto`": [*ours, "run", str(SPEC), "--method", "auto"],
    }
    rounds = [[cold_usage(command) for command in commands.values()] for _ in range(9)]
    by_command = list(zip(*rounds, strict=True))
    seconds = [median(usage.seconds for usage in usages) for usages in by_command]
    rows = [
        [name, duration(time), f"{time / seconds[0]:.2f}", f"{max(usage.megabytes for usage in usages):.0f} MB"]
        for name, time, usages in zip(commands, seconds, by_command, strict=True)
    ]
    print_table(["command", "time", "ratio", "memory"], rows)
