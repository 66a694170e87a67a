"""Gives each line a colour that its name keeps from model to model."""

import re
import zlib
from collections import Counter
from collections.abc import Sequence
from typing import Any

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (7, 1.5)), (0, (3, 1, 1, 1, 1, 1)))
MOST_DISTINCT = 3 * len(COLOURS)
# The letter and the words by which each of those colours is claimed.
_USUAL = (
    ("s", "susceptible"),
    ("i", "infected", "infectious", "infective"),
    ("r", "recovered", "removed"),
    ("h", "hospitalised", "hospitalized"),
    ("e", "exposed", "latent"),
    ("v", "vaccinated"),
    ("d", "dead", "deaths"),
)
# E runs close beside I, and the orange of that scheme is too like its vermilion, so E is gold.
_OWN = tuple("#E3BC00" if colour == "#E69F00" else colour for colour in COLOURS)
# For other names. All but the brown, the lavender and the grey are from Paul Tol's muted scheme.
_OTHERS = ("#332288", "#882255", "#999933", "#AA4499", "#8C510A", "#9F8FEF", "#808080")


def line_style(k: int, count: int) -> dict[str, Any]:
    """By position, for lines that are not compartments."""
    from matplotlib import colormaps

    if count > MOST_DISTINCT:
        return {"color": colormaps["viridis"](0.92 * k / count), "linewidth": 1}
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[k // len(COLOURS) % 3], "linewidth": 2}


def colours_of(names: Sequence[str]) -> dict[str, str]:
    """No two are alike until the colours run out."""
    usual = {word: colour for words, colour in zip(_USUAL, _OWN, strict=True) for word in words}
    found: dict[str, str] = {}
    for name in sorted(names):
        if name.lower() in usual and usual[name.lower()] not in found.values():
            found[name] = usual[name.lower()]
    for name in sorted(set(names) - found.keys()):
        first, uses = zlib.crc32(name.encode(errors="replace")) % len(_OTHERS), Counter(found.values())
        found[name] = min((*_OTHERS[first:], *_OTHERS[:first], *reversed(_OWN)), key=uses.__getitem__)
    return found


def subject_of(column: str) -> str | None:
    """The name of which a column is the whole, a part or a total: `I`, `I[a]`, `(I[a])[b]` or `sum(I[a])`."""
    found = re.fullmatch(r"(\w+)(?:\[[^\]]*\])?|(?:sum)?\((\w+)(?:\[[^\]]*\])?\)(?:\[[^\]]*\])?", column)
    return found and (found[1] or found[2])


def line_styles(names: Sequence[str]) -> list[dict[str, Any]]:
    """Lines of one colour, such as the groups of a compartment, differ in their dashes.

    The groups of a compartment that is drawn alone get a colour each.
    """
    parts = {subject_of(name) for name in names if not name.startswith("sum(")}
    # A total takes its compartment's colour, unless the groups are drawn beside it.
    stems = [
        name if name.startswith("sum(") and subject_of(name) in parts else subject_of(name) or name.partition("[")[0]
        for name in names
    ]
    sizes = Counter(stems)
    is_by_position = len(sizes) == 1 < len(names) or max(sizes.values()) > len(DASHES) or len(names) > MOST_DISTINCT
    colours = {} if is_by_position else colours_of(list(sizes))
    drawn = [colours.get(stem) for stem in stems]
    if is_by_position or max(Counter(drawn).values()) > len(DASHES):
        return [line_style(k, len(names)) for k in range(len(names))]
    return [
        {"color": colour, "linestyle": DASHES[drawn[:k].count(colour)], "linewidth": 2}
        for k, colour in enumerate(drawn)
    ]
