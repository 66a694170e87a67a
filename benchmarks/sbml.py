"""Conformance of SBML import and export, on the data under COMPARTMENTC_DATA."""

import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import compartmentc
from benchmarks import sbml_cases as cases

ROOT = Path(__file__).parent.parent
RUNS, SEED = 10_000, 1
AGREEMENT = 1e-5


def semantic(folder):
    outcomes = {each.name: cases.semantic_outcome(cases.Case(each)) for each in sorted(folder.iterdir())}
    counts = Counter(outcomes.values())
    tally = ", ".join(f"{counts[kind]} {kind}" for kind in ("right", "refused", "failed", "wrong"))
    print(f"{folder.name}: {len(outcomes)} cases: {tally}")
    return [f"{folder.name}/{name} {outcome}" for name, outcome in outcomes.items() if outcome in ("failed", "wrong")]


def stochastic(folder):
    misses = {each.name: cases.stochastic_misses(cases.Case(each), RUNS, SEED) for each in sorted(folder.iterdir())}
    as_written, passing = sum(m.passes_as_written for m in misses.values()), sum(m.passes for m in misses.values())
    print(f"stochastic: {len(misses)} cases: {as_written} pass as written, {passing} with kurtosis allowed for")
    for name, each in misses.items():
        if not each.passes_as_written:
            print(f"  {name}: {each}")
    return [f"stochastic/{name} misses" for name, each in misses.items() if not each.passes]


def agreement(title, gaps):
    faults = [f"{title}: {name} is off by {gap:.1e}" for name, gap in gaps.items() if not gap <= AGREEMENT]
    print(
        f"{title}: {len(gaps) - len(faults)} of {len(gaps)} agree, the worst to {max(gaps.values()):.0e} of its range"
    )
    return faults


def own_specs():
    with tempfile.TemporaryDirectory() as folder:
        specs = cases.exportable(ROOT / "specs")
        trips = {each.stem: cases.round_trip(compartmentc.load(each), Path(folder, "model.xml")) for each in specs}
    invalid = [f"specs: {name} is not valid SBML" for name, trip in trips.items() if trip.errors]
    print(f"specs exported: {len(trips) - len(invalid)} of {len(trips)} pass libSBML's consistency check")
    there = {name: trip.gap_in_roadrunner for name, trip in trips.items() if trip.gap_in_roadrunner is not None}
    return [
        *invalid,
        *agreement("specs in libRoadRunner", there),
        *agreement("specs imported back", {name: trip.gap_when_imported for name, trip in trips.items()}),
    ]


def main():
    data = Path(os.environ.get("COMPARTMENTC_DATA", ROOT.parent / "shared" / "data"), "sbml")
    faults = own_specs()
    if data.is_dir():
        faults += semantic(data / "semantic") + semantic(data / "unsupported")
        published = sorted((data / "biomodels").glob("*.xml"))
        faults += agreement("biomodels", {file.stem: cases.published_gap(file) for file in published})
        faults += stochastic(data / "stochastic")
    else:
        print("the public suites are left out: COMPARTMENTC_DATA has no folder `sbml`")
    if faults:
        sys.exit("\n".join(faults))
