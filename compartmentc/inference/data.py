"""Reads the observed columns of a file or a frame."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compartmentc.diagnostics import Diagnostic, Fault, shortened, warn
from compartmentc.formats.cells import Row, grid_of_columns
from compartmentc.formats.table import DataTable, ReadOptions, is_missing, without_total
from compartmentc.inference.families import FAMILIES
from compartmentc.ir.expressions import Array
from compartmentc.ir.statistics import Observation
from compartmentc.ir.system import System


class Series(NamedTuple):
    """`rows` are the places among the data's times at which there is a value.

    `since` is the time at which each value's interval starts. It is one of the data's times, or the start of the run.
    """

    observation: Observation
    rows: Any
    values: Array
    cells: Row
    since: Array

    @property
    def kind(self) -> str:
        return self.observation.distribution.kind

    def counts(self, tally: str) -> bool:
        return any(kind == tally for _, (kind, _) in self.observation.tallies)


class Data(NamedTuple):
    """`times` rise, and include the rows that are empty."""

    name: str
    times: Array
    series: list[Series]
    reading: ReadOptions
    time_header: str
    path: Path

    def place(self, series: Series, k: int) -> str:
        return f"{self.name}, row {series.cells[k].row}, column {series.cells[k].column}"


def read_data(given: Any, options: ReadOptions, system: System, start: float) -> Data:
    if given is None:
        if not system.sources:
            raise Fault("E501", "the fit has no data", hint='give it a file, or add `data "cases.csv"` to the spec')
        if len(system.sources) > 1:
            raise Fault("E202", "a fit reads one file", system.sources[1].span)
        given = system.sources[0].folder / system.sources[0].path
    table = _table(given, options.checked())
    found = []
    for observation in system.observations:
        try:
            found.append(table.column(observation.column))
        except Fault as fault:
            raise Fault(
                fault.diagnostic.code, fault.diagnostic.message, observation.span, fault.diagnostic.hint
            ) from None
    header, body, _ = found[0]
    if any(other is not header for other, _, _ in found):
        raise Fault("E403", f"the observed columns of {table.name} are not headed in one row")
    body, places = without_total(body), [place for _, _, place in found]
    times, time_cells = table.times(header, body, places, system.clock)
    order = table.in_order_of_time(range(len(body)), times, time_cells)
    if times[order[0]] < start:
        cell = time_cells[order[0]]
        problem = f"`{cell.text}` comes before the start of the run, at {system.clock.describe(start)}"
        raise table.fault_at(cell, problem, "start earlier, with `start` or the date after `from`", "E602")
    if times[order[-1]] == start:
        raise Fault("E602", f"{table.name} has no row after the start of the run")
    pairs = zip(system.observations, places, strict=True)
    since = np.append(start, np.array(times)[order[:-1]])
    series = [_series(table, observation, [body[r][place] for r in order], since) for observation, place in pairs]
    time_header = next((cell.text for cell in header or () if cell.column == time_cells[0].column), "")
    data = Data(table.name, np.array(times)[order], series, options, time_header, table.path)
    _warn_of_a_long_first_interval(data, start)
    return data


def _table(given: Any, options: ReadOptions) -> DataTable:
    if isinstance(given, str | os.PathLike):
        return DataTable(Path(given), options)
    if not hasattr(given, "items"):
        raise Fault(
            "E501", f"the data must be a path, a DataFrame or columns by name, not {shortened(repr(given), 40)}"
        )
    if hasattr(given, "to_frame"):
        given = given.to_frame()
    if hasattr(given, "index") and (any(given.index.names) or given.index.dtype.kind == "M"):
        given = given.reset_index(drop=given.index.name in given.columns)
    return DataTable(Path("the data"), options, grid=grid_of_columns(given.items()))


def _series(table: DataTable, observation: Observation, column: Row, since: Array) -> Series:
    rows, kind = [r for r, cell in enumerate(column) if not is_missing(cell)], observation.distribution.kind
    if not rows:
        raise Fault("E401", f"the column `{observation.column}` of {table.name} holds no numbers", observation.span)
    cells = [column[r] for r in rows]
    values = table.numbers(cells)
    for cell, value in zip(cells, values, strict=True):
        problem = hint = ""
        if FAMILIES[kind].is_for_counts and (value < 0 or value % 1):
            problem = f"is {'negative' if value < 0 else 'not a whole number'}, but `{kind}` is for counts"
            hint = "correct it or leave the cell empty; for measurements or averages, use `normal`"
        elif kind == "lognormal" and value <= 0:
            problem, hint = "is not above 0, as `lognormal` needs", "for counts, use `negative_binomial`"
        if problem:
            found = table.fault_at(cell, f"`{cell.text}` {problem}").diagnostic
            raise Fault("E602", found.message, observation.span, hint)
    return Series(observation, np.array(rows), np.array(values), cells, since[rows])


def _warn_of_a_long_first_interval(data: Data, start: float) -> None:
    first, usual = data.times[0] - start, np.diff(data.times).max(initial=0.0)
    for series in data.series:
        if series.counts("incidence") and series.rows[0] == 0 and 0 < 1.5 * usual < first:
            message = (
                f"this counts all since the start, over a time of {first:g}, and no later row covers over {usual:g}"
            )
            hint = "if it counts less, put a row with an empty cell before it, at the time when counting began"
            warn(Diagnostic("W605", f"{data.place(series, 0)}: {message}", series.observation.span, hint))
