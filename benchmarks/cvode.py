"""A model exported to libRoadRunner, and the search for the best settings of its CVODE."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import libsbml
import numpy as np
import roadrunner

import compartmentc
from benchmarks.measuring import RIGHT, WrongAnswerError, error_of, quickest
from benchmarks.sbml_cases import quietly

RTOL = 1e-8
# libRoadRunner multiplies its absolute tolerance by each state's initial value, unless that is 0.
ATOLS = (1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14)
_DENSE = {"linear_solver": "dense", "jacobian": "difference_quotient"}
METHODS = {
    "Adams": {"stiff": False},
    "BDF, dense": {"stiff": True, **_DENSE},
    "BDF, sparse": {"stiff": True, "jacobian": "sparse_difference_quotient", "linear_solver": "klu"},
}
# We do not hold the peer to a smaller error than this, even if ours is.
CLOSE_ENOUGH = RIGHT / 10


class Settings(NamedTuple):
    method: str
    atol: float
    rtol: float = RTOL

    def __str__(self) -> str:
        return f"{self.method}, atol {self.atol:.0e}"


class Cvode:
    def __init__(self, model: compartmentc.Model, times: Any) -> None:
        # A solve that fails raises an error too.
        roadrunner.Logger.disableLogging()
        text = quietly(model.export)
        document = libsbml.readSBMLFromString(text)
        species = document.getModel().getListOfSpecies()
        # The name of an ungrouped species is its label, and that of any other its column's header.
        headers = [each.getId() if each.getId() in model.compartments else each.getName() for each in species]
        owners = [header.partition("[")[0].split()[0] for header in headers]
        self._membership = np.equal.outer(owners, model.compartments).astype(float)
        self._times, self._settings = list(times), None
        self._is_even = np.allclose(np.diff(times), times[1] - times[0], rtol=1e-9, atol=0)
        self._runner = roadrunner.RoadRunner(text)
        self._runner.timeCourseSelections = [each.getId() for each in species]

    def solve(self, settings: Settings, values: dict[str, float] | None = None, rows: int | None = None) -> Any:
        """All species at the times, or at the first `rows` of them."""
        runner, times = self._runner, self._times
        runner.resetAll()
        if settings != self._settings:
            tolerances = {"relative_tolerance": settings.rtol, "absolute_tolerance": settings.atol}
            for name, value in (METHODS[settings.method] | tolerances).items():
                runner.integrator.setValue(name, value)
            self._settings = settings
        for name, value in (values or {}).items():
            runner.model[name] = value
        if self._is_even and rows is None:
            return runner.simulate(times[0], times[-1], len(times))
        return runner.simulate(times=times[:rows])

    def totals(self, rows: Any) -> Any:
        """Each compartment, added up over its groups and stages."""
        return np.asarray(rows) @ self._membership

    def reference(self) -> Any:
        """Totals at `rtol` 1e-12, with the smallest `atol` at which CVODE gets past the model's corners."""
        for atol in (1e-16, *reversed(ATOLS)):
            if (rows := self._attempt(Settings("Adams", atol, 1e-12))) is not None:
                return self.totals(rows)
        raise WrongAnswerError("libRoadRunner gives no reference")

    def best(self, reference: Any, our_error: float) -> Settings | None:
        """The quickest settings at `rtol` 1e-8 with a right answer, if there are any.

        Each method gets the loosest `atol` at which it is as accurate as we are, or close enough. If `rtol` keeps it
        from that, it gets the loosest that is within twice its least error.
        """
        jobs: dict[str, Callable[[], Any]] = {}
        candidates, least_seconds = {}, np.inf
        for method in METHODS:
            if self._is_slower(Settings(method, ATOLS[0]), 2 * least_seconds):
                continue
            errors, seconds, enough = {}, {}, max(our_error, CLOSE_ENOUGH)
            for settings in (Settings(method, atol) for atol in ATOLS):
                start = time.process_time()
                if (rows := self._attempt(settings)) is None:
                    continue
                seconds[settings] = time.process_time() - start
                if (error := error_of(self.totals(rows), reference)) <= RIGHT:
                    errors[settings] = error
                if error <= enough:
                    break
            if errors:
                settings = next(each for each in errors if errors[each] <= max(enough, 2 * min(errors.values())))
                candidates[str(settings)], jobs[str(settings)] = settings, partial(self.solve, settings)
                least_seconds = min(least_seconds, seconds[settings])
        return candidates[quickest(jobs)] if jobs else None

    def _attempt(self, settings: Settings, rows: int | None = None) -> Any:
        try:
            return self.solve(settings, rows=rows)
        except RuntimeError as error:
            if "CVODE" not in str(error):
                raise
            return None

    def _is_slower(self, settings: Settings, seconds: float) -> bool:
        """Whether the first rows alone take longer. BDF can take a hundred times as long as Adams on a large model."""
        rows = 2
        while seconds < np.inf and rows < len(self._times):
            start = time.process_time()
            self._attempt(settings, rows)
            if time.process_time() - start > seconds + 0.01:
                return True
            rows *= 4
        return False
