"""Gives a drawn flow diagram a title and a size."""

from typing import Any

from matplotlib.patches import FancyArrowPatch

_TITLE_POINTS = 13


def frame(axes: Any, title: str | None, size: tuple[float, float] | None) -> None:
    """The drawing keeps its proportions, and its text and lines grow or shrink with it."""
    figure = axes.figure
    width, height = figure.get_size_inches()
    above = needed = 0.0
    if title:
        text = figure.suptitle(title, fontsize=_TITLE_POINTS, va="center", parse_math=False)
        needed, above = text.get_window_extent().size / figure.dpi + 0.2
    across, down = size or (max(width, needed), height + above)
    above = min(above, down / 2)
    factor = min(across / width, (down - above) / height)
    figure.set_size_inches(across, down)
    if title:
        text.set(y=1 - above / down / 2, fontsize=_TITLE_POINTS * min(1, across / needed))
    wide, high = factor * width / across, factor * height / down
    axes.set_position(((1 - wide) / 2, (1 - above / down - high) / 2, wide, high))
    for label in axes.texts:
        label.set_fontsize(factor * label.get_fontsize())
    for each in (*axes.patches, *axes.lines):
        each.set_linewidth(factor * each.get_linewidth())
        if isinstance(each, FancyArrowPatch):
            each.set_mutation_scale(factor * each.get_mutation_scale())
