"""Gives the rows of a table in order of time, whatever its layout."""

from collections.abc import Sequence
from typing import NamedTuple

from compartmentc.diagnostics import Fault
from compartmentc.formats.arrays import _labelled
from compartmentc.formats.cells import Cell, Row
from compartmentc.formats.table import DataTable, folded, without_total
from compartmentc.ir.clock import Clock
from compartmentc.ir.groups import Group


class TimedRow(NamedTuple):
    """`cells` has a cell for each wanted column: test it with `is_missing`, and read it with `DataTable.numbers`.

    `elements` has the position in each group. A row that `is_before` the option `from` is not to be fitted: it only
    gives the start of the first interval, and the value that a running total had there.
    """

    time: float
    time_cell: Cell
    elements: tuple[int, ...]
    cells: Row
    is_before: bool = False


class TimedRows(NamedTuple):
    rows: list[TimedRow]
    time_header: str


def has_column(table: DataTable, name: str) -> bool:
    """Whether `timed_rows` can give this column. A wide table has `value`, and a list of cases has `count`."""
    return any(folded(cell.text) == folded(name) for row in table.rows for cell in row)


def timed_rows(
    table: DataTable, columns: Sequence[str | int], clock: Clock, groups: Sequence[Group] = (), start: float = 0.0
) -> TimedRows:
    """The rows that the table's options keep, sorted by time, then by element, then as in the file.

    Each of `groups` has its labels in the column of its name. Two rows have the same time and elements only with
    `repeats = "replicates"`. For each combination of elements, the rows at the last time before `from` come too,
    marked `is_before`; they may lie before `start`. Rows whose cells are missing are kept. There is always a row
    that is not `is_before`. `start` is the start of the run, from which the option `count` lays out its intervals.
    """
    found = [table.column(name) for name in [*columns, *(group.name for group in groups)]]
    header, body, _ = found[0]
    if any(other is not header for other, _, _ in found):
        raise Fault("E403", f"the observed columns of {table.name} are not headed in one row")
    body, places = without_total(body), [place for _, _, place in found]
    times, cells = table.times(header, body, places, clock)
    labels = [
        _labelled(table, [row[k] for row in body], g) for k, g in zip(places[len(columns) :], groups, strict=True)
    ]
    rows = [
        TimedRow(times[r], cells[r], tuple(each[r] for each in labels), [row[k] for k in places[: len(columns)]])
        for r, row in enumerate(body)
    ]
    if table.options.repeats != "replicates":
        for elements in {row.elements for row in rows}:
            table.in_order_of_time((r for r, row in enumerate(rows) if row.elements == elements), times, cells)
    rows.sort(key=lambda row: (row.time, row.elements))
    return TimedRows(rows, next((cell.text for cell in header or () if cell.column == cells[0].column), ""))
