"""The one reader of users' tables: finds the header, and reads columns as numbers or times without guessing."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from compartmentc.diagnostics import Fault, did_you_mean, listed, shortened
from compartmentc.formats.cells import Cell, Grid, Row, read_grid
from compartmentc.formats.dates import DATE_ORDERS, could_start_with_year, is_date, read_date
from compartmentc.formats.numerals import DECIMAL_MARKS, marks_shown_by, read_numeral
from compartmentc.ir.clock import Clock, unit_named

# The options that are text, each with its choices, if it has any.
READ_CHOICES = {
    "decimal": DECIMAL_MARKS,
    "dates": DATE_ORDERS,
    "sheet": (),
    "where": (),
    "time": (),
    "weeks": ("iso", "mmwr"),
    "repeats": ("sum", "replicates"),
}
# The options that are times, each with its field of `ReadOptions`.
TIME_OPTIONS = {"from": "first", "to": "last", "count": "count"}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_CALENDAR_YEARS = (1500, 2500)


class ReadOptions(NamedTuple):
    """What settles an ambiguous file, and which of its rows are wanted.

    `first` and `last` are the options `from` and `to`. They and `count` are numbers in the model's unit of time.
    """

    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    where: str | None = None
    first: float | None = None
    last: float | None = None
    time: str | None = None
    weeks: str | None = None
    repeats: str | None = None
    count: float | None = None  # type: ignore[assignment]  # a tuple has a method of this name

    def checked(self) -> "ReadOptions":
        for name, allowed in READ_CHOICES.items():
            if allowed and getattr(self, name) not in (None, *allowed):
                raise Fault("E501", f"`{name}` must be " + listed((f'"{each}"' for each in allowed), "or"))
        return self


def folded(text: str) -> str:
    """The form in which headers and labels are matched."""
    return " ".join(text.replace("_", " ").replace("–", "-").casefold().split())


def is_missing(cell: Cell) -> bool:
    return cell.text.lower() in _MISSING


def filled(row: Row) -> Row:
    return [cell for cell in row if cell.text]


def without_total(body: list[Row], labels: Iterable[str] = ()) -> list[Row]:
    """A last row called `total` is no data, unless that is one of the labels."""
    words = {folded(cell.text) for cell in body[-1]} & {"total", "sum"}
    return body[:-1] if len(body) > 1 and words and words.isdisjoint(map(folded, labels)) else body


def _numberings(count: int) -> list[list[str]]:
    return [list(map(str, range(first, first + count))) for first in (0, 1)]


def _in_year(year: float) -> datetime:
    start = datetime(int(year), 1, 1)
    return start + (year % 1) * (start.replace(year=start.year + 1) - start)


class DataTable:
    def __init__(self, path: Path, options: ReadOptions, one_column: bool = False, grid: Grid | None = None) -> None:
        self.path = path
        self.name = path.name
        self.options = options
        self.rows, self.separator = grid or read_grid(path, options.sheet, one_column)
        self.width = len(self.rows[0])
        self.missing: list[Cell] = []

    def fault_at(self, cell: Cell, problem: str, hint: str = "", code: str = "E401") -> Fault:
        return Fault(code, f"{self.name}, row {cell.row}, column {cell.column}: {problem}", hint=hint)

    def is_title(self, row: Row) -> bool:
        cells = filled(row)
        if len(cells) == 1:
            return not cells[0].is_number and self.width > 1
        return cells[0].text.endswith(":")

    def column(self, wanted: str | int) -> tuple[Row | None, list[Row], int]:
        """The header, the rows below it, and the place of a column given by header or by number from 1."""
        if isinstance(wanted, int):
            header, body = self.header_and_body()
            places = [k for k, cell in enumerate(self.rows[0]) if cell.column == wanted]
            if not places:
                last = self.rows[0][-1].column
                raise Fault("E403", f"{self.name} has nothing in column {wanted}; its last column is {last}")
            return header, body, places[0]
        found = [r for r, row in enumerate(self.rows) if any(folded(cell.text) == folded(wanted) for cell in row)]
        if not found:
            headers = [cell.text for cell in filled(self.header_and_body()[0] or [])]
            hint = did_you_mean(wanted, headers) or (f"its columns are {listed(headers)}" if headers else "")
            raise Fault("E403", f"{self.name} has no column `{wanted}`", hint=hint or "it has no header: give a number")
        r = next((r for r in found if not self.is_title(self.rows[r])), found[0])
        header = self.rows[r]
        places = [k for k, cell in enumerate(header) if cell.text == wanted.strip()]
        places = places or [k for k, cell in enumerate(header) if folded(cell.text) == folded(wanted)]
        if len(places) > 1:
            raise self.fault_at(header[places[1]], f"a second column is headed `{wanted}`", "rename one", "E402")
        return header, self._checked_body(header, self.rows[r + 1 :]), places[0]

    def header_and_body(self) -> tuple[Row | None, list[Row]]:
        starts = (r for r, row in enumerate(self.rows) if not self.is_title(row) and any(c.is_value for c in row))
        start = next(starts, len(self.rows))
        above = [row for row in self.rows[:start] if not self.is_title(row)]
        header = max(reversed(above), key=lambda row: len(filled(row)), default=None)
        return header, self._checked_body(header, self.rows[start:])

    def _checked_body(self, header: Row | None, body: list[Row]) -> list[Row]:
        if not body:
            raise Fault("E401", f"{self.name} has no rows of data")
        last = filled(header)[-1].column if header else self.rows[0][-1].column
        for row in body:
            beyond = [cell for cell in row if cell.column > last and cell.is_number]
            if beyond and self.separator in (",", " "):
                hint = "if a number is split by a comma or a space, take the mark out or put the number in quotes"
                raise self.fault_at(beyond[0], f"`{beyond[0].text}` stands past the last header", hint)
        if self.separator == " " and (short := [row for row in body if len(filled(row)) < len(filled(header or row))]):
            problem = "the row is short, and spaces do not show which cell is empty"
            raise self.fault_at(short[0][-1], problem, "write NA in the empty cell", "E402")
        return body

    def numbers(self, cells: Sequence[Cell]) -> list[float]:
        texts = [cell for cell in cells if cell.number is None]
        decimal = self.options.decimal or self._decimal_mark(texts)
        values = []
        for cell in cells:
            value = read_numeral(cell.text, decimal) if cell.number is None else cell.number
            if value is None:
                problem = f"`{shortened(cell.text, 40)}` is not a number" if cell.text else "the cell is empty"
                hint = f"the decimal mark of the other numbers is `{decimal}`" if cell.is_number else ""
                if re.fullmatch(r"[\d.,]+ ?(%|/ ?[\d.,]+)", cell.text):
                    hint = "write it as a decimal, like 0.25"
                if cell.text.startswith("="):
                    hint = "the formula has no stored value: open the file in a spreadsheet and save it"
                raise self.fault_at(cell, problem, hint)
            values.append(value)
        return values

    @cached_property
    def _marks_in_file(self) -> set[str]:
        return {mark for row in self.rows for cell in row if cell.number is None for mark in marks_shown_by(cell.text)}

    def _decimal_mark(self, cells: Sequence[Cell]) -> str:
        shown = next(filter(None, (marks_shown_by(cell.text) for cell in cells)), None)
        if shown:
            return min(shown)
        doubtful = [cell for cell in cells if re.search("[.,]", cell.text) and cell.is_number]
        if not doubtful:
            return "."
        if len(self._marks_in_file) == 1:
            return min(self._marks_in_file)
        # `1.250` is the usual way to write a fraction, except among semicolons or beside plain counts like `800`.
        beside_counts = any(cell.text.isdigit() for cell in cells) and any(c.text.endswith("0") for c in doubtful)
        with_comma = [cell for cell in doubtful if "," in cell.text]
        if not with_comma and self.separator != ";" and not beside_counts:
            return "."
        cell = (with_comma or doubtful)[0]
        readings = sorted(read_numeral(cell.text, mark) or 0.0 for mark in ".,")
        problem = f"`{cell.text}` could be {readings[0]:g} or {readings[1]:g}"
        raise self.fault_at(cell, problem, 'name the decimal mark: add `decimal = "."` or `decimal = ","`', "E402")

    def dates(self, cells: Sequence[Cell]) -> list[datetime]:
        for cell in cells:
            if not is_date(cell.text):
                problem = f"`{shortened(cell.text, 40)}` is not a date" if cell.text else "the date is missing"
                raise self.fault_at(cell, problem, "write dates like 2021-01-31")
        orders = [self.options.dates] if self.options.dates else DATE_ORDERS
        readings = [[read_date(cell.text, order) for cell in cells] for order in orders]
        whole = [[moment for moment in reading if moment] for reading in readings if all(reading)]
        if not whole:
            order, reading = max(zip(orders, readings, strict=True), key=lambda pair: pair[1].index(None))
            cell = cells[reading.index(None)]
            raise self.fault_at(cell, f"`{cell.text}` is not a {order} date like the others")
        hint = 'add `dates = "day-first"` or `dates = "month-first"`, or write dates like 2021-01-31'
        if whole[0] != whole[-1]:
            cell = next(cell for cell, a, b in zip(cells, *whole, strict=True) if a != b)
            raise self.fault_at(
                cell, f"`{cell.text}` is ambiguous: all dates fit both day-first and month-first", hint, "E402"
            )
        if not self.options.dates and all(could_start_with_year(cell.text) for cell in cells):
            raise self.fault_at(cells[0], f"`{cells[0].text}` is ambiguous: either end could be the year", hint, "E402")
        return whole[0]

    def times(
        self, header: Row | None, body: list[Row], value_places: list[int], clock: Clock
    ) -> tuple[list[float], Row]:
        """The time of each row in the model's unit, and the cells that it was read from."""
        titles = [folded(cell.text) for cell in header] if header else [""] * self.width
        place, holds_dates = self._time_column(titles, body, value_places)
        cells = [row[place] for row in body]
        if holds_dates:
            if not clock.origin:
                hint = f"give the date of t = 0, as in `time in {clock.unit or 'days'} from 2021-01-01`"
                raise self.fault_at(cells[0], "the file has dates, but the model has no calendar", hint, "E206")
            return [clock.time_of(moment) for moment in self.dates(cells)], cells
        if titles[place] in ("date", "dates"):
            problem = f"`{shortened(cells[0].text, 40)}` is not a date"
            raise self.fault_at(cells[0], problem, "write dates like 2021-01-31, or head a column of numbers `t`")
        times = self.numbers(cells)
        unit = next(filter(None, map(unit_named, re.findall("[a-z]+", titles[place]))), None)
        if unit == "years" and clock.origin and all(_CALENDAR_YEARS[0] <= t <= _CALENDAR_YEARS[1] for t in times):
            return [clock.time_of(_in_year(t)) for t in times], cells
        length = clock.length_of(unit) if unit and clock.unit else 1
        return [t * length.numerator / length.denominator for t in times], cells

    def _time_column(self, titles: list[str], body: list[Row], value_places: list[int]) -> tuple[int, bool]:
        """The column of dates, else the one named for time, else the first."""
        places = [k for k in range(self.width) if k not in value_places]
        dated = [k for k in places if 2 * sum(is_date(row[k].text) for row in body[:20]) >= len(body[:20])]
        named = [k for k in places if re.fullmatch(r"(t|time|dates?)(\W.*)?", titles[k])]
        named = named or [k for k in places if unit_named(titles[k])]
        # pandas and R put row numbers first, under no header. Beside another column of numbers they are in doubt.
        is_numbering = any(titles) and not titles[0] and [row[0].text for row in body] in _numberings(len(body))
        firsts = [k for k in places if k == 0 or (is_numbering and all(row[k].is_number for row in body))]
        candidates = [k for k in dated if k in named] or dated or named or firsts
        if not candidates:
            raise Fault("E403", f"{self.name} has no column of times or dates", hint="head it `t` or `date`")
        if len(candidates) > 1:
            names = listed(f"`{titles[k] or k + 1}`" for k in candidates)
            hint = f"head the right one `{'date' if dated else 't'}`"
            raise Fault("E402", f"several columns of {self.name} could give the times: {names}", hint=hint)
        return candidates[0], bool(dated)

    def series(self, column: str | int | None, clock: Clock) -> tuple[list[float], list[float]]:
        """Times in rising order, and the values there. Cells without a value are left out, and put in `missing`."""
        if column is None and self.width != 2:
            raise Fault("E402", f"{self.name} has {self.width} columns", hint="name the one to read, after the file")
        header, body, place = self.column(self.rows[0][1].column if column is None else column)
        body = without_total(body)
        self.missing = [row[place] for row in body if is_missing(row[place])]
        times, time_cells = self.times(header, body, [place], clock)
        order = self.in_order_of_time(
            (r for r, row in enumerate(body) if not is_missing(row[place])), times, time_cells
        )
        if not order:
            raise Fault("E401", f"column {body[0][place].column} of {self.name} holds no numbers")
        return [times[r] for r in order], self.numbers([body[r][place] for r in order])

    def in_order_of_time(self, rows: Iterable[int], times: list[float], time_cells: Row) -> list[int]:
        order = sorted(rows, key=times.__getitem__)
        for earlier, later in pairwise(order):
            if times[earlier] == times[later]:
                cell = time_cells[later]
                raise self.fault_at(cell, f"the time `{cell.text}` is also in row {time_cells[earlier].row}")
        return order
