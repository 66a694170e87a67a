"""Measures the text of a flow diagram, and breaks what is too wide. All lengths are in points."""

import re
import textwrap
from typing import NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from compartmentc.diagnostics.record import printable
from compartmentc.views.flow_graph import Label

PAD, LINE_SPACING = 4.0, 1.2
_WIDEST_UNBROKEN = 75.0
_BREAK = re.compile(r" (?=\\cdot |\\, |[-+] )|(?=\\text\{ (?:in|if|else) )")
_AFTER_A_HEADING = re.compile(r"(?<=\\text\{[,:] \})")


class Text(NamedTuple):
    lines: tuple[str, ...]
    is_math: bool
    font: FontProperties
    width: float
    line_height: float

    @property
    def height(self) -> float:
        return len(self.lines) * self.line_height + PAD


def formula(label: Label, size: float, may_break: bool = False) -> Text:
    """With serifs, since without them an italic I is a slash, and an upright one is an l."""
    font = FontProperties(family=["STIXGeneral", "DejaVu Sans"], size=size, math_fontfamily="stix")
    # Within text, Matplotlib would show a command such as \textless as it is.
    if not re.search(r"\\text\w", label.latex):
        try:
            whole = _measured([f"${label.latex}$"], True, font)
            return _in_two_lines(label.latex, whole) if may_break and whole.width > _WIDEST_UNBROKEN else whole
        except ValueError:  # Matplotlib knows only part of LaTeX
            pass
    return _measured(textwrap.wrap(printable(label.plain), 70), False, font)


def prose(words: str, size: float, characters: int) -> Text:
    lines = textwrap.wrap(words, characters, break_long_words=any(len(word) > 30 for word in words.split()))
    return _measured(lines, False, FontProperties(size=size))


def _in_two_lines(code: str, whole: Text) -> Text:
    """Broken outside all brackets, where that leaves it narrowest. A heading keeps the first line to itself."""
    ways = [whole]
    for match in list(_AFTER_A_HEADING.finditer(code)) or _BREAK.finditer(code):
        first, second = code[: match.start()], re.sub(r"^\\,", r"\\cdot", code[match.end() :])
        if all(first.count(a) == first.count(b) for a, b in ("{}", "()", "[]", (r"\left", r"\right"))):
            ways.append(_measured([f"${first}$", f"${second}$"], True, whole.font))
    return min(ways, key=lambda text: text.width)


def _measured(lines: list[str], is_math: bool, font: FontProperties) -> Text:
    sizes = [text_to_path.get_text_width_height_descent(line, font, is_math) for line in lines]
    least = font.get_size_in_points() * (LINE_SPACING if lines[1:] else 1)
    width, height = max((size[0] for size in sizes), default=0), max([least, *(size[1] + 1 for size in sizes)])
    return Text(tuple(lines), is_math, font, width, height)
