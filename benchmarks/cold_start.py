"""Whole commands on the boarding-school spec, from an empty cache."""

import json
import sys
from pathlib import Path
from statistics import median

from benchmarks.measuring import cold_usage, duration, print_table, ratio_cells, require_within

SPEC = Path(__file__).parent.parent / "specs" / "boarding_school.epi"
BY_HAND = """
from scipy.integrate import solve_ivp

def sir(t, y, beta=2.18e-3, gamma=0.44):
    S, I, R = y
    return [-beta*S*I, beta*S*I - gamma*I, gamma*I]

print(solve_ivp(sir, (0, 30), [762, 1, 0], rtol=1e-8, atol=1e-8).y[:, -1])
"""
BASELINE = [sys.executable, "-c", BY_HAND]
OURS = [sys.executable, "-m", "compartmentc"]
TARGET = 6
GILLESPIE = "2,000 Gillespie runs"


def check_gillespie(printed: str) -> None:
    """A branching process dies out with chance 1/R0. The limit is four standard errors of 2,000 runs."""
    sizes = json.loads(printed)["final_size"]
    died_out = sum(size < 50 for size in sizes) / 2000
    require_within(0.04, abs(died_out - 0.44 / (2.18e-3 * 762)), "the share of runs that die out")


def main() -> None:
    stochastic = ["--method", "gillespie", "--runs", "2000", "--seed", "1", "--json"]
    commands = {
        "a solve_ivp script": BASELINE,
        "`check`": [*OURS, "check", str(SPEC)],
        "`run`": [*OURS, "run", str(SPEC)],
        "`run --method auto`": [*OURS, "run", str(SPEC), "--method", "auto"],
        GILLESPIE: [*OURS, "run", str(SPEC), *stochastic],
    }
    rounds = [[cold_usage(command) for command in commands.values()] for _ in range(5)]
    by_command = dict(zip(commands, zip(*rounds, strict=True), strict=True))
    check_gillespie(by_command[GILLESPIE][0].printed)
    seconds = [median(usage.seconds for usage in usages) for usages in by_command.values()]
    rows = [
        [
            name,
            duration(time),
            *ratio_cells(time / seconds[0], at_most=TARGET if name == GILLESPIE else None),
            f"{max(usage.megabytes for usage in usages):.0f} MB",
        ]
        for (name, usages), time in zip(by_command.items(), seconds, strict=True)
    ]
    print_table(["command", "time", "ratio", "target", "memory"], rows)
