"""Real models at default settings, against libRoadRunner's quickest CVODE method at `rtol` 1e-8."""

from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import compartmentc
from benchmarks.cvode import Cvode
from benchmarks.measuring import (
    RIGHT,
    error_of,
    median_seconds,
    peer_cells,
    print_peers,
    ratio_cells,
    require_within,
    warmed,
)

_HERE = Path(__file__).parent
# Examples that leave the method to `auto`, and differ in kind.
_EXAMPLES = (
    "age_seir",
    "hethcote",
    "lockdown",
    "metapopulation",
    "predator_prey",
    "school_fit",
    "seasonal_measles",
    "seir",
)
PARTS = {file.stem: file for file in sorted((_HERE).glob("*.epi"))} | {
    name: _HERE.parents[1] / "specs" / f"{name}.epi" for name in _EXAMPLES
}
MEAN_TARGET, WORST_TARGET = 10, 2


def measured(name: str) -> tuple[list[str], float | None]:
    """A row of the table, and the speed-up if the peer has a right answer."""
    model = compartmentc.load(PARTS[name])
    result = warmed(model.simulate)
    title = f"{name} ({result.method}{'' if result.engine == 'native' else ', NOT NATIVE'})"
    peer = Cvode(model, result.t)
    reference = peer.reference()
    totals = np.column_stack([result[each].reshape(len(result.t), -1).sum(axis=1) for each in model.compartments])
    our_error = error_of(totals, reference)
    require_within(RIGHT, our_error, f"our answer for {name}")
    settings = peer.best(reference, our_error)
    if settings is None:
        return [title, "no right answer", "", "", "", f"{our_error:.1e}", "", ""], None
    error = error_of(peer.totals(peer.solve(settings)), reference)
    theirs, ours = median_seconds([partial(peer.solve, settings), model.simulate], rounds=7, budget=1)
    return [title, str(settings), *peer_cells(theirs, error, ours, our_error, WORST_TARGET)], theirs / ours


def main(*names: str) -> None:
    results = {name: measured(name) for name in names or PARTS}
    print_peers("spec (our method)", [row for row, _ in results.values()])
    if ratios := {name: ratio for name, (_, ratio) in results.items() if ratio is not None}:
        worst, best = min(ratios, key=ratios.__getitem__), max(ratios, key=ratios.__getitem__)
        print(f"\ngeometric mean of {len(ratios)}:", *ratio_cells(geometric_mean(ratios.values()), MEAN_TARGET))
        print(f"worst, {worst}:", *ratio_cells(ratios[worst], WORST_TARGET))
        print(f"best, {best}:", ratio_cells(ratios[best])[0])
