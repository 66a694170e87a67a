"""Counts the rows of a list of cases in intervals of time."""

import numpy as np

from compartmentc.diagnostics import Fault, counted
from compartmentc.formats.cells import Places
from compartmentc.formats.table import DataTable
from compartmentc.formats.times import Times
from compartmentc.ir.clock import Clock
from compartmentc.ir.expressions import Array

COUNTED_SERIES = "count"
_MOST_COUNTS = 1_000_000
# So many cases would hardly all be absent by chance: exp(-3) is 5%.
_CASES_THAT_SHOW = 3


def counts_in_intervals(
    table: DataTable, times: Times, latest: float, series: Places, width: int, clock: Clock, start: float
) -> tuple[Array, Places]:
    """The end of each interval up to the one with the time `latest`, and its count for each of `width` series."""
    length, first, last = table.options.count, table.options.first, table.options.last
    assert length
    if first is None and times.values.min() < start:
        cell = times.cells.cell(times.values.argmin())
        problem = f"`{cell.text}` comes before the start of the run, at {clock.describe(start)}"
        raise table.fault_at(cell, problem, "start earlier, or leave out the early cases with `from`", "E602")
    intervals = np.ceil(np.round((times.values - start) / length, 9))
    if first is None and (early := int((intervals < 1).sum())):
        problem = f"the first interval does not include its start, {clock.describe(start)}"
        table.warn(f"{problem}, which leaves out {counted(early, 'case')}", "start earlier to count them too")
    size = max(1.0, np.ceil(round(((latest if last is None else min(latest, last)) - start) / length, 9)))
    if size * width > _MOST_COUNTS:
        message = f"`count` would make over {_MOST_COUNTS:,} rows of {table.name}, up to {clock.describe(latest)}"
        raise Fault("E002", message, hint="count in longer intervals, or end sooner with `to`")
    kept = (intervals >= 1) & (intervals <= size)
    slots = (intervals[kept].astype(int) - 1) * width + series[kept]
    counts = np.bincount(slots, minlength=int(size) * width).reshape(-1, width)
    ends = start + length * np.arange(1, size + 1)
    covered = latest - ends[-1] + length
    if last is None and size > 1 and counts[-1].sum() * (length - covered) > _CASES_THAT_SHOW * covered:
        problem = (
            f"the list ends at {clock.describe(latest)}, so the count up to {clock.describe(ends[-1])} may be too low"
        )
        moment = clock.moment_of(ends[-2])
        table.warn(problem, f"leave it out with `to = {moment.date() if moment else f'{ends[-2]:g}'}`")
    return ends, counts
