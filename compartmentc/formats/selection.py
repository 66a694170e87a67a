"""The option `where`, which keeps the rows that have given values."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartmentc.diagnostics import Fault, listed, shortened
from compartmentc.formats.cells import Column, Places
from compartmentc.formats.dates import DATE_ORDERS, is_date, read_date
from compartmentc.formats.headers import folded
from compartmentc.formats.numerals import read_numeral

_MOST_COMPARED = 20_000
_DECORATION = re.compile(r"</?[a-z]+>|\x1b\[[\d;]*m|[\s*_`\u0300-\u036f]|[.,]$")


class Condition(NamedTuple):
    """A row must have one of the values in the column."""

    column: str
    values: list[str]


def conditions_in(where: str) -> list[Condition]:
    found: dict[str, Condition] = {}
    for part in filter(str.strip, where.split(";")):
        column, equals, value = (each.strip() for each in part.partition("="))
        if not (column and equals) or column.endswith(("!", "<", ">")):
            hint = 'write it like `where = "state=Ohio; sex=f"`; for a window of times, use `from` and `to`'
            raise Fault("E501", f"`{shortened(part, 60)}` in `where` is not of the form `column=value`", hint=hint)
        column, value = (re.sub(r"^(['\"])(.*)\1$", r"\2", each) for each in (column, value))
        found.setdefault(folded(column), Condition(column, [])).values.append(value)
    return list(found.values())


def rows_matching(conditions: Sequence[Condition], columns: Sequence[Column], file: str) -> Places:
    kept, met = np.arange(len(columns[0])), list[str]()
    for condition, whole in zip(conditions, columns, strict=True):
        column = whole[kept]
        matches = [_matching(column, value) for value in condition.values]
        for value, match in zip(condition.values, matches, strict=True):
            if not match.any():
                among = f" with {listed(met)}" if met else ""
                message = f"no row of {file}{among} has `{shortened(value, 60)}` in the column `{condition.column}`"
                raise Fault("E403", message, hint=_hint(column, value))
        kept = kept[np.logical_or.reduce(matches)]
        met.append(listed((f"`{condition.column}={value}`" for value in condition.values), "or"))
    return kept


def _matching(column: Column, value: str) -> NDArray[np.bool_]:
    """By its spelling, and failing that as a number or a date, so that `6` finds `06`."""
    texts, wanted = list(map(str, column.contents)), folded(value)
    found = np.array([folded(text) == wanted for text in texts])
    if found[column.codes].any():
        return found[column.codes]
    if (number := read_numeral(value, ".")) is not None:
        found = np.array([read_numeral(text, ".") == number for text in texts])
    elif re.match(r"\d{4}-", value) and (moment := read_date(value, "")):
        dates = [text for text in texts if is_date(text)]
        orders = [order for order in DATE_ORDERS if all(read_date(text, order) for text in dates)]
        found = np.array([{read_date(text, order) for order in orders} == {moment} for text in texts])
    return found[column.codes]


def other_spelling(column: Column, value: str) -> str | None:
    """A text that `value` does not match, though only a full stop, accents, spaces or markup set them apart."""

    def bare(text: str) -> str:
        return _DECORATION.sub("", unicodedata.normalize("NFKD", text)).casefold()

    if not any(letter.isalpha() for letter in value):
        return None
    wanted, texts = bare(value), map(str, column.contents[:_MOST_COMPARED])
    return next((text for text in texts if bare(text) == wanted and folded(text) != folded(value)), None)


def _hint(column: Column, value: str) -> str:
    if re.search(r"(,|&| and ).*=", value):
        return "put `;` between conditions"
    present = {
        folded(str(column.contents[k])): str(column.contents[k])
        for k in np.flatnonzero(np.bincount(column.codes))[:_MOST_COMPARED]
    }
    wanted = folded(value[:100])
    near = [text for text in present if min(len(text), len(wanted)) > 2 and (wanted in text or text in wanted)][:3]
    near += difflib.get_close_matches(wanted, present, n=4, cutoff=0.6)
    if near:
        return "did you mean " + listed((f"`{present[text]}`" for text in list(dict.fromkeys(near))[:5]), "or") + "?"
    return "it has " + listed(f"`{text}`" if text else "empty cells" for text in present.values())
