"""Dates as they are written in data files."""

import re
from datetime import datetime, timedelta

DATE_ORDERS = ("day-first", "month-first")

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = re.compile(
    r"(?:T|,? )(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]M)? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)?$", re.IGNORECASE
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d{1,2})\2(\d{1,2})")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)")
_DAY_AND_NAME = re.compile(
    r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?[ -]?(?P<month>[a-z]{3,9})\.?,?[ -]?(?P<year>\d{4}|\d\d)"
)
_NAME_AND_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d{1,2})(?:st|nd|rd|th)?,? (?P<year>\d{4})")


def read_date(text: str, order: str) -> datetime | None:
    """`order` decides only what `01/02/2021` is. A time of day is kept as the local clock showed it."""
    text = _WEEKDAY.sub("", text)
    elapsed = timedelta()
    if clock := _CLOCK.search(text):
        hours = int(clock[1]) % 12 + 12 * (clock[4].upper() == "PM") if clock[4] else int(clock[1])
        elapsed = timedelta(hours=hours, minutes=int(clock[2]), seconds=int(clock[3] or 0))
        text = text[: clock.start()]
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match[1], int(match[3]), int(match[4])
    elif match := _YEAR_LAST.fullmatch(text):
        year, month, day = match[4], int(match[3]), int(match[1])
        if order == "month-first":
            month, day = day, month
    elif match := _DAY_AND_NAME.fullmatch(text.lower()) or _NAME_AND_DAY.fullmatch(text.lower()):
        year, month, day = match["year"], month_named(match["month"]), int(match["day"])
    else:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return datetime(century + int(year), month, day) + elapsed
    except (ValueError, OverflowError):
        return None


def month_named(word: str) -> int:
    """From 1, or 0 if it is no month."""
    return next((k for k, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word.lower())), 0)


def read_compact_date(number: float) -> datetime | None:
    """Such as 20200329."""
    if number % 1 or not 15000101 <= number <= 25001231:
        return None
    return read_date(f"{number // 10000:.0f}-{number // 100 % 100:.0f}-{number % 100:.0f}", "")


def read_serial_date(number: float) -> datetime | None:
    """Excel's count of days, for the years 1927 to 2119. Smaller numbers are more likely to be days of the model."""
    return datetime(1899, 12, 30) + timedelta(seconds=round(86400 * number)) if 10_000 <= number <= 80_000 else None


def is_date(text: str) -> bool:
    return any(read_date(text, order) for order in DATE_ORDERS)


def could_start_with_year(text: str) -> bool:
    """`21/01/20` has three readings, so nothing in the file can settle it."""
    match = _YEAR_LAST.match(text)
    return bool(match and len(match[4]) == 2 and len(match[1]) == 2 and int(match[3]) <= 12)
