"""The time and memory that it takes to get one series out of a large file."""

import sys
import tempfile
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from benchmarks.measuring import cold_usage, duration, print_table, require_within

_PLACES = 1000
_READ = """
from datetime import date
from pathlib import Path
from compartmentc.formats.series import read_series
from compartmentc.formats.table import DataTable, ReadOptions
from compartmentc.ir.clock import Clock
table = DataTable(Path({path!r}), ReadOptions({options}))
print(sum(read_series(table, {column!r}, Clock("days", date(2019, 12, 31)))[1]))
"""


def _dates(days: int) -> list[date]:
    return [date(2020, 1, 1) + timedelta(day) for day in range(days)]


def _long(days: int) -> Iterator[str]:
    yield "record,date,place,code,cases\n"
    for day, moment in enumerate(_dates(days)):
        yield from (f"{day * _PLACES + k},{moment},Place {k},{k:05},{day + k}\n" for k in range(_PLACES))


def _wide(days: int) -> Iterator[str]:
    yield f"place,{','.join(map(str, _dates(days)))}\n"
    yield from (f"Place {k},{','.join(str(day + k) for day in range(days))}\n" for k in range(_PLACES))


def main() -> None:
    rows = []
    for days in (250, 1000):
        one_place = days * (days - 1) / 2 + 7 * days
        every_place = days * _PLACES * (days + _PLACES - 2) / 2
        jobs = [
            ("long", _long, "cases", "where='place=Place 7'", one_place),
            ("long", _long, "cases", "repeats='sum'", every_place),
            ("list of cases", _long, "count", "count=5", days * _PLACES),
            ("wide", _wide, "value", "where='place=Place 7'", one_place),
        ]
        for layout, lines, column, options, expected in jobs:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "cases.csv")
                path.write_text("".join(lines(days)))
                usage = cold_usage([sys.executable, "-c", _READ.format(path=str(path), options=options, column=column)])
                require_within(0, abs(float(usage.printed) - expected), f"{layout}, {options}")
                sizes = [f"{days * _PLACES:,}", f"{path.stat().st_size / 1e6:.0f} MB"]
            rows.append([layout, options, *sizes, duration(usage.seconds), f"{usage.megabytes:.0f} MB"])
    print_table(["layout", "option", "values", "file", "time of the process", "its memory"], rows)
