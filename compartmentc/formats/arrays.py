"""Reads vectors, matrices and lists of labels from a table. Where there are labels, they decide the order."""

import re
from collections.abc import Sequence
from itertools import dropwhile

import numpy as np

from compartmentc.diagnostics import Fault, counted
from compartmentc.formats.cells import Row
from compartmentc.formats.labels import positions_of
from compartmentc.formats.long_arrays import check_count, from_column, label_column, order_of
from compartmentc.formats.numerals import is_numeral
from compartmentc.formats.table import DataTable, filled, folded, is_numbering
from compartmentc.ir.expressions import Array
from compartmentc.ir.groups import Group

# What pandas and R put above row numbers, also after reading and writing a file again.
_NUMBERING_HEADERS = ("", "unnamed: 0", "x", "...1", "index")


def read_labels(table: DataTable, column: str | int | None) -> list[str]:
    if not isinstance(column, str):
        raise Fault("E402", f"the labels in {table.name} need the header of their column", hint='add it: `"name"`')
    _, body, place = table.column(column)
    for row in body:
        if not row[place].text:
            raise table.fault_at(row[place], "the label is missing")
    return [row[place].text for row in body]


def read_array(
    table: DataTable, column: str | int | None, groups: Sequence[Group], indices: Sequence[str] = ()
) -> Array:
    """`indices` are the names that the spec gives to the array's sides."""
    if column is None and table.options.rows:
        raise Fault("E403", "`rows` is for a list with one column of values", hint="name that column, after the file")
    if len(groups) == 1 and not table.conditions and _is_one_column_with_commas(table, groups[0]):
        table = DataTable(table.path, table.options, one_column=True)
    if column is not None:
        return from_column(table, *table.column(column), groups, indices)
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
        and bool(header[0].text)
        and all(is_numeral(",".join(cell.text for cell in filled(row))) for row in body)
        and None in positions_of([row[0] for row in body], group)
    )


def _is_numbered(rows: list[Row], group: Group) -> bool:
    """Whether the first column has no header of its own, and only numbers the rows."""
    return (
        len(rows) == group.size + 1
        and len(rows[0]) > 1
        and folded(rows[0][0].text) in _NUMBERING_HEADERS
        and is_numbering(row[0].text for row in rows[1:])
    )


def _numbers_are_labels(rows: list[Row], group: Group) -> bool:
    return None not in positions_of([row[0] for row in rows[1:]], group)


def _are_placeholders(cells: Row, group: Group) -> bool:
    """Headers such as `V1`, `V2` or `0`, `1`, which are no labels and only number the columns."""
    found = [re.fullmatch(r"(|[xv]\.?|\.{3}|col(?:umn)? ?|var|unnamed: )(\d+)", folded(cell.text)) for cell in cells]
    matches = list(filter(None, found))
    return (
        len(matches) == len(cells) == group.size
        and len({match[1] for match in matches}) == 1
        and is_numbering(match[2] for match in matches)
        and None in positions_of(cells, group)
    )


def _without_chosen(table: DataTable, rows: list[Row]) -> list[Row]:
    """A column in which `where` left one value holds neither labels nor values."""
    spent = [k for k, each in zip(table.chosen_by, table.conditions, strict=True) if len(each.values) == 1]
    return (
        [[cell for k, cell in enumerate(row) if k not in spent] for row in rows] if len(spent) < table.width else rows
    )


def _vector(table: DataTable, group: Group) -> Array:
    rows = list(dropwhile(table.is_title, table.rows)) or table.rows
    last = table.rows[-group.size - 1 :]
    if table.width == 2 and _is_numbered(last, group) and not _numbers_are_labels(last, group):
        return np.array(table.numbers([row[1] for row in last[1:]]))
    is_numbered, rows = _is_numbered(rows, group), _without_chosen(table, rows)
    across = [cell for cell in rows[-1] if cell.is_number]
    is_two_by_two = len(rows) == 2 and table.width == 2
    runs_across = len(across) == group.size and len(rows) <= 2
    if runs_across and len(rows) == 2:
        places = {cell.column for cell in across}
        labels = [cell for cell in rows[0] if cell.column in places]
        if not (is_two_by_two and None not in positions_of([row[0] for row in rows], group)):
            if _are_placeholders(labels, group):
                return np.array(table.numbers(across))
            return np.array(table.numbers(across))[order_of(table, labels, group)]
    elif runs_across and len(filled(rows[0])) <= group.size + 1:
        return np.array(table.numbers(across))
    header, body = table.header_and_body()
    used = [k for k in range(table.width) if any(row[k].text for row in body)]
    used = [k for k in used if k not in table.chosen_by or len({row[k].text for row in body}) > 1]
    used = used[1:] if is_numbered and len(used) > 2 else used
    labels_place = label_column(body, used, group, is_required=False) if len(used) > 1 else None
    places_left = [k for k in used if k != labels_place and (len(used) <= 2 or any(row[k].is_number for row in body))]
    if len(places_left) != 1:
        message = f"{table.name} has {counted(len(places_left), 'column')} that could hold the values"
        raise Fault("E402", message, hint=f'say which, by header or by number: `table("{table.name}", 2)`')
    return from_column(table, header, body, places_left[0], [group])


def _matrix(table: DataTable, down: Group, across: Group) -> Array:
    rows = _without_chosen(table, list(dropwhile(table.is_title, table.rows)))
    while len(rows) > 1 and not any(cell.is_number for cell in rows[0] + rows[1]):
        rows = rows[1:]
    if not rows:
        raise Fault("E401", f"{table.name} has no rows of data")
    if _is_numbered(rows, down) and len(rows[0]) > across.size + _numbers_are_labels(rows, down):
        rows = [row[1:] for row in rows]
    top = filled(rows[0])
    # With a row too many, numbers at the top are a header. Otherwise they are the first row of the matrix.
    is_unlabelled = _are_placeholders(top[-across.size :], across) and (len(rows) > down.size or not top[-1].is_number)
    is_unlabelled = is_unlabelled and not _ends_with_labels(top, down)
    is_transposed = _ends_with_labels(top, down) and not _ends_with_labels(top, across)
    if is_transposed and len(rows) == across.size + 1:
        return _matrix(table, across, down).T
    has_header = not any(cell.is_number for cell in top) or (len(rows) > down.size and _ends_with_labels(top, across))
    has_header = has_header or is_unlabelled
    body = table.without_total(rows[1:] if has_header and rows[1:] else rows, down.labels)
    if (
        len(body) != down.size
        and len(top) == 3
        and has_header
        and not (is_unlabelled or _ends_with_labels(top, across))
    ):
        hint = f'if it lists one pair in each row, name the column of values: `table("{table.name}", "{top[-1].text}")`'
        raise Fault(
            "E403",
            f"{table.name} has {counted(len(body), 'row')}, but `{down.name}` has {counted(down.size, 'element')}",
            hint=hint,
        )
    check_count(table, len(body), "row", down)
    used = [k for k in range(len(rows[0])) if any(row[k].text for row in body)]
    headed = [k for k, found in enumerate(positions_of(rows[0], across)) if has_header and found is not None]
    if len(headed) == across.size and len(top) == len(used) > across.size:
        # Every column has a header, so the labels may stand anywhere, and other columns beside them.
        labels = label_column(body, [k for k in used if k not in headed], down, is_required=True)
        used, top = [labels, *headed] if labels is not None else used, [rows[0][k] for k in headed]
    has_labels = len(used) == across.size + 1 or not any(row[used[0]].is_number for row in body)
    places = used[1:] if has_labels else used
    check_count(table, len(places), "column", across)
    values = np.array(table.numbers([row[k] for row in body for k in places])).reshape(down.size, across.size)
    labels_down = [row[used[0]] for row in body]
    has_labels = has_labels and not (is_unlabelled and _are_placeholders(labels_down, down))
    row_order = order_of(table, labels_down, down) if has_labels else None
    column_order = order_of(table, top[-across.size :], across) if has_header and not is_unlabelled else None
    if down == across:
        # One set of labels on a square matrix names both sides.
        row_order, column_order = row_order or column_order, column_order or row_order
    return values[row_order or slice(None)][:, column_order or slice(None)]


def _ends_with_labels(cells: Row, group: Group) -> bool:
    return set(positions_of(cells[-group.size :], group)) == set(range(group.size))
