"""Reads an array from one column of values, with a column of labels for each of its groups."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from compartmentc.diagnostics import Fault, counted, listed
from compartmentc.formats.cells import Cell, Row
from compartmentc.formats.labels import labelled, positions_of
from compartmentc.formats.table import DataTable, folded, is_missing, is_numbering, is_row_of_units
from compartmentc.ir.expressions import Array
from compartmentc.ir.groups import Group

_ORIGINS = {"from", "origin", "orig", "source", "row", "i"}
_DESTINATIONS = {"to", "destination", "dest", "target", "column", "col", "j"}
_NEARLY_ALL = 0.9


def order_of(table: DataTable, cells: Sequence[Cell], group: Group) -> list[int]:
    """For each element of the group, which of the cells names it."""
    positions = labelled(table, cells, group)
    _check_once(table, cells, [(position,) for position in positions], [group])
    _check_all(table, {(position,) for position in positions}, [group])
    return sorted(range(len(cells)), key=positions.__getitem__)


def _label(key: tuple[int, ...], groups: Sequence[Group]) -> str:
    return ", ".join(str(group.elements[k]) for group, k in zip(groups, key, strict=True))


def _repeat_in(keys: list[tuple[int, ...]]) -> tuple[int, int] | None:
    places: dict[tuple[int, ...], int] = {}
    return next(((places[key], r) for r, key in enumerate(keys) if places.setdefault(key, r) != r), None)


def _check_once(
    table: DataTable, cells: Sequence[Cell], keys: list[tuple[int, ...]], groups: Sequence[Group], hint: str = ""
) -> None:
    if repeat := _repeat_in(keys):
        raise table.fault_at(cells[repeat[1]], f"`{_label(keys[repeat[1]], groups)}` comes a second time", hint, "E403")


def _check_all(table: DataTable, keys: set[tuple[int, ...]], groups: Sequence[Group]) -> None:
    for key in np.ndindex(*(group.size for group in groups)):
        if key not in keys:
            raise Fault("E403", f"{table.name} has no value for `{_label(key, groups)}`")


def from_column(
    table: DataTable,
    header: Row | None,
    body: list[Row],
    place: int,
    groups: Sequence[Group],
    indices: Sequence[str] = (),
) -> Array:
    """`indices` are the names that the spec gives to the array's sides."""
    body = table.without_total(body, (label for group in groups for label in group.labels))
    has_label = any(position is not None for group in groups for position in positions_of(body[0], group))
    if header and len(body) > 1 and is_row_of_units(body[0]) and not has_label and any(map(_is_word, body[0])):
        body = body[1:]
    values = np.array(table.numbers([row[place] for row in body]))
    stated = [table.place_in(header, name.strip()) for name in (table.options.rows or "").split(",") if name.strip()]
    if len(stated) > len(groups) or len({*stated, place}) <= len(stated):
        hint = "name the column with the labels of the first group, or a column for each group, in order"
        raise Fault("E403", f'`rows = "{table.options.rows}"` does not fit {counted(len(groups), "group")}', hint=hint)
    places = list(stated)
    for group in groups[len(stated) :]:
        free = [k for k in range(table.width) if k != place and k not in places]
        if len(groups) > 1 and header and not header[0].text and is_numbering(row[0].text for row in body):
            free = [k for k in free if k or len(free) <= len(groups) - len(places)]
        labels = _headed(header, free, group)
        free = [k for k in free if k not in table.chosen_by or len({row[k].text for row in body}) > 1]
        labels = label_column(body, free, group, is_required=len(groups) > 1) if labels is None else labels
        if labels is None and len(groups) > 1:
            raise Fault("E403", f"{table.name} has no column with the labels of `{group.name}`")
        if labels is None:
            check_count(table, len(values), "value", group)
            return values
        places.append(labels)
    sides = [labelled(table, [row[k] for row in body], group) for k, group in zip(places, groups, strict=True)]
    keys = list(zip(*sides, strict=True))
    if table.options.repeats != "sum" and (repeat := _repeat_in(keys)):
        hint = _repeat_hint(table, header, body[repeat[0]], body[repeat[1]], [place, *places])
        _check_once(table, [row[0] for row in body], keys, groups, hint)
    array = np.zeros([group.size for group in groups])
    np.add.at(array, tuple(sides), values)
    titles = [header[k].text if header else "" for k in places]
    pairs = list(combinations(range(len(groups)), 2))
    alike = [(a, b) for a, b in pairs if set(groups[a].labels) == set(groups[b].labels)]
    if not any(groups[a] == groups[b] or _runs_from_to(titles[a], titles[b]) for a, b in pairs):
        _check_all(table, set(keys), groups)
    for a, b in alike:
        is_named = any(folded(titles[k]) in map(folded, [groups[k].name, *indices[k : k + 1]]) for k in (a, b))
        is_crossed = any(folded(titles[k]) in map(folded, indices[j : j + 1]) for k, j in ((a, b), (b, a)))
        if groups[a] == groups[b] and folded(titles[b]) == folded(groups[b].name):
            is_named = False
        is_crossed = is_crossed and folded(titles[a]) not in map(folded, indices[a : a + 1])
        is_settled = a < len(stated) or ((is_named or _runs_from_to(titles[a], titles[b])) and not is_crossed)
        is_symmetric = groups[a].elements == groups[b].elements and np.array_equal(array, array.swapaxes(a, b))
        if header and not (is_settled or is_symmetric):
            _warn_of_the_sides(table, titles, a, b)
    if len(groups) == 2 and groups[0] == groups[1]:
        _warn_of_gaps(table, set(keys), groups[0], _runs_from_to(*titles))
    return array


def _is_word(cell: Cell) -> bool:
    return cell.text == "-" or not is_missing(cell)


def _runs_from_to(first: str, second: str) -> bool:
    words = [set(re.findall("[a-z]+", folded(title))) for title in (first, second)]
    return bool(words[0] & _ORIGINS and words[1] & _DESTINATIONS)


def _warn_of_the_sides(table: DataTable, titles: list[str], a: int, b: int) -> None:
    """It is no error, since stored specs rely on the order of the file."""
    swapped = [titles[{a: b, b: a}.get(k, k)] for k in range(len(titles))]
    choices = [f'`rows = "{", ".join(each[: a + 1])}"`' for each in (titles, swapped)]
    problem = f"either `{titles[a]}` or `{titles[b]}` could give the rows of the matrix, and `{titles[a]}` was taken"
    table.warn(problem, f"say which is the first index: add {listed(choices, 'or')}")


def _repeat_hint(table: DataTable, header: Row | None, one: Row, other: Row, taken: list[int]) -> str:
    telling = [
        k for k, title in enumerate(header or ()) if title.text and k not in taken and one[k].text != other[k].text
    ]
    adding = 'add such rows up with `repeats = "sum"`'
    if not header or not telling:
        return f"remove one, or {adding}"
    k = min(telling, key=lambda k: one[k].is_number)
    where = table.where_with(header[k].text, one[k].text)
    return f"the column `{header[k].text}` tells them apart: choose with {where}, or {adding}"


def _warn_of_gaps(table: DataTable, keys: set[tuple[int, ...]], group: Group, lists_trips: bool) -> None:
    """Of pairs that are absent in a way that suggests they are not 0."""
    between, pairs = {key for key in keys if key[0] != key[1]}, group.size * (group.size - 1)
    if group.size > 2 and len(between) == len(set(map(frozenset, between))) == pairs // 2:
        problem = "each pair comes in one direction only, so the other direction is 0"
        table.warn(problem, "if the matrix is symmetric, list both directions; if 0 is meant, write it for one pair")
    elif not lists_trips and _NEARLY_ALL * pairs < len(between) < pairs:
        absent = next(key for key in np.ndindex(group.size, group.size) if key[0] != key[1] and key not in keys)
        problem = f"nearly every pair has a row, but `{_label(absent, [group, group])}` has none, so it is 0"
        table.warn(problem, "if that is meant, write the 0")


def _headed(header: Row | None, places: list[int], group: Group) -> int | None:
    """A column under the group's own name holds its labels, so a mismatch there is an error."""
    return next((k for k in places if header and folded(header[k].text) == folded(group.name)), None)


def label_column(body: list[Row], places: list[int], group: Group, is_required: bool) -> int | None:
    """The column that best matches the labels. A first column of words counts even if nothing in it matches."""
    matches = {}
    for k in places:
        cells = [row[k] for row in body]
        found = positions_of(cells, group)
        if not all(cell.is_number or not cell.text for cell in cells):
            if k == 0 or any(position is not None for position in found):
                matches[k] = sum(position is not None for position in found)
        elif None not in found and (k == 0 or is_required or len(set(found)) == group.size):
            matches[k] = len(found)
    return max(matches, key=matches.__getitem__, default=None)


def check_count(table: DataTable, count: int, noun: str, group: Group) -> None:
    if count != group.size:
        elements = counted(group.size, "element")
        raise Fault("E403", f"{table.name} has {counted(count, noun)}, but `{group.name}` has {elements}")
