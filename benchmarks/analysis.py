"""The whole `analyse` command, on every spec and on a model with 85 ages."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import cold_usage, duration, print_table

AGES = """
group age = 0..84
parameter C[age, age] = table("contacts.csv"), size[age] = 7e5
compartment S[age] = size - I, E[age], I[age] = 1, R[age]
S -> E : 0.03 * S * (C @ (I/size))
E -> I : E/3
I -> R : I/5
"""


def seconds_for(spec: Path) -> float:
    return cold_usage([sys.executable, "-m", "compartmentc", "analyse", str(spec)]).seconds


def main() -> None:
    times = sorted((seconds_for(path), path.stem) for path in (Path(__file__).parent.parent / "specs").glob("*.epi"))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "contacts.csv"), np.random.default_rng(0).uniform(0, 0.35, (85, 85)), delimiter=",")
        Path(folder, "ages.epi").write_text(AGES)
        ages = seconds_for(Path(folder, "ages.epi"))
    median, (slowest, name) = times[len(times) // 2][0], times[-1]
    rows = {"the median spec": median, f"the slowest spec, {name}": slowest, "SEIR with 85 ages": ages}
    print_table(["model", "time"], [[model, duration(seconds)] for model, seconds in rows.items()])
