"""Matches the cells of a table with the elements of a group."""

import re
from collections import Counter
from collections.abc import Sequence

from compartmentc.diagnostics import did_you_mean, listed
from compartmentc.formats.cells import Cell
from compartmentc.formats.dates import DATE_ORDERS, read_date
from compartmentc.formats.numerals import read_numeral
from compartmentc.formats.table import DataTable, folded
from compartmentc.ir.groups import Group


def positions_of(cells: Sequence[Cell], group: Group) -> list[int | None]:
    """The element that each cell names, if any."""
    if group.written:
        return _positions_by_value(cells, group)
    # As a header, R writes `0-4` as `X0.4`.
    in_r = [re.sub(r"\W", ".", f"x{label}".casefold()) if label[:1].isdigit() else "" for label in group.labels]
    counts = Counter(in_r)
    loose = {name: position for position, name in enumerate(in_r) if "." in name and counts[name] == 1}
    loose |= {folded(label): position for label, position in group.positions.items()}

    def position(text: str) -> int | None:
        number = read_numeral(text, ".")
        if text not in group.positions and number is not None and number.is_integer():
            text = str(int(number))
        return group.positions.get(text, loose.get(folded(text)))

    return [position(cell.text) for cell in cells]


def _positions_by_value(cells: Sequence[Cell], group: Group) -> list[int | None]:
    """In a range, `0,50` is 0.5 and `15/03/2020` is 2020-03-15. The spelling that names most elements decides."""
    keys: dict[object, int] = {}
    for position, label in enumerate(group.labels):
        keys[read_date(label, "") or _rounded(float(label))] = position
    readings = [[keys.get(read_date(cell.text, order)) for cell in cells] for order in DATE_ORDERS]
    readings += [[keys.get(_rounded(read_numeral(cell.text, mark))) for cell in cells] for mark in ".,"]
    fewest = min(reading.count(None) for reading in readings)
    best = (reading for reading in readings if reading.count(None) == fewest)
    return [found[0] if len(set(found)) == 1 else None for found in zip(*best, strict=True)]


def _rounded(number: float | None) -> float | None:
    """A spreadsheet may hold 0.3 as 0.30000000000000004."""
    return number and float(f"{number:.14g}")


def labelled(table: DataTable, cells: Sequence[Cell], group: Group) -> list[int]:
    positions = positions_of(cells, group)
    for cell, position in zip(cells, positions, strict=True):
        if position is None:
            hint = did_you_mean(cell.text, group.labels) or f"its elements are {listed(group.labels)}"
            raise table.fault_at(cell, f"`{cell.text}` is not an element of `{group.name}`", hint, "E403")
    return [position for position in positions if position is not None]
