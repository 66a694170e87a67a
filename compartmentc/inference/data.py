"""Finds the observed columns in the files of a fit, or in a frame, and puts them on one list of times."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compartmentc.diagnostics import Diagnostic, Fault, Note, OptionError, Span, did_you_mean, listed, shortened, warn
from compartmentc.formats.cells import grid_of_columns
from compartmentc.formats.series import TimedRow, has_column, timed_rows
from compartmentc.formats.table import TIME_OPTIONS, DataTable, ReadOptions
from compartmentc.inference.counting import counting_warnings, dated_by_starts
from compartmentc.inference.series import Column, Series, column_of
from compartmentc.ir.clock import Clock
from compartmentc.ir.data import DataSource
from compartmentc.ir.expressions import Array
from compartmentc.ir.groups import Group
from compartmentc.ir.statistics import Observation
from compartmentc.ir.system import System
from compartmentc.simulation.options import time_given
from compartmentc.simulation.simulator import Simulator

__all__ = ["Data", "Series", "read_data", "read_options"]


class Data(NamedTuple):
    """`times` rise, and include the rows that are empty. An element that has no values has no series.

    `reading` has the options that the fit was given, and `path` is that of its first file.
    """

    name: str
    times: Array
    series: list[Series]
    reading: ReadOptions
    time_header: str
    path: Path

    def place(self, series: Series, k: int) -> str:
        return f"{series.file}, row {series.cells[k].row}, column {series.cells[k].column}"


class _File(NamedTuple):
    """`span` is the `data` line, if there is one."""

    table: DataTable
    span: Span | None


class _Part(NamedTuple):
    """What one reading of a file gives."""

    columns: list[Column]
    times: Array
    time_header: str


def read_options(simulator: Simulator, given: Mapping[str, Any]) -> ReadOptions:
    """From the flags or the keywords of a fit, under the names that a `data` line gives them."""
    options: dict[str, Any] = {}
    for name, value in ((name, value) for name, value in given.items() if value is not None):
        if name in TIME_OPTIONS:
            value = time_given(simulator.spec.system, simulator.reader, name, value)
            if not np.isfinite(value):
                raise OptionError(Diagnostic("E501", f"`{name}` must be a finite number, not {value}"))
        elif not isinstance(value, str):
            hint = 'write it like "state=Ohio; sex=f"' * (name == "where")
            raise OptionError(Diagnostic("E501", f"`{name}` must be text, not {shortened(repr(value), 40)}", hint=hint))
        options[TIME_OPTIONS.get(name, name)] = value
    return ReadOptions(**options)


def read_data(given: Any, options: ReadOptions, system: System, start: float) -> Data:
    """`given` and `options` replace the file and the options of the spec."""
    files = _files(given, options.checked(), system.sources)
    file_of: dict[str, _File] = {}
    alike: dict[tuple[_File, tuple[Group, ...]], list[Observation]] = defaultdict(list)
    for observation in system.observations:
        header, groups = observation.measure.header, tuple(group for group, _ in observation.measure.element)
        file_of[header] = file_of.get(header) or _file_with(observation, files)
        alike[file_of[header], groups].append(observation)
    parts = [_read(file, groups, each, system.clock, start) for (file, groups), each in alike.items()]
    columns = {column.observation.column: column for part in parts for column in part.columns}
    starts = [each.since[each.since > start] for each in columns.values() if each.observation.tallies]
    times = np.unique(np.concatenate([*(part.times for part in parts), *starts]))
    series = [columns[each.column].among(times, start) for each in system.observations if each.column in columns]
    tables = [file.table for file in dict.fromkeys(file_of.values())]
    name, headers = listed(dict.fromkeys(table.name for table in tables)), {part.time_header for part in parts}
    return Data(name, times, series, options, headers.pop() if len(headers) == 1 else "", tables[0].path)


@contextmanager
def _pointing_at(span: Span | None) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        found = fault.diagnostic
        raise Fault(found.code, found.message, found.span or span, found.hint) from None


def _files(given: Any, options: ReadOptions, sources: Sequence[DataSource]) -> list[_File]:
    if given is None and not sources:
        raise Fault("E501", "the fit has no data", hint='give it a file, or add `data "cases.csv"` to the spec')
    if given is not None and len(sources) > 1:
        message = f"the spec has {len(sources)} `data` lines, so it is not clear which of them the given data replace"
        raise Fault("E501", message, hint="name the file in its `data` line, and give the fit none")
    changes = {name: value for name, value in options._asdict().items() if value is not None}
    files = []
    for source in sources:
        with _pointing_at(source.span):
            own = ReadOptions(**dict(source.options) | changes).checked()
            files.append(_File(_table(_path(source) if given is None else given, own), source.span))
    return files or [_File(_table(given, options), None)]


def _path(source: DataSource) -> Path:
    """A spec from Windows finds its file elsewhere too."""
    path = source.folder / source.path
    return path if path.exists() else source.folder / source.path.replace("\\", "/")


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


def _file_with(observation: Observation, files: list[_File]) -> _File:
    header = observation.measure.header
    having = [file for file in files if len(files) == 1 or has_column(file.table, header)]
    if not having:
        headers = [cell.text for file in files for cell in file.table.header_and_body()[0] or () if not cell.is_value]
        message = f"there is no column `{header}` in {listed((file.table.name for file in files), 'or')}"
        raise Fault("E403", message, observation.span, did_you_mean(header, headers) or f"they have {listed(headers)}")
    if len(having) > 1:
        message = f"{listed(file.table.name for file in having)} each have a column `{header}`"
        notes = tuple(Note(file.span, "one of them") for file in having if file.span)
        raise Fault("E402", message, observation.span, "rename the column in the file that is not meant", notes)
    return having[0]


def _read(file: _File, groups: tuple[Group, ...], observations: list[Observation], clock: Clock, start: float) -> _Part:
    table, headers = file.table, list(dict.fromkeys(each.measure.header for each in observations))
    lacking = {header for header in headers if not has_column(table, header)}
    with _pointing_at(next((each.span for each in observations if each.measure.header in lacking), file.span)):
        rows, time_header = timed_rows(table, headers, clock, groups, start)
        times = _times_within_the_run(table, [row for row in rows if not row.is_before], clock, start)
        rows_of: dict[tuple[int, ...], list[TimedRow]] = defaultdict(list)
        for row in rows:
            rows_of[row.elements].append(row)
        columns = []
        for each in observations:
            own = rows_of[tuple(k for _, k in each.measure.element)]
            columns.append(column_of(table, each, own, headers.index(each.measure.header), start))
    columns = [column for column in columns if len(column.values)]
    spans = {column.observation.span for column in columns}
    if empty := next((each for each in observations if each.span not in spans), None):
        problem = "has no rise from one row to the next" if empty.measure.is_new else "holds no numbers"
        raise Fault("E401", f"the column `{empty.measure.header}` of {table.name} {problem}", empty.span)
    warnings = [each for column in columns for each in counting_warnings(column, times, start, clock)]
    warnings += [each for column in columns for each in dated_by_starts(column, time_header, clock)]
    # The elements of one `observe` tend to share a fault, and the first stands for them all.
    for diagnostic in reversed({(each.span, each.hint): each for each in reversed(warnings)}.values()):
        warn(diagnostic)
    return _Part(columns, times, time_header)


def _times_within_the_run(table: DataTable, rows: list[TimedRow], clock: Clock, start: float) -> Array:
    if rows[0].time < start:
        cell = rows[0].time_cell
        problem = f"`{cell.text}` comes before the start of the run, at {clock.describe(start)}"
        hint = "start earlier, with `start`" + " or the date in the `time` line" * bool(clock.origin)
        moment = clock.moment_of(start)
        hint += (
            f", or leave such rows out with `from = {moment.date() if moment and not moment.hour else f'{start:g}'}`"
        )
        raise table.fault_at(cell, problem, hint, "E602")
    if rows[-1].time == start:
        raise Fault("E602", f"{table.name} has no row after the start of the run")
    return np.unique([row.time for row in rows])
