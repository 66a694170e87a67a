"""Runs one case of the SBML Test Suite, or one model beside libRoadRunner. The tests use these too."""

import re
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

import compartmentc
from compartmentc.ir.text import RESERVED_WORDS

MISSES_BY_CHANCE = 2


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", compartmentc.ModelWarning)
        return function(*arguments, **keywords)


def name_of(identifier):
    return identifier + "_" * (identifier in RESERVED_WORDS)


class Case:
    def __init__(self, folder: Path):
        self.name = folder.name
        self.file = max(folder.glob(f"{self.name}-sbml-*.xml"))
        lines = (folder / f"{self.name}-settings.txt").read_text().splitlines()
        self.settings = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
        header, *rows = (folder / f"{self.name}-results.csv").read_text().strip().splitlines()
        values = np.array([[float(cell) for cell in row.split(",")] for row in rows])
        self.expected = dict(zip((name.strip() for name in header.split(",")[1:]), values.T[1:], strict=True))

    def listed(self, key):
        return re.findall(r"\w+", self.settings.get(key, ""))

    def times(self):
        start = float(self.settings["start"])
        return np.linspace(start, start + float(self.settings["duration"]), int(self.settings["steps"]) + 1)

    def columns(self):
        """The expression for each wanted id. A species is wanted as an amount or as a concentration."""
        import libsbml

        document = libsbml.readSBMLFromFile(str(self.file))
        model, columns = document.getModel(), {}
        for identifier in self.listed("variables"):
            columns[identifier] = name_of(identifier)
            if species := model.getSpecies(identifier):
                compartment = model.getCompartment(species.getCompartment())
                is_point = compartment.getSpatialDimensionsAsDouble() == 0
                is_amount = species.getHasOnlySubstanceUnits() or is_point
                if identifier in self.listed("amount") and not is_amount:
                    columns[identifier] += f"*{name_of(compartment.getId())}"
                elif identifier in self.listed("concentration") and is_amount and not is_point:
                    columns[identifier] += f"/{name_of(compartment.getId())}"
        return columns


def semantic_outcome(case):
    """`right`, `refused` at import, `failed` with an error in the run, or `wrong`."""
    try:
        model = quietly(compartmentc.import_sbml, case.file)
    except compartmentc.SpecError:
        return "refused"
    try:
        result = quietly(model.simulate, start=0, times=case.times())
    except compartmentc.CompartmentcError:
        return "failed"
    tolerances = {"rtol": float(case.settings["relative"]), "atol": float(case.settings["absolute"])}
    for identifier, column in case.columns().items():
        got = quietly(result.__getitem__, column)
        if not np.allclose(got, case.expected[identifier], equal_nan=True, **tolerances):
            return "wrong"
    return "right"


class Misses(NamedTuple):
    """How many points lie outside the suite's ranges, in the worst of a case's species.

    Its range for a variance takes the counts as normal. `beyond_kurtosis` has that range in true standard errors.
    """

    means: int
    variances: int
    beyond_kurtosis: int

    @property
    def passes_as_written(self):
        return self.means + self.variances <= MISSES_BY_CHANCE

    @property
    def passes(self):
        return self.passes_as_written or self.means + self.beyond_kurtosis <= MISSES_BY_CHANCE


def stochastic_misses(case, runs, seed):
    model = quietly(compartmentc.import_sbml, case.file)
    result = model.simulate(method="gillespie", runs=runs, seed=seed, times=case.times())
    found = []
    for identifier, column in case.columns().items():
        counts, mean, sd = result[column], case.expected[f"{identifier}-mean"], case.expected[f"{identifier}-sd"]
        if (counts != mean)[:, sd == 0].any():
            return Misses(len(mean), 0, 0)
        scores = (counts - mean)[:, sd > 0] / sd[sd > 0]
        z, excess = np.sqrt(runs) * scores.mean(axis=0), np.sqrt(runs) * (scores.var(axis=0, ddof=1) - 1)
        outside = abs(z) >= 3, abs(excess) >= 5 * np.sqrt(2), abs(excess) >= 5 * (scores**2).std(axis=0)
        found.append(Misses(*(int(each.sum()) for each in outside)))
    return max(found, key=lambda each: (not each.passes, each.means + each.variances))


def roadrunner_values(file, identifiers, times):
    """Each id with the value that it has in the model's formulas."""
    import libsbml
    import roadrunner

    document = libsbml.readSBMLFromFile(str(file))
    in_concentration = {s.getId() for s in document.getModel().getListOfSpecies() if not s.getHasOnlySubstanceUnits()}
    runner = roadrunner.RoadRunner(str(file))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-12, 1e-12
    runner.integrator.maximum_num_steps = 10**6
    selections = [f"[{each}]" if each in in_concentration else each for each in identifiers]
    return np.array(runner.simulate(times=list(times), selections=selections))


def worst_gap(got, wanted):
    """The largest difference in any column, as a share of that column's range, or of its size if it stays put."""
    ranges, sizes = np.ptp(wanted, axis=0), np.abs(wanted).max(axis=0)
    scales = np.where(ranges > 1e-9 * sizes, ranges, np.where(sizes > 0, sizes, 1.0))
    return float((np.abs(got - wanted) / scales).max())


def published_gap(file, until=200.0):
    """How far an imported model is from libRoadRunner, over its species and whatever has an assignment or rate rule."""
    import libsbml

    document = libsbml.readSBMLFromFile(str(file))
    sbml = document.getModel()
    ids = [each.getId() for each in sbml.getListOfSpecies()] + [each.getVariable() for each in sbml.getListOfRules()]
    # Off the whole days: at the very time of an event, a row shows the state after it here, and before it there.
    times = np.append(0, np.arange(0.25, until, 0.5))
    result = quietly(quietly(compartmentc.import_sbml, file).simulate, times=times)
    got = np.transpose([result[name_of(each)] for each in ids])
    return worst_gap(got, roadrunner_values(file, ids, times))


def exportable(folder):
    """The specs without an exact stay, which export refuses."""
    texts = {each: each.read_text(encoding="utf-8") for each in sorted(folder.glob("*.epi"))}
    return [each for each, text in texts.items() if not re.search(r"(?m)^[^#\n]*after exactly", text)]


class RoundTrip(NamedTuple):
    errors: list[str]
    gap_in_roadrunner: float | None  # None where it is not installed, or the model has a `delay`, which it lacks
    gap_when_imported: float


def round_trip(model, file, until=None):
    """Export a model to `file`, and compare each element of each state. Species are matched by SBML id or name."""
    import libsbml

    can_run = find_spec("roadrunner") and "symbols/delay" not in quietly(model.export, file)
    document = libsbml.readSBMLFromFile(str(file))
    document.checkConsistency()
    found = map(document.getError, range(document.getNumErrors()))
    errors = [each.getMessage() for each in found if each.isError() or each.isFatal()]
    span = quietly(model.simulate, until=until, method="auto").t
    times = np.append(span[0], span[0] + (np.arange(200) + 0.5**0.5) * (span[-1] - span[0]) / 200)
    names = model.compartments + model.variables
    frame = quietly(model.simulate, times=times, method="auto", rtol=1e-10).to_pandas(names)
    headers = [header for header in frame.columns if header.partition("[")[0] in names]
    elements = [*document.getModel().getListOfSpecies(), *document.getModel().getListOfParameters()]
    id_of = {key: each.getId() for each in elements for key in (each.getName(), each.getId())}
    ids, ours = [id_of[header] for header in headers], frame[headers].to_numpy()
    again = quietly(quietly(compartmentc.import_sbml, file).simulate, times=times, method="auto", rtol=1e-10)
    return RoundTrip(
        errors,
        worst_gap(roadrunner_values(file, ids, times), ours) if can_run else None,
        worst_gap(np.transpose([again[name_of(each)] for each in ids]), ours),
    )
