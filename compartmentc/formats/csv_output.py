"""Writes named columns as CSV at full precision, or as a pandas table."""

import csv
import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

import numpy as np

from compartmentc.formats.extras import import_extra
from compartmentc.formats.files import atomic_writer

_CELLS_AT_ONCE = 200_000


NamedColumns = Sequence[tuple[str, Any]]
Destination = str | os.PathLike[str] | TextIO


@contextmanager
def text_writer(file: Destination) -> Iterator[TextIO]:
    if isinstance(file, str | os.PathLike):
        with atomic_writer(file) as raw, io.TextIOWrapper(raw, encoding="utf-8", newline="") as text:
            yield text
    else:
        yield file


def write_csv(file: TextIO, table: NamedColumns, has_header: bool = True) -> None:
    """Each column is a NumPy array. Numbers get the shortest text that reads back as the same number."""
    writer = csv.writer(file, lineterminator="\n")
    if has_header:
        writer.writerow(name for name, _ in table)
    step = max(1, _CELLS_AT_ONCE // len(table))
    for first in range(0, len(table[0][1]), step):
        writer.writerows(zip(*(_cells(column[first : first + step]) for _, column in table), strict=True))


def _cells(column: Any) -> Any:
    if column.dtype.kind == "O":
        # A spreadsheet would run such a label as a formula.
        return [f"'{label}" if label.startswith(("=", "+", "-", "@", "\t", "\r")) else label for label in column]
    return (np.datetime_as_string(column) if column.dtype.kind == "M" else column).tolist()


def data_frame(table: NamedColumns) -> Any:
    pandas = import_extra("pandas", "pandas", "to_pandas")
    names, values = zip(*table, strict=True)
    return pandas.DataFrame(dict(enumerate(values))).set_axis(names, axis="columns")
