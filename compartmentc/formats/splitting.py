"""Splits a CSV, TSV or xlsx file into a grid of cells."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from compartmentc.diagnostics import Fault, listed
from compartmentc.formats.cells import Content, Grid, content_of, grid_of_records
from compartmentc.formats.extras import import_extra
from compartmentc.formats.files import decode, read_bytes
from compartmentc.formats.numerals import is_numeral

MOST_TABLE_BYTES = 200_000_000
_SAMPLE_LINES = 200
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d{1,2} [A-Za-z]{3,9} \d{4}(?= |$)|\S+)')
_PIECE = 1 << 20


def read_grid(path: Path, sheet: str | None = None, one_column: bool = False) -> Grid:
    raw = read_bytes(path, MOST_TABLE_BYTES)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise Fault("E401", f"{path.name} is an old or protected Excel file", hint="save it as .xlsx or .csv")
    if raw.startswith(b"PK\x03\x04"):
        return grid_of_records(_workbook_rows(raw, path.name, sheet), path.name, "")
    text = _without_comments(decode(raw, path.name))
    del raw
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*$', text, re.MULTILINE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = "\0" if one_column else _find_separator(text[:_PIECE].split("\n", 20)[:20], _last_lines(text))
    try:
        return grid_of_records(_split(text, separator), path.name, separator)
    except csv.Error as error:
        message = f"{path.name} cannot be split into cells: {error}"
        raise Fault("E401", message, hint="look for an unclosed quote") from None


def _without_comments(text: str) -> str:
    # In a column of labels, `#2` is one of them. Among numbers, it is a row that was put aside.
    has_numbers = "#" in text and re.search(r"^[^\S\n]*[-+.]?\d", text, re.MULTILINE)
    comment = r"#(?![A-Z])" if has_numbers else r"#(?![A-Z0-9])"
    return re.sub(rf"\n(?:[^\S\n]*{comment}.*|```\w*$|[-=|+: ]{{3,}}$)", "\n", "\n" + text, flags=re.MULTILINE)[1:]


def _last_lines(text: str) -> list[str]:
    tail = text.rstrip("\n")[-4 * _PIECE :]
    return tail.split("\n")[len(tail) == 4 * _PIECE :] or [tail]


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, so few at a time that the lines of a large file are never all in memory."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        yield text[start:end]
        start = end


def _split(text: str, separator: str) -> Iterable[Sequence[str]]:
    if separator in " \0":
        lines = chain.from_iterable(map(io.StringIO, _pieces(text)))
        if separator == " ":
            return ([a or b for a, b in _SPACED_CELL.findall(line.rstrip("\n"))] for line in lines)
        return ([line.strip().rstrip(",").strip('"')] for line in lines)
    # Strict mode refuses an unclosed quote, which would swallow later rows, but also harmless spaces after one.
    spaces = re.compile(rf'" +(?={re.escape(separator)}|$)', re.MULTILINE)
    lines = chain.from_iterable(io.StringIO(spaces.sub('"', each) if '" ' in each else each) for each in _pieces(text))
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _find_separator(top: list[str], lines: list[str]) -> str:
    """Judged on the last lines, since titles stand at the top."""
    sample = [line.strip(" ") for line in lines if line.strip()][-_SAMPLE_LINES:]
    wordy = [line for line in top if not any(c.isdigit() for c in line)]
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
    # A header like `month,cases` shows that `Jan 2021,35` splits at the comma.
    if any(re.search(r"\S,\S", line) and {line.count(",")} == {each.count(",") for each in unquoted} for line in wordy):
        return ","
    # In `child 3,5` the comma is decimal; in `New York,350` and `a,1 000` it separates.
    plain = [all("," not in cell or is_numeral(cell) for cell in cells) for cells in spaced]
    return " " if not is_common(",") or 2 * sum(plain) > len(sample) else ","


def _workbook_rows(raw: bytes, name: str, sheet: str | None) -> list[list[Content]]:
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
        [content_of(formula if value is None else value) for value, formula in zip(*pair, strict=False)]
        for pair in zip(values[titles[0]], formulas[titles[0]], strict=False)
    ]


def _sheets(openpyxl: Any, raw: bytes, data_only: bool) -> dict[str, list[tuple[Any, ...]]]:
    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a size that is too small
    return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}
