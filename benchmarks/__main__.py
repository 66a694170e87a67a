import importlib
import os
import platform
import sys

NAMES = (
    "one_solve",
    "sweeps",
    "million_runs",
    "groups",
    "stochastic",
    "fitting",
    "coverage",
    "explorer",
    "cold_start",
    "large_specs",
    "analysis",
    "sbml",
)

unknown = set(sys.argv[1:]) - set(NAMES)
if unknown:
    sys.exit(f"usage: python -m benchmarks [{' | '.join(NAMES)}]...")
print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
for name in sys.argv[1:] or NAMES:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n## {name}: {module.__doc__}\n")
    module.main()
