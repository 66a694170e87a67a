"""The whole `run` command on each spec of the corpus, from an empty cache, against a solve_ivp script."""

import json
from statistics import median

import numpy as np

import compartmentc
from benchmarks.cold_start import BASELINE, OURS, TARGET
from benchmarks.corpus import PARTS
from benchmarks.cvode import Cvode
from benchmarks.measuring import RIGHT, cold_usage, duration, print_table, ratio_cells, require_within


def error_at_end(name: str, printed: str) -> float:
    """The largest error of a compartment's final total, as a share of its largest value."""
    model, final = compartmentc.load(PARTS[name]), json.loads(printed)["final"]
    reference = Cvode(model, model.simulate().t).reference()
    ours = np.array([final[each] for each in model.compartments])
    return float((np.abs(ours - reference[-1]) / np.abs(reference).max(axis=0)).max())


def main(*names: str) -> None:
    """Each command follows a run of the script, and is timed once, or three times if specs are named."""
    cold_usage([*OURS, "check", str(PARTS["seir"])])  # so that Python's bytecode is there, as after an install
    rows, ratios = [], {}
    for name in names or PARTS:
        command = [*OURS, "run", str(PARTS[name]), "--json"]
        scripts, usages = zip(
            *[(cold_usage(BASELINE), cold_usage(command)) for _ in range(3 if names else 1)], strict=True
        )
        error = error_at_end(name, usages[0].printed)
        require_within(RIGHT, error, f"our answer for {name}")
        script, ours = (median(usage.seconds for usage in each) for each in (scripts, usages))
        ratios[name] = ours / script
        cells = [duration(script), duration(ours), f"{usages[0].megabytes:.0f} MB", f"{error:.1e}"]
        rows.append([name, *cells, *ratio_cells(ratios[name], at_most=TARGET)])
    print_table(["spec", "the script", "`run`", "memory", "error", "ratio", "target"], rows)
    worst, best = max(ratios, key=ratios.__getitem__), min(ratios, key=ratios.__getitem__)
    print(f"\nworst, {worst}:", *ratio_cells(ratios[worst], at_most=TARGET))
    print(f"best, {best}:", ratio_cells(ratios[best])[0])
