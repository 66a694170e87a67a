"""`compile` of specs written out in full, and the refusal of input past the limits."""

import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import cold_usage, duration, print_table


def written_out(flows: int) -> str:
    """Patches of S, I and R with two flows each, and a sum over all their compartments."""
    patches = range(flows // 2)
    lines = ["parameter beta = 0.3, gamma = 0.1", "conserve N"]
    lines.append("let N = " + " + ".join(f"S{k} + I{k} + R{k}" for k in patches))
    for k in patches:
        lines.append(f"compartment S{k} = 999, I{k} = 1, R{k}")
        lines.append(f"S{k} -> I{k} : beta*S{k}*(I{k} + I{(k + 1) % len(patches)})/N")
        lines.append(f"I{k} -> R{k} : gamma*I{k}")
    return "\n".join(lines)


def main() -> None:
    specs = {
        f"{flows:,} flows, a sum of {flows * 3 // 2:,} terms": (written_out(flows), 0) for flows in (2, 2000, 20000)
    }
    specs["refused: 6 MB"] = ("compartment S = 1\n" + "# padding\n" * 600_000, 1)
    specs["refused: 100,000 brackets deep"] = (f"compartment S = {'(' * 100_000}1{')' * 100_000}", 1)
    specs["refused: a billion compartments"] = ("group a = 1..1000\ncompartment S[a, a, a]", 1)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.epi")
        for name, (text, status) in specs.items():
            path.write_text(text)
            command = [sys.executable, "-m", "compartmentc", "compile", str(path), "-o", folder]
            usage = sorted(cold_usage(command, status) for _ in range(3))[1]
            rows.append([name, duration(usage.seconds), f"{usage.megabytes:.0f} MB"])
    print_table(["spec", "time", "memory"], rows)
