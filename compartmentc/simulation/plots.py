"""Plots quantities against time."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from compartmentc.diagnostics import Diagnostic, OptionError, listed, shortened
from compartmentc.diagnostics.record import printable
from compartmentc.formats.files import atomic_writer
from compartmentc.ir.clock import Clock
from compartmentc.ir.expressions import Array

PICTURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "tif", "tiff", "eps", "webp")
# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINE_STYLES = ("-", "--", ":")
_SIZE = (7.5, 4.5)


def picture_format(path: str | os.PathLike[str]) -> str:
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in PICTURE_FORMATS:
        hint = f"end the name in {listed(('.' + each for each in PICTURE_FORMATS[:4]), 'or')}"
        raise OptionError(Diagnostic("E501", f"`{path}` does not name a picture format", hint=hint))
    return ending


def new_axes(is_for_a_file: bool) -> Any:
    """A file needs no pyplot, which is slow to import, keeps figures alive and may look for a screen."""
    if is_for_a_file:
        from matplotlib.figure import Figure

        return Figure(figsize=_SIZE, layout="constrained").subplots()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=_SIZE, layout="constrained")[1]


def save(axes: Any, path: str | os.PathLike[str]) -> None:
    ending = picture_format(path)
    with atomic_writer(path) as file:
        axes.figure.savefig(file, format=ending, dpi=150)


def draw(axes: Any, t: Array, series: Mapping[str, Array], clock: Clock, title: str, y_label: str, log: bool) -> None:
    from matplotlib import colormaps, dates

    has_dates = clock.moment_of(t[0]) and clock.moment_of(t[-1])
    x = clock.moments_of(t) if has_dates else t
    is_crowded = len(series) > len(_COLOURS) * len(_LINE_STYLES)
    lines = []
    for k, values in enumerate(series.values()):
        style = {
            "color": _COLOURS[k % len(_COLOURS)],
            "linestyle": _LINE_STYLES[k // len(_COLOURS) % 3],
            "linewidth": 2,
        }
        if is_crowded:
            style = {"color": colormaps["viridis"](0.92 * k / len(series)), "linewidth": 1}
        lines += axes.plot(x, np.where(values > 0, values, np.nan) if log else values, **style)
    if log and any((values > 0).any() for values in series.values()):
        axes.set_yscale("log")
    elif all((values >= 0).all() for values in series.values()):
        axes.set_ylim(bottom=-0.015 * axes.get_ylim()[1])
    if axes.get_yscale() == "linear" and 1e4 <= np.abs(axes.get_ylim()).max() < 1e11:
        axes.yaxis.set_major_formatter("{x:,.12g}")
    if has_dates:
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    axes.margins(x=0)
    axes.set_xlabel("date" if has_dates else f"time ({clock.unit})" if clock.unit else "time")
    axes.set_ylabel(_plain(y_label), parse_math=False)
    axes.set_title(_plain(title), parse_math=False)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    names = list(series)
    shown = np.linspace(0, len(names) - 1, 8).round().astype(int) if is_crowded else range(len(names))
    heading = f"8 of {len(names)}" if is_crowded else None
    legend = axes.legend(
        [lines[k] for k in shown],
        ["x"] * len(shown),
        title=heading,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
    )
    # Set afterwards, since a legend drops labels that start with an underscore and typesets those with dollars.
    for text, k in zip(legend.get_texts(), shown, strict=True):
        text.set(text=_plain(names[k], 36), parse_math=False)
        lines[k].set_label(names[k])


def _plain(text: str, width: int = 70) -> str:
    return shortened(printable(text), width)
