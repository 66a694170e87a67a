"""Phrases that many messages share."""

import difflib
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A hint with the nearest known word, or an empty string."""
    by_spelling: dict[str, str] = {}
    for name in known:
        by_spelling.setdefault(_spelled(name), name)
    near = difflib.get_close_matches(_spelled(word[:100]), by_spelling, n=1, cutoff=0.65)
    return f"did you mean `{by_spelling[near[0]]}`?" if near else ""


def _spelled(name: str) -> str:
    """Lower case with Greek letters written out, so that `β` is near `beta`."""
    if name.isascii():
        return name.lower()
    letters = [(c, unicodedata.name(c, "")) for c in name.lower()]
    return "".join(full.split()[-1].lower() if full.startswith("GREEK") else c for c, full in letters)


def listed(words: Iterable[str], last: str = "and", most: int = 12) -> str:
    shown = list(islice(words, most + 1))
    if len(shown) > most:
        return ", ".join(shown[:most]) + ", ..."
    return ", ".join(shown[:-1]) + f" {last} " + shown[-1] if len(shown) > 1 else "".join(shown)


def aligned(rows: Sequence[Sequence[str]], to_left: bool = False) -> list[str]:
    """The lines of a table. Columns after the first are aligned to the right, unless `to_left`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust, *[str.ljust if to_left else str.rjust] * (len(widths) - 1)]
    return [
        ("  " + "   ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))).rstrip()
        for row in rows
    ]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, width: int = 200) -> str:
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width - 3] + "..."
