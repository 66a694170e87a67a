"""Warns of a calendar year that is given where a length of time is wanted."""

from collections.abc import Iterator

from compartmentc.diagnostics import Diagnostic
from compartmentc.ir.clock import Clock

_USUAL_YEARS = range(1800, 2201)
# How far after the calendar's first year a number is still taken for a year.
_MOST_YEARS_AHEAD, _MOST_YEARS_AHEAD_IN_SHORTER_UNITS = 300, 30


def year_warnings(clock: Clock, start: float, until: float) -> Iterator[Diagnostic]:
    if until % 1 or not clock.unit:
        return
    year, hint = int(until), ""
    if clock.origin:
        ahead = _MOST_YEARS_AHEAD if clock.unit == "years" else _MOST_YEARS_AHEAD_IN_SHORTER_UNITS
        if 1000 <= clock.origin.year < year <= clock.origin.year + ahead:
            hint = f"to stop as {year} begins, give the date: `until = {year}-01-01`"
    elif clock.unit == "years" and not start and year in _USUAL_YEARS and year % 100:
        hint = f"to stop the run in the year {year}, give the year in which it begins as `start`"
    if hint:
        end = clock.moment_of(until)
        ending = f", in the year {end.year}" if end else ""
        message = f"`until = {year}` ends the run {year:,} {clock.unit} after time 0{ending}"
        yield Diagnostic("W521", message, hint=hint)
