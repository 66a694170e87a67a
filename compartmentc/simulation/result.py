"""The outcome of a run, by name."""

import io
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from compartmentc.diagnostics import Diagnostic, OptionError, listed
from compartmentc.formats.csv_output import write_csv
from compartmentc.formats.extras import import_extra
from compartmentc.formats.files import atomic_writer
from compartmentc.ir.expressions import Array, Number
from compartmentc.ir.system import State
from compartmentc.language.outputs import Output
from compartmentc.simulation import plots
from compartmentc.simulation.columns import Columns, headers, read_columns, summed
from compartmentc.simulation.tracing import Peak
from compartmentc.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result:
    """One run of a model. `result["I"]`, or any other expression, gives its value in each row."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory = trajectory
        self._system = trajectory.simulator.spec.system

    @property
    def t(self) -> Array:
        """The time of each row."""
        return self._trajectory.task.times.copy()

    @property
    def method(self) -> str:
        """The method that finished the run. For `auto` it is `rk45`, or the stiff solver that took over."""
        return self._trajectory.method

    @property
    def engine(self) -> str:
        """`python` or `native`: what the run finished on."""
        return self._trajectory.engine

    def __repr__(self) -> str:
        task = self._trajectory.task
        names = listed((state.name for state in self._system.states), most=8)
        return (
            f"<Result: {names} in {len(task.times)} rows from t = {task.start:g} to {task.until:g}, by {self.method}>"
        )

    __iter__ = None  # else Python would iterate by asking for result[0]

    def __getitem__(self, expression: str) -> Array:
        """Rows by groups."""
        trajectory = self._trajectory
        state = self._system.definitions.get(expression) if isinstance(expression, str) else None
        if isinstance(state, State) and trajectory.simulator.program.stored(expression) is state:
            return trajectory.y[:, trajectory.simulator.program.place_of(expression)].reshape(-1, *state.shape).copy()
        return trajectory.values([self._output(expression)])[0]

    def _outputs(self, columns: Columns) -> list[Output]:
        return read_columns(self._system, self._trajectory.simulator.reader, columns)

    def _output(self, expression: str) -> Output:
        outputs = self._outputs([expression])
        if len(outputs) > 1:
            raise OptionError(
                Diagnostic("E501", f"`{expression}` is several expressions", hint="ask for one at a time")
            )
        return outputs[0]

    def peaks(self, expression: str) -> list[Peak]:
        """Every interior local maximum: on the grid for a fixed step, else located exactly. Groups are added up."""
        return self._trajectory.peaks(summed(self._output(expression)))

    def crossings(self, one: str | float, other: str | float = 0.0) -> list[float]:
        """The times at which one quantity passes the other. For a fixed step, the first grid point at or past each."""
        sides = [
            summed(self._output(side)) if isinstance(side, str) else Output(str(side), Number(float(side)), {})
            for side in (one, other)
        ]
        return self._trajectory.crossings(*sides)

    def _series(self, outputs: Sequence[Output]) -> list[tuple[str, Array]]:
        pairs = zip(outputs, self._trajectory.values(outputs), strict=True)
        return [
            each
            for output, values in pairs
            for each in zip(headers(output), values.reshape(len(values), -1).T, strict=True)
        ]

    def _table(self, columns: Columns) -> list[tuple[str, Any]]:
        t, clock = self.t, self._system.clock
        has_dates = clock.moment_of(t[0]) and clock.moment_of(t[-1])
        series = [each for each in self._series(self._outputs(columns)) if each[0] != "t"]
        return [("t", t), *([("date", clock.moments_of(t))] if has_dates else []), *series]

    def to_pandas(self, columns: Columns = None) -> Any:
        """A DataFrame with the columns of the CSV."""
        pandas = import_extra("pandas", "pandas", "to_pandas")
        names, values = zip(*self._table(columns), strict=True)
        return pandas.DataFrame(dict(enumerate(values))).set_axis(names, axis="columns")

    def to_csv(self, file: str | os.PathLike[str] | TextIO, columns: Columns = None) -> None:
        """Write `t`, the date if there is a calendar, and each compartment or the `columns`, at full precision."""
        names, values = zip(*self._table(columns), strict=True)
        cells = [np.datetime_as_string(each) if each.dtype.kind == "M" else each for each in values]
        if isinstance(file, str | os.PathLike):
            with atomic_writer(file) as raw, io.TextIOWrapper(raw, encoding="utf-8", newline="") as text:
                write_csv(text, names, cells)
        else:
            write_csv(file, names, cells)

    def plot(
        self,
        columns: Columns = None,
        *,
        log: bool = False,
        file: str | os.PathLike[str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot each compartment's total, or the `columns` with a line for each group, and save to `file` if given."""
        outputs = self._outputs(columns)
        series = dict(self._series(outputs if columns is not None else list(map(summed, outputs))))
        y_label = "value"
        if len(outputs) == 1:
            y_label = outputs[0].text
        elif {name for output in outputs for name in output.expr.names} <= {
            each.name for each in self._system.compartments
        }:
            y_label = plots.population_label(self._trajectory.y.max())
        axes: Axes = ax or plots.new_axes(is_for_a_file=file is not None)
        plots.draw(axes, self.t, series, self._system.clock, self._trajectory.simulator.spec.title, y_label, log)
        if file is not None:
            plots.save(axes, file)
        return axes
