"""Reads vectors, matrices and lists of labels from a table. Where there are labels, they decide the order."""

from collections.abc import Sequence
from itertools import dropwhile

import numpy as np

from compartmentc.diagnostics import Fault, counted, did_you_mean, listed
from compartmentc.formats.cells import Cell, Row
from compartmentc.formats.dates import DATE_ORDERS, read_date
from compartmentc.formats.numerals import is_numeral, read_numeral
from compartmentc.formats.table import DataTable, filled, folded, without_total
from compartmentc.ir.expressions import Array
from compartmentc.ir.groups import Group


def read_labels(table: DataTable, column: str | int | None) -> list[str]:
    if not isinstance(column, str):
        raise Fault("E402", f"the labels in {table.name} need the header of their column", hint='add it: `"name"`')
    _, body, place = table.column(column)
    for row in body:
        if not row[place].text:
            raise table.fault_at(row[place], "the label is missing")
    return [row[place].text for row in body]


def read_array(table: DataTable, column: str | int | None, groups: Sequence[Group]) -> Array:
    if len(groups) == 1 and _is_one_column_with_commas(table, groups[0]):
        table = DataTable(table.path, table.options, one_column=True)
    if column is not None:
        return _from_column(table, *table.column(column), groups)
    if len(groups) == 1:
        return _vector(table, groups[0])
    if len(groups) == 2:
        return _matrix(table, *groups)
    raise Fault(
        "E403", f"{table.name} cannot fill {len(groups)} groups", hint="name a column, beside one for each group"
    )


def _is_one_column_with_commas(table: DataTable, group: Group) -> bool:
    """`size`, `1,5`, `2,25` splits at the commas, but its header shows that it should not."""
    header, *body = table.rows[-group.size - 1 :]
    return (
        table.separator == ","
        and table.width > 1
        and len(body) == group.size
        and table.is_title(header)
        and all(is_numeral(",".join(cell.text for cell in filled(row))) for row in body)
        and None in _positions([row[0] for row in body], group)
    )


def _positions(cells: Sequence[Cell], group: Group) -> list[int | None]:
    """The element that each cell names, if any."""
    if group.written:
        return _positions_by_value(cells, group)
    loose = {folded(label): position for label, position in group.positions.items()}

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


def _labelled(table: DataTable, cells: Sequence[Cell], group: Group) -> list[int]:
    positions = _positions(cells, group)
    for cell, position in zip(cells, positions, strict=True):
        if position is None:
            hint = did_you_mean(cell.text, group.labels) or f"its elements are {listed(group.labels)}"
            raise table.fault_at(cell, f"`{cell.text}` is not an element of `{group.name}`", hint, "E403")
    return [position for position in positions if position is not None]


def _order(table: DataTable, cells: Sequence[Cell], group: Group) -> list[int]:
    """For each element of the group, which of the cells names it."""
    return _placed(table, cells, [(position,) for position in _labelled(table, cells, group)], [group])


def _placed(table: DataTable, cells: Sequence[Cell], keys: list[tuple[int, ...]], groups: Sequence[Group]) -> list[int]:
    def label(key: tuple[int, ...]) -> str:
        return ", ".join(str(group.elements[k]) for group, k in zip(groups, key, strict=True))

    places: dict[tuple[int, ...], int] = {}
    for place, key in enumerate(keys):
        if places.setdefault(key, place) != place:
            raise table.fault_at(cells[place], f"`{label(key)}` comes a second time", code="E403")
    order = []
    for key in np.ndindex(*(group.size for group in groups)):
        if key not in places:
            raise Fault("E403", f"{table.name} has no value for `{label(key)}`")
        order.append(places[key])
    return order


def _from_column(table: DataTable, header: Row | None, body: list[Row], place: int, groups: Sequence[Group]) -> Array:
    body = without_total(body, (label for group in groups for label in group.labels))
    values = np.array(table.numbers([row[place] for row in body]))
    free = [k for k in range(table.width) if k != place]
    keys = []
    for group in groups:
        labels = _headed(header, free, group)
        labels = _label_column(body, free, group, is_required=len(groups) > 1) if labels is None else labels
        if labels is None and len(groups) > 1:
            raise Fault("E403", f"{table.name} has no column with the labels of `{group.name}`")
        if labels is None:
            _check_count(table, len(values), "value", group)
            return values
        free.remove(labels)
        keys.append(_labelled(table, [row[labels] for row in body], group))
    order = _placed(table, [row[0] for row in body], list(zip(*keys, strict=True)), groups)
    return values[order].reshape([group.size for group in groups])


def _headed(header: Row | None, places: list[int], group: Group) -> int | None:
    """A column under the group's own name holds its labels, so a mismatch there is an error."""
    return next((k for k in places if header and folded(header[k].text) == folded(group.name)), None)


def _label_column(body: list[Row], places: list[int], group: Group, is_required: bool) -> int | None:
    """The column that best matches the labels. A first column of words counts even if nothing in it matches."""
    matches = {}
    for k in places:
        cells = [row[k] for row in body]
        found = _positions(cells, group)
        if not all(cell.is_number or not cell.text for cell in cells):
            if k == 0 or any(position is not None for position in found):
                matches[k] = sum(position is not None for position in found)
        elif None not in found and (k == 0 or is_required or len(set(found)) == group.size):
            matches[k] = len(found)
    return max(matches, key=matches.__getitem__, default=None)


def _check_count(table: DataTable, count: int, noun: str, group: Group) -> None:
    if count != group.size:
        elements = counted(group.size, "element")
        raise Fault("E403", f"{table.name} has {counted(count, noun)}, but `{group.name}` has {elements}")


def _vector(table: DataTable, group: Group) -> Array:
    rows = list(dropwhile(table.is_title, table.rows)) or table.rows
    across = [cell for cell in rows[-1] if cell.is_number]
    is_two_by_two = len(rows) == 2 and table.width == 2
    runs_across = len(across) == group.size and len(rows) <= 2
    if runs_across and len(rows) == 2:
        places = {cell.column for cell in across}
        labels = [cell for cell in rows[0] if cell.column in places]
        if not (is_two_by_two and None not in _positions([row[0] for row in rows], group)):
            return np.array(table.numbers(across))[_order(table, labels, group)]
    elif runs_across and len(filled(rows[0])) <= group.size + 1:
        return np.array(table.numbers(across))
    header, body = table.header_and_body()
    used = [k for k in range(table.width) if any(row[k].text for row in body)]
    labels_place = _label_column(body, used, group, is_required=False) if len(used) > 1 else None
    places_left = [k for k in used if k != labels_place and (len(used) <= 2 or any(row[k].is_number for row in body))]
    if len(places_left) != 1:
        message = f"{table.name} has {counted(len(places_left), 'column')} that could hold the values"
        raise Fault("E402", message, hint=f'say which, by header or by number: `table("{table.name}", 2)`')
    return _from_column(table, header, body, places_left[0], [group])


def _matrix(table: DataTable, down: Group, across: Group) -> Array:
    rows = list(dropwhile(table.is_title, table.rows))
    while len(rows) > 1 and not any(cell.is_number for cell in rows[0] + rows[1]):
        rows = rows[1:]
    if not rows:
        raise Fault("E401", f"{table.name} has no rows of data")
    top = filled(rows[0])
    is_transposed = _ends_with_labels(top, down) and not _ends_with_labels(top, across)
    if is_transposed and len(rows) == across.size + 1:
        return _matrix(table, across, down).T
    has_header = not any(cell.is_number for cell in top) or (len(rows) > down.size and _ends_with_labels(top, across))
    body = without_total(rows[1:] if has_header and rows[1:] else rows, down.labels)
    _check_count(table, len(body), "row", down)
    used = [k for k in range(table.width) if any(row[k].text for row in body)]
    headed = [k for k, found in enumerate(_positions(rows[0], across)) if has_header and found is not None]
    if len(headed) == across.size and len(top) == len(used) > across.size:
        # Every column has a header, so the labels may stand anywhere, and other columns beside them.
        labels = _label_column(body, [k for k in used if k not in headed], down, is_required=True)
        used, top = [labels, *headed] if labels is not None else used, [rows[0][k] for k in headed]
    has_labels = len(used) == across.size + 1 or not any(row[used[0]].is_number for row in body)
    places = used[1:] if has_labels else used
    _check_count(table, len(places), "column", across)
    values = np.array(table.numbers([row[k] for row in body for k in places])).reshape(down.size, across.size)
    row_order = _order(table, [row[used[0]] for row in body], down) if has_labels else None
    column_order = _order(table, top[-across.size :], across) if has_header else None
    if down == across:
        # One set of labels on a square matrix names both sides.
        row_order, column_order = row_order or column_order, column_order or row_order
    return values[row_order or slice(None)][:, column_order or slice(None)]


def _ends_with_labels(cells: Row, group: Group) -> bool:
    return set(_positions(cells[-group.size :], group)) == set(range(group.size))
