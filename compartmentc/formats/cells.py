"""The cells of a table, held by column so that a text which comes in many rows is stored and read once."""

import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import count, islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartmentc.diagnostics import Fault
from compartmentc.formats.dates import is_date
from compartmentc.formats.numerals import is_numeral
from compartmentc.formats.periods import is_period

Content = str | int | float
Places = NDArray[np.integer[Any]]
_ROWS_AT_ONCE = 500
_MOST_CELLS = 200_000_000


class Cell(NamedTuple):
    """Row and column count from 1, as a spreadsheet shows them. `number` is set where the file stored a number."""

    text: str
    row: int
    column: int
    number: float | None = None

    @property
    def is_number(self) -> bool:
        return self.number is not None or is_numeral(self.text)

    @property
    def is_value(self) -> bool:
        return self.is_number or is_date(self.text) or is_period(self.text)


Row = list[Cell]


def _cell(content: Content, row: int, column: int) -> Cell:
    return Cell(content, row, column) if isinstance(content, str) else Cell(repr(content), row, column, float(content))


@dataclass(frozen=True, eq=False)
class Column:
    """Each cell is a code for one of `contents`, with its row and column in the file. Code 0 is the empty cell.

    A part of a column keeps the contents of the whole, which may show how its dates and numbers are written.
    """

    contents: list[Content]
    codes: Places
    rows: Places
    columns: Places

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, places: Any) -> "Column":
        return replace(self, codes=self.codes[places], rows=self.rows[places], columns=self.columns[places])

    def cell(self, place: Any) -> Cell:
        return _cell(self.contents[self.codes[place]], int(self.rows[place]), int(self.columns[place]))

    def cells(self) -> Row:
        contents = map(self.contents.__getitem__, self.codes.tolist())
        return list(map(_cell, contents, self.rows.tolist(), self.columns.tolist()))

    def distinct(self) -> tuple[Row, Places]:
        """The first cell with each content, in the order of the file, and which of these each row has."""
        _, firsts, which = np.unique(self.codes, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return self[firsts[order]].cells(), np.argsort(order)[which]

    def each(self, read: Callable[[Row], Sequence[Any]]) -> NDArray[Any]:
        """A value for each row, from a function that is given the distinct cells."""
        cells, which = self.distinct()
        return np.array(read(cells))[which]

    def holds(self, test: Callable[[Cell], bool]) -> NDArray[np.bool_]:
        return self.each(lambda cells: list(map(test, cells))).astype(bool)


class Grid(NamedTuple):
    """Columns of equal length, without the rows and columns that are empty."""

    columns: list[Column]
    separator: str

    @property
    def height(self) -> int:
        return len(self.columns[0])

    def row(self, place: int) -> Row:
        return [column.cell(place) for column in self.columns]

    def rows(self, most: int) -> Iterator[Row]:
        return map(self.row, range(min(most, self.height)))

    def part(self, places: Any) -> "Grid":
        return Grid([column[places] for column in self.columns], self.separator)


def grid_of_records(records: Iterable[Sequence[Content]], name: str, separator: str, first_row: int = 1) -> Grid:
    found: dict[int, tuple[dict[Content, int], array[int]]] = {}
    height, records = 0, iter(records)
    while batch := list(islice(records, _ROWS_AT_ONCE)):
        for number, contents in enumerate(zip_longest(*batch, fillvalue=""), 1):
            if number not in found:
                if contents.count("") == len(contents):
                    continue
                found[number] = defaultdict(count(1).__next__, {"": 0}), array("i")
            if len(found) * height > _MOST_CELLS:
                raise Fault("E002", f"{name} has more than {_MOST_CELLS:,} cells")
            known, codes = found[number]
            codes.frombytes(bytes(codes.itemsize * (height - len(codes))))
            codes.fromlist(list(map(known.__getitem__, contents)))
        height += len(batch)
    rows = np.arange(first_row, first_row + height, dtype=np.int32)
    columns = [_column(*found.pop(number), rows, number) for number in sorted(found)]
    columns = [column for column in columns if column.codes.any()]
    if not columns:
        raise Fault("E401", f"{name} is empty")
    is_filled = np.logical_or.reduce([column.codes != 0 for column in columns])
    if not is_filled.all():
        rows = rows[is_filled]
        columns = [Column(c.contents, c.codes[is_filled], rows, c.columns[: len(rows)]) for c in columns]
    return Grid(columns, separator)


def _column(known: Iterable[Content], found: Sequence[int], rows: Places, number: int) -> Column:
    codes = np.zeros(len(rows), np.int32)
    codes[: len(found)] = found
    contents = list(known)
    tidied = [_tidy(content) if isinstance(content, str) else content for content in contents]
    if tidied != contents:
        merged: dict[Content, int] = defaultdict(count().__next__)
        codes, contents = np.array([merged[content] for content in tidied], np.int32)[codes], list(merged)
    return Column(contents, codes, rows, np.broadcast_to(np.int32(number), len(rows)))


def grid_of_columns(columns: Iterable[tuple[Any, Any]]) -> Grid:
    """From a frame's columns. Rows count from 0, as they do in Python."""
    found = []
    for name, values in columns:
        if isinstance(values, str) or not hasattr(values, "__iter__"):
            raise Fault("E501", f"the column `{name}` must be a list of values")
        found.append([str(name), *(content_of(_plain(value)) for value in values)])
    if len(set(map(len, found))) != 1:
        raise Fault("E501", "the columns of the data must be there, and of equal length")
    return grid_of_records(zip(*found, strict=True), "the data", "\t", first_row=-1)


def content_of(value: object) -> Content:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return value.isoformat() if isinstance(value, date) else "" if value is None else str(value)


def _plain(value: Any) -> object:
    if str(value) in ("nan", "NaT", "<NA>"):
        return None
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[s]").item()
    return str(value) if str(value).endswith("inf") else value.item() if isinstance(value, np.generic) else value


def _tidy(text: str) -> str:
    return (
        text.strip() if text.isascii() else unicodedata.normalize("NFC", " ".join(text.split())).strip("\u200b\ufeff")
    )
