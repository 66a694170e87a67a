"""Writes columns as CSV at full precision."""

import csv
from collections.abc import Sequence
from typing import Any, TextIO

_CELLS_AT_ONCE = 200_000


def write_csv(file: TextIO, headers: Sequence[str], columns: Sequence[Any]) -> None:
    """Each column is a NumPy array. Numbers get the shortest text that reads back as the same number."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(headers)
    step = max(1, _CELLS_AT_ONCE // len(columns))
    for first in range(0, len(columns[0]), step):
        writer.writerows(zip(*(column[first : first + step].tolist() for column in columns), strict=True))
