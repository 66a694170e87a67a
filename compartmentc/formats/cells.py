"""Splits a CSV, TSV or xlsx file into rows of cells."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compartmentc.diagnostics import Fault, listed
from compartmentc.formats.dates import is_date
from compartmentc.formats.extras import import_extra
from compartmentc.formats.files import decode, read_bytes
from compartmentc.formats.numerals import is_numeral

MOST_TABLE_BYTES = 200_000_000
_SAMPLE_LINES = 200
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d{1,2} [A-Za-z]{3,9} \d{4}(?= |$)|\S+)')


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
        return self.is_number or is_date(self.text)


Row = list[Cell]


class Grid(NamedTuple):
    """Rows of equal length, without the rows and columns that are empty."""

    rows: list[Row]
    separator: str


def read_grid(path: Path, sheet: str | None = None, one_column: bool = False) -> Grid:
    raw = read_bytes(path, MOST_TABLE_BYTES)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise Fault("E401", f"{path.name} is an old or protected Excel file", hint="save it as .xlsx or .csv")
    if raw.startswith(b"PK\x03\x04"):
        rows, separator = _workbook_rows(raw, path.name, sheet), ""
    else:
        rows, separator = _text_rows(decode(raw, path.name), path.name, one_column)
    rows = [row for row in rows if any(cell.text for cell in row)]
    if not rows:
        raise Fault("E401", f"{path.name} is empty")
    used = sorted({cell.column for row in rows for cell in row if cell.text})
    return Grid([[row[k - 1] if k <= len(row) else Cell("", row[0].row, k) for k in used] for row in rows], separator)


def grid_of_columns(columns: Iterable[tuple[Any, Any]]) -> Grid:
    """From a frame's columns. Rows count from 0, as they do in Python."""
    found = []
    for c, (name, values) in enumerate(columns, 1):
        if isinstance(values, str) or not hasattr(values, "__iter__"):
            raise Fault("E501", f"the column `{name}` must be a list of values")
        cells = [_workbook_cell(_plain(value), r, c) for r, value in enumerate(values)]
        found.append([Cell(_tidy(str(name)), -1, c), *cells])
    if len(set(map(len, found))) != 1:
        raise Fault("E501", "the columns of the data must be there, and of equal length")
    return Grid([list(row) for row in zip(*found, strict=True)], "\t")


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


def _text_rows(text: str, name: str, one_column: bool) -> tuple[list[Row], str]:
    # In a column of labels, `#2` is one of them. Among numbers, it is a row that was put aside.
    comment = r"\s*#(?![A-Z])" if re.search(r"^\s*[-+.]?\d", text, re.MULTILINE) else r"\s*#(?![A-Z0-9])"
    lines = ["" if re.match(comment + r"|[-=|+: ]{3,}$", line) else line for line in text.split("\n")]
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        separator, lines[0] = declared[1], ""
    else:
        separator = "\0" if one_column else _find_separator(lines)
    try:
        records = _split(lines, separator)
    except csv.Error as error:
        raise Fault("E401", f"{name} cannot be split into cells: {error}", hint="look for an unclosed quote") from None
    return [[Cell(_tidy(cell), r, c) for c, cell in enumerate(record, 1)] for r, record in records], separator


def _split(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    if separator == " ":
        return [(r, [a or b for a, b in _SPACED_CELL.findall(line)]) for r, line in enumerate(lines, 1)]
    if separator == "\0":
        return [(r, [line.strip().rstrip(",").strip('"')]) for r, line in enumerate(lines, 1)]
    # Strict mode refuses an unclosed quote, which would swallow later rows, but also harmless spaces after one.
    text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', "\n".join(lines), flags=re.MULTILINE)
    return list(enumerate(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True), 1))


def _find_separator(lines: list[str]) -> str:
    """Judged on the last lines, since titles stand at the top."""
    sample = [line.strip(" ") for line in lines if line.strip()][-_SAMPLE_LINES:]
    sample = [line for line in sample if any(c.isdigit() for c in line)] or sample
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample]

    def is_common(mark: str) -> bool:
        return 2 * sum(mark in line for line in unquoted) >= max(1, len(unquoted))

    for separator in "\t;|":
        if is_common(separator):
            return separator
    spaced = [[a or b for a, b in _SPACED_CELL.findall(line)] for line in sample]
    ends_in_numbers = [len(cells) > 1 and is_numeral(cells[-1]) and not cells[-2].endswith(",") for cells in spaced]
    if 2 * sum(ends_in_numbers) <= len(sample):
        return ","
    # In `child 3,5` the comma is decimal; in `New York,350` and `a,1 000` it separates.
    plain = [all("," not in cell or is_numeral(cell) for cell in cells) for cells in spaced]
    return " " if not is_common(",") or 2 * sum(plain) > len(sample) else ","


def _workbook_rows(raw: bytes, name: str, sheet: str | None) -> list[Row]:
    try:
        openpyxl = import_extra("openpyxl", "excel", f"reading {name}")
    except ImportError as error:
        raise Fault("E401", str(error)) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values, formulas = (_sheets(openpyxl, raw, data_only) for data_only in (True, False))
    except Exception as error:  # openpyxl lets zip, XML and key errors through for a damaged file
        raise Fault("E401", f"{name} is not a readable xlsx file: {error}") from None
    filled = [title for title, rows in formulas.items() if any(value is not None for row in rows for value in row)]
    titles = [title for title in filled if sheet is None or title.strip().casefold() == sheet.casefold()]
    if not filled:
        return []
    if len(titles) != 1:
        problem = f"has no sheet `{sheet}`" if sheet else "has several sheets"
        raise Fault("E402", f"{name} {problem}: it holds {listed(filled)}", hint=f'add `sheet = "{filled[0]}"`')
    return [
        [
            _workbook_cell(formula if value is None else value, r, c)
            for c, (value, formula) in enumerate(zip(*pair, strict=False), 1)
        ]
        for r, pair in enumerate(zip(values[titles[0]], formulas[titles[0]], strict=False), 1)
    ]


def _sheets(openpyxl: Any, raw: bytes, data_only: bool) -> dict[str, list[tuple[Any, ...]]]:
    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a size that is too small
    return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}


def _workbook_cell(value: object, row: int, column: int) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Cell(repr(value), row, column, float(value))
    text = value.isoformat() if isinstance(value, date) else "" if value is None else str(value)
    return Cell(_tidy(text), row, column)
