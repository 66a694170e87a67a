"""What a spec says about its data: the files, and what each `observe` takes from them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from compartmentc.diagnostics import Span
from compartmentc.ir.groups import Group


@dataclass(frozen=True)
class DataSource:
    """A `data` line. Only a fit opens the file, which it looks for from `folder`."""

    path: str
    options: tuple[tuple[str, Any], ...]
    folder: Path = field(compare=False, repr=False)
    span: Span = field(compare=False, repr=False)


class Measure(NamedTuple):
    """The left side of an `observe`. In a long table, `element` picks the rows: a place in each group."""

    header: str = ""
    # The header with its quotes and its groups.
    written: str = ""
    element: tuple[tuple[Group, int], ...] = ()
    is_new: bool = False
    skips_falls: bool = False
