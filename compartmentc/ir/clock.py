"""The model's unit of time, and its calendar."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartmentc.diagnostics import Fault

_DAY = 86400
SECONDS_IN = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365 * _DAY // 12,
    "years": 365 * _DAY,
}
# Times that differ by this share of their size differ only by rounding, as 3*0.1 and 0.3 do.
SAME_TIME = 2.0**-49


def is_past(time: Any, first: Any, last: Any) -> Any:
    """Whether a repeat of the time `first` lies after `last` by more than rounding."""
    return time - last > SAME_TIME * (abs(first) + abs(time))


def unit_named(word: str) -> str | None:
    """The plural that stands for `day`, `days` or `Days`."""
    plural = word.lower().removesuffix("s") + "s"
    return plural if plural in SECONDS_IN else None


def is_moment_or_duration(value: object) -> bool:
    return isinstance(value, date | timedelta | np.datetime64 | np.timedelta64)


@dataclass(frozen=True)
class Clock:
    unit: str | None = None
    origin: date | None = None

    def length_of(self, unit: str) -> Fraction:
        assert self.unit
        return Fraction(SECONDS_IN[unit], SECONDS_IN[self.unit])

    def time_of(self, moment: date) -> float:
        assert self.unit and self.origin
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment, time())
        elapsed = moment.replace(tzinfo=None) - datetime.combine(self.origin, time())
        return elapsed / timedelta(seconds=SECONDS_IN[self.unit])

    def number_for(self, value: Any, name: str) -> float:
        """A caller's date or duration in the model's unit. `name` is what an error calls it."""
        is_duration = isinstance(value, timedelta | np.timedelta64)
        if not (self.unit if is_duration else self.origin):
            lacks = "a duration, but the model has no unit" if is_duration else "a date, but the model has no calendar"
            raise Fault("E501", f"`{name}` is {lacks}", hint=f"add `time in days{'' if is_duration else ' from ...'}`")
        assert self.unit
        if isinstance(value, date):
            return self.time_of(value)
        elapsed = np.timedelta64(value) if is_duration else value - np.datetime64(self.origin, "s")
        try:
            return float(elapsed / np.timedelta64(SECONDS_IN[self.unit], "s"))
        except TypeError:
            raise Fault(
                "E501", f"`{name}` is in months or years, whose length varies", hint="give it in days"
            ) from None

    def moment_of(self, t: float) -> datetime | None:
        """To the nearest second, or None without a calendar or beyond the years 1 to 9999."""
        if not self.unit or not self.origin:
            return None
        try:
            return datetime.combine(self.origin, time()) + timedelta(seconds=round(t * SECONDS_IN[self.unit]))
        except OverflowError:
            return None

    def describe(self, t: float) -> str:
        moment = self.moment_of(t)
        return f"t = {t:.6g}" + (f" ({moment.date()})" if moment else "")

    def moments_of(self, times: NDArray[np.float64]) -> NDArray[np.datetime64]:
        """Whole days where every time falls on midnight, else seconds."""
        assert self.unit and self.origin
        seconds = np.rint(times * SECONDS_IN[self.unit]).astype("timedelta64[s]")
        moments: NDArray[np.datetime64] = np.datetime64(self.origin, "s") + seconds
        days = moments.astype("datetime64[D]")
        return days if (days == moments).all() else moments
