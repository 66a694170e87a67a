"""Methods side by side, as a table and as a plot."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from compartmentc.analysis.comparison import Compared, Score, errors, own_states
from compartmentc.analysis.simplifications import noise_at_its_mean
from compartmentc.diagnostics import aligned, shortened
from compartmentc.formats.csv_output import Destination, text_writer, write_csv
from compartmentc.formats.html import Paragraph, Table, fragment
from compartmentc.simulation import marks, plots
from compartmentc.simulation.columns import Columns, time_columns, usual_summary
from compartmentc.simulation.figure_options import FigureOptions, File, look_from
from compartmentc.simulation.result import Result
from compartmentc.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FINAL_COLUMNS = 4
_MOST_MARKED_ROWS = 60
_MARKERS = "os^Dv<>"


class Comparison:
    """`str()` gives the table. `scores` has a row for each method, and `results` its run on the common grid."""

    def __init__(self, compared: Compared) -> None:
        self._compared = compared
        self._spec = compared.reference.simulator.spec
        self.scores: list[Score] = compared.scores
        self.results = {name: Result(run) for name, run in compared.runs.items()}
        self.reference = Result(compared.reference)

    def _rows(self) -> list[list[str]]:
        task, names = (
            self._compared.reference.task,
            [each.text for each in usual_summary(self._spec.system)[:_MOST_FINAL_COLUMNS]],
        )

        def finals(result: Result) -> list[str]:
            return [f"{result[name][-1].sum():.7g}" for name in names]

        rows = [
            ["method", *(f"{name}({task.until:g})" for name in names), "largest error", "evaluations", "observed order"]
        ]
        for method, error, evaluations, order in (
            (s.method, s.error, s.evaluations, s.order) for s in self.scores if not s.failure
        ):
            rows.append(
                [
                    method,
                    *finals(self.results[method]),
                    f"{error:.3g}",
                    f"{evaluations:,}",
                    "-" if order is None else f"{order:.1f}",
                ]
            )
        return [*rows, ["reference", *finals(self.reference), "", "", ""]]

    def _notes(self) -> list[str]:
        failures = [f"{score.method} failed: {score.failure}" for score in self.scores if score.failure]
        return [*failures, *filter(None, [noise_at_its_mean(self._spec.system)])]

    def _repr_html_(self) -> str:
        return fragment([Table(self._rows()), *map(Paragraph, self._notes())])

    def __repr__(self) -> str:
        task, notes = self._compared.reference.task, self._notes()
        unit = f" {self._spec.system.clock.unit}" if self._spec.system.clock.unit else ""
        heading = [
            shortened(self._spec.title),
            f"t = {task.start:g} to {task.until:g}{unit}, with dt = {self._compared.dt:.6g}",
            "",
        ]
        return "\n".join([*heading, *aligned(self._rows()), *([""] if notes else []), *notes])

    def to_csv(self, file: Destination, columns: Columns = None) -> None:
        """Write the table of steps: the time, and then each compartment or column by each method and the reference."""
        tables = {
            name: result._table(columns) for name, result in {**self.results, "reference": self.reference}.items()
        }
        times = time_columns(self._spec.system.clock, self.reference.t)
        by_method = [
            (f"{table[k][0]} {method}", table[k][1])
            for k in range(len(times), len(tables["reference"]))
            for method, table in tables.items()
        ]
        with text_writer(file) as text:
            write_csv(text, [*times, *by_method])

    def plot(self, column: str | None = None, *, file: File = None, **options: Unpack[FigureOptions]) -> "Figure":
        """One quantity by each method, over their errors. By default it is the one that rises and falls most."""
        reference, clock = self._compared.reference, self._spec.system.clock
        look = look_from(options, reference.simulator, file=file)
        column = column or max((each.text for each in usual_summary(self._spec.system)), key=self._rise_and_fall)
        above = plots.new_axes(file is not None, (7.5, 6.4))
        figure: Figure = above.figure
        cells = figure.add_gridspec(2, height_ratios=(3, 2))
        above.set_subplotspec(cells[0])
        below = figure.add_subplot(cells[1], sharex=above)
        task = reference.task
        smooth = task._replace(times=np.linspace(task.start, task.until, 600))
        fine = Result(Trajectory(reference.simulator, reference.simulator.plan_for(smooth), reference.start))
        above.plot(fine.t, _total(fine, column), color="0.75", linewidth=5, label="reference")
        for k, name in enumerate(score.method for score in self.scores):
            if (run := self._compared.runs.get(name)) is None:
                above.plot([], [], linestyle="", label=f"{name} failed")
                continue
            style: dict[str, Any] = {"color": plots.COLOURS[k % 7], "linewidth": 1.3, "label": name, "markersize": 4.5}
            style.update(
                marker=_MARKERS[k % 7],
                fillstyle="none",
                markevery=max(1, len(task.times) // 12) if len(task.times) > _MOST_MARKED_ROWS else 1,
            )
            above.plot(task.times, _total(self.results[name], column), **style)
            error = errors(run, reference)
            below.plot(task.times, np.where(error > 0, error, np.nan), **style)
        if look.marks_peaks:
            marks.mark_peaks(above, clock, [("0.75", fine.peaks(column))])
        marks.mark_onsets(above, look, fine._trajectory)
        if any(score.error for score in self.scores):
            below.set_yscale("log")
        title = f"{plots.plain(self._spec.title, 55)}, dt = {self._compared.dt:.4g}"
        plots.finish(
            above, title, "", plots.quantity_label(column, self._spec.system, np.abs(own_states(reference)).max())
        )
        plots.finish(below, "", plots.time_label(clock), "largest error in any state", has_legend=False)
        look.finish([above], file, under=[below])
        return figure

    def _rise_and_fall(self, name: str) -> tuple[float, float]:
        """Where nothing peaks, what rises most is of most interest."""
        values = _total(self.reference, name)
        return float(values.max() - max(values[0], values[-1])), float(values[-1] - values[0])


def _total(result: Result, expression: str) -> np.ndarray:
    return np.asarray(result[expression].reshape(len(result.t), -1).sum(axis=1))
