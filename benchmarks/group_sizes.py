"""How a solve and its compilation grow with the groups."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.groups import SPEC, beside_peers
from benchmarks.measuring import duration, print_peers, print_table

FIRST_RUN = """
import sys, time, compartmentc
model = compartmentc.load(sys.argv[1])
start = time.perf_counter()
model.simulate(dict(C=0.1, M=0.01, size=1000, seeds=1), until=1, engine="native")
print(time.perf_counter() - start)
"""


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
    print_peers("ages x regions", [row for regions in (10, 1000) for row in beside_peers(16, regions)])
    print()
    with tempfile.TemporaryDirectory() as folder:
        compiled(folder, 16, 3)  # compiles whatever all models share
        rows = [compiled(folder, *sizes) for sizes in ((16, 10), (16, 100), (16, 500))]
    print_table(["elements", "module", "`compile`", "going native"], rows)
