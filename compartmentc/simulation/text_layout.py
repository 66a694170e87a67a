"""Keeps a plot's text inside the figure and off the lines, at any size."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

NOTE = "_note"  # labels an annotation that may be moved; the underscore keeps it out of legends
_LEAST_SCALE = 0.6
# The offset in points and the alignments, best first.
_PLACES = (
    ((4, 6), "left", "bottom"),
    ((0, 7), "center", "bottom"),
    ((-4, 6), "right", "bottom"),
    ((12, 0), "left", "center"),
    ((-12, 0), "right", "center"),
    ((4, 16), "left", "bottom"),
    ((30, 0), "left", "center"),
    ((-30, 0), "right", "center"),
    ((0, -12), "center", "top"),
)


def resize(figure: Any, size: tuple[float, float]) -> None:
    """Text shrinks with the figure, but more slowly, so that it can still be read."""
    from matplotlib.text import Text

    scale = float(np.clip(np.min(size / figure.get_size_inches()) ** 0.7, _LEAST_SCALE, 1))
    figure.set_size_inches(size)
    if scale < 1:
        for text in set(figure.findobj(Text)):
            text.set_fontsize(scale * text.get_fontsize())


def place_notes(panels: Sequence[Any]) -> None:
    notes = [(axes, text) for axes in panels for text in axes.texts if text.get_label() == NOTE]
    if notes:
        _lay_out(panels[0].get_figure(root=True))
    taken: list[Any] = []
    for axes, note in notes:
        if not axes.bbox.padded(1).contains(*axes.transData.transform((axes.convert_xunits(note.xy[0]), note.xy[1]))):
            continue
        boxes = [_moved(note, *place) for place in _PLACES]
        costs = [_cost(axes, box, taken) for box in boxes]
        taken.append(_moved(note, *_PLACES[costs.index(min(costs))]))


def _moved(note: Any, offset: tuple[int, int], across: str, up: str) -> Any:
    note.set(position=offset, ha=across, va=up)
    return note.get_window_extent().padded(1)


def _cost(axes: Any, box: Any, taken: Sequence[Any]) -> int:
    """Hiding a dot or another note is worse than crossing a line."""
    cost = 5 * box.count_overlaps(taken) + 5 * (axes.bbox.count_contains(box.corners()) < 4)
    for line in (line for line in axes.lines if len(line.get_xdata())):
        path = line.get_transform().transform_path(line.get_path())
        is_dots = line.get_linestyle() == "None"
        cost += 2 * box.padded(2).count_contains(path.vertices) if is_dots else path.intersects_bbox(box, filled=False)
    return int(cost)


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
