"""Numbers of weeks or months that start again at the new year."""

from collections.abc import Sequence

import numpy as np

from compartmentc.formats.cells import Places
from compartmentc.formats.headers import speaks_of
from compartmentc.formats.layout import Layout
from compartmentc.formats.table import DataTable
from compartmentc.ir.expressions import Array

# The usual and the highest last number of a year.
_YEAR_ENDS = {"weeks": (52, 53), "months": (12, 12)}


def continued(
    table: DataTable, layout: Layout, place: int, others: Sequence[int], numbers: Array, series: Places, unit: str
) -> Array:
    """The numbers, counted on past each new year in the order of the file. Each series counts on by itself."""
    usual, highest = _YEAR_ENDS[unit]
    if numbers.min() < 1 or numbers.max() > highest or (numbers % 1).any():
        return numbers
    found = numbers.copy()
    blocks = _blocks(layout, others, numbers, series)
    order = np.argsort(blocks, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)
    for rows in runs:
        counted_on = _counted_on(numbers[rows], usual)
        if counted_on is None and (backwards := _counted_on(numbers[rows][::-1], usual)) is not None:
            counted_on = backwards[::-1]
        if counted_on is not None and not (table.options.repeats and _is_one_run_repeated(numbers[rows], counted_on)):
            found[rows] = counted_on
    starts = np.array([found[rows].min() for rows in runs])
    are_in_order = all((np.diff(numbers[rows]) >= 0).all() or (np.diff(numbers[rows]) <= 0).all() for rows in runs)
    has_new_year = bool((found != numbers).any())
    is_in_doubt = np.ptp(starts) > usual / 2 if has_new_year else _lie_around_a_new_year(np.unique(numbers), usual)
    if is_in_doubt:
        hint = f'put the rows in order of time, or name a column of years too: `time = "year, {layout.named(place)}"`'
        problem = f"the {unit} seem to pass a new year, but the order of the rows does not show which come after it"
        if has_new_year or not are_in_order:
            raise table.fault_at(layout.body.columns[place].cell(found.argmin()), problem, hint, "E402")
        table.warn(problem, hint)
    return found


def _lie_around_a_new_year(present: Array, usual: int) -> bool:
    """Whether they run on from the end of a year into its start, with more than half of the year absent."""
    steps = np.sort(np.diff(present))
    is_joined = len(steps) > 2 and max(steps[-2], usual - present[-1] + present[0]) <= max(1, usual // 24)
    return bool(is_joined and steps[-1] > usual / 2)


def _counted_on(numbers: Array, usual: int) -> Array | None:
    """None unless the numbers rise, but for steps from the end of a year to the start of the next."""
    steps = np.diff(numbers)
    years = np.where(steps < 0, np.maximum(numbers[:-1], usual), 0)
    across = (steps + years)[steps < 0]
    longest = max(steps.max(initial=0), usual // 12)
    if (across > min(longest, usual / 4)).any() or (across.size and longest > 0.75 * usual):
        return None
    return np.asarray(numbers + np.append(0, np.cumsum(years)))


def _is_one_run_repeated(numbers: Array, counted_on: Array) -> bool:
    """Weeks 1 to 52 twice over are what the option `repeats` speaks of, if nothing else repeats."""
    counts = np.unique(numbers, return_counts=True)[1]
    return bool(counts.min() > 1) and len(np.unique(counted_on)) == len(numbers)


def _blocks(layout: Layout, others: Sequence[int], numbers: Array, series: Places) -> Places:
    """Where one place's weeks follow another's, the step back is no new year. Its label changes only at such steps."""
    if len(np.unique(series * 64 + numbers)) == len(numbers):
        return series
    is_break = np.abs(np.diff(numbers)) > 1
    for k in others:
        codes, title = layout.body.columns[k].codes, layout.title(k)
        changes = np.diff(codes) != 0
        is_yearly = speaks_of(title, "year") or "pop" in title.lower()
        if changes.any() and is_break[changes].all() and not changes.all() and not is_yearly:
            series = np.unique(series * (int(codes.max()) + 1) + codes, return_inverse=True)[1]
    return series
