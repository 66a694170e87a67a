"""Numbers as they are written in data files, with either decimal mark."""

import math
import re

_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<mark>[{thousands} '’])[0-9]{{3}}(?:(?P=mark)[0-9]{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
DECIMAL_MARKS = tuple(_PATTERNS)


def read_numeral(text: str, decimal: str) -> float | None:
    text = text.replace("−", "-")
    match = _PATTERNS[decimal].fullmatch(text)
    if not match:
        return None
    value = float((text.replace(match["mark"], "") if match["mark"] else text).replace(decimal, "."))
    return value if math.isfinite(value) else None


def is_numeral(text: str) -> bool:
    return any(read_numeral(text, decimal) is not None for decimal in DECIMAL_MARKS)


def marks_shown_by(text: str) -> set[str]:
    """The decimal mark, if the text is a number under that one alone: `0,5` or `1,000.0`, but not `1,000`."""
    if "." not in text and "," not in text:
        return set()
    possible = {decimal for decimal in DECIMAL_MARKS if read_numeral(text, decimal) is not None}
    return possible if len(possible) == 1 else set()
