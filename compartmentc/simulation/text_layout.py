"""Keeps a plot's text inside the figure and off the lines, at any size."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

NOTE = "_note"  # labels an annotation that may be moved; the underscore keeps it out of legends
_LEAST_SCALE = 0.6
# Offsets in points, best first. A line joins a note to its point, so it can stand well away.
_OFFSETS = (
    *((5, 7), (0, 9), (-5, 7), (12, 0), (-12, 0)),
    *((across, up) for up in (18, 32, 0, 46, -14, 60, -28, 74) for across in (14, -14, 40, -40, 80)),
)
_NO_ROOM = 1000


def resize(figure: Any, size: tuple[float, float]) -> None:
    """Text shrinks with the figure, but more slowly, so that it can still be read."""
    from matplotlib.text import Text

    scale = float(np.clip(np.min(size / figure.get_size_inches()) ** 0.7, _LEAST_SCALE, 1))
    figure.set_size_inches(size)
    if scale < 1:
        for text in set(figure.findobj(Text)):
            text.set_fontsize(scale * text.get_fontsize())


def place_notes(panels: Sequence[Any]) -> None:
    """A note that has no room inside its panel is left out."""
    notes = [(axes, text) for axes in panels for text in axes.texts if text.get_label() == NOTE]
    if notes:
        _lay_out(panels[0].get_figure(root=True))
    boxes: list[Any] = []
    leaders: list[Any] = []
    # The highest choose first, so that the lines to their notes seldom cross.
    for axes, note in sorted(notes, key=lambda each: -each[1].xy[1]):
        point = axes.transData.transform((axes.convert_xunits(note.xy[0]), note.xy[1]))
        if not axes.bbox.padded(1).contains(*point):
            continue
        texts = (note.get_text(), note.get_text().replace(" at ", " at\n"))
        ways = [(text, offset) for offset in _OFFSETS for text in texts]
        costs = [_cost(axes, *_moved(note, point, *way), boxes, leaders) + 0.04 * k for k, way in enumerate(ways)]
        if min(costs) >= _NO_ROOM:
            note.set_visible(False)
            continue
        box, leader = _moved(note, point, *ways[costs.index(min(costs))])
        boxes.append(box)
        leaders.append(leader)


def _moved(note: Any, point: Any, text: str, offset: tuple[int, int]) -> tuple[Any, Any]:
    """The box of the text, and the line that leads to it."""
    from matplotlib.path import Path
    from matplotlib.text import Text

    across, up = (1 - int(np.sign(each)) for each in offset)
    note.set(text=text, position=offset, ha=("left", "center", "right")[across], va=("bottom", "center", "top")[up])
    note.update_positions(None)
    box = Text.get_window_extent(note).padded(1)
    return box, Path([point, box.get_points().mean(axis=0)])


def _cost(axes: Any, box: Any, leader: Any, boxes: Sequence[Any], leaders: Sequence[Any]) -> float:
    """A note may cross a curve, but hides no dot, and keeps clear of the other notes and their lines."""
    if box.count_overlaps(boxes) or axes.bbox.count_contains(box.corners()) < 4:
        return _NO_ROOM
    pairs = [*((leader, other) for other in boxes), *((other, box) for other in leaders)]
    if any(line.intersects_bbox(text, filled=False) for line, text in pairs):
        return _NO_ROOM
    cost = sum(other.intersects_path(leader, filled=False) for other in leaders)
    for line in (line for line in axes.lines if len(line.get_xdata())):
        path = line.get_transform().transform_path(line.get_path())
        if line.get_linestyle() != "None":
            cost += path.intersects_bbox(box, filled=False)
        elif box.padded(2).count_contains(path.vertices):
            return _NO_ROOM
    return float(cost)


@contextmanager
def wrapped_titles(figure: Any) -> Iterator[None]:
    """For a file, whose edge would cut them off. Matplotlib's own wrapping typesets what lies between dollars."""
    candidates = [*figure.texts]
    for axes in figure.axes:
        candidates += [axes.title, axes.xaxis.label, axes.yaxis.label]
    long = {text: text.get_text() for text in candidates if _length(text) > 0.5 * figure.bbox.size[_is_upright(text)]}
    if long:
        _lay_out(figure)
    for text, words in long.items():
        k = _is_upright(text)
        middle = text.get_window_extent().get_points().mean(axis=0)[k]
        if (share := 2 * min(middle, figure.bbox.size[k] - middle) / _length(text)) < 1:
            width = max(12, int(0.9 * share * max(map(len, words.splitlines()))))
            text.set_text("\n".join(textwrap.fill(line, width) for line in words.splitlines()))
    try:
        yield
    finally:
        for text, words in long.items():
            text.set_text(words)


def _is_upright(text: Any) -> int:
    return int(text.get_rotation() == 90)


def _length(text: Any) -> float:
    return float(text.get_window_extent().size[_is_upright(text)]) if text.get_text() else 0.0


def _lay_out(figure: Any) -> None:
    if engine := figure.get_layout_engine():
        engine.execute(figure)
