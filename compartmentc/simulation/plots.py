"""Plots quantities against time, in the style that all pictures share."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from compartmentc.diagnostics import Diagnostic, OptionError, listed, shortened
from compartmentc.diagnostics.record import printable
from compartmentc.formats.files import atomic_writer
from compartmentc.ir.clock import Clock
from compartmentc.ir.expressions import Array
from compartmentc.ir.system import State, System
from compartmentc.language.outputs import Output

PICTURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "tif", "tiff", "eps", "webp")
# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINE_STYLES = ("-", "--", ":")
_MOST_IN_LEGEND = 8


def picture_format(path: str | os.PathLike[str]) -> str:
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in PICTURE_FORMATS:
        hint = f"end the name in {listed(('.' + each for each in PICTURE_FORMATS[:4]), 'or')}"
        raise OptionError(Diagnostic("E501", f"`{path}` does not name a picture format", hint=hint))
    return ending


def new_axes(is_for_a_file: bool, size: tuple[float, float] = (7.5, 4.5)) -> Any:
    """A file needs no pyplot, which is slow to import, keeps figures alive and may look for a screen."""
    if is_for_a_file:
        from matplotlib.figure import Figure

        return Figure(figsize=size, layout="constrained").subplots()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def save(axes: Any, path: str | os.PathLike[str]) -> None:
    ending = picture_format(path)
    with atomic_writer(path) as file:
        axes.figure.savefig(file, format=ending, dpi=150)


def draw(axes: Any, t: Array, series: Mapping[str, Array], clock: Clock, title: str, y_label: str, log: bool) -> None:
    x = time_axis(clock, t)
    for k, (name, values) in enumerate(series.items()):
        axes.plot(x, shown(values, log), label=name, **line_style(k, len(series)))
    scale_axes(axes, x, series.values(), log)
    finish(axes, plain(title), time_axis_label(clock, x), y_label)


def time_axis(clock: Clock, t: Array) -> Any:
    return clock.moments_of(t) if clock.moment_of(t[0]) and clock.moment_of(t[-1]) else t


def time_axis_label(clock: Clock, x: Any) -> str:
    return "date" if x.dtype.kind == "M" else time_label(clock)


def shown(values: Array, log: bool) -> Array:
    return np.where(values > 0, values, np.nan) if log else values


def line_style(k: int, count: int) -> dict[str, Any]:
    from matplotlib import colormaps

    if count > len(COLOURS) * len(_LINE_STYLES):
        return {"color": colormaps["viridis"](0.92 * k / count), "linewidth": 1}
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": _LINE_STYLES[k // len(COLOURS) % 3], "linewidth": 2}


def scale_axes(axes: Any, x: Any, series: Collection[Array], log: bool) -> None:
    from matplotlib import dates

    if log and any((values > 0).any() for values in series):
        axes.set_yscale("log")
    elif not any((values < 0).any() for values in series):
        axes.set_ylim(bottom=-0.015 * axes.get_ylim()[1])
    if x.dtype.kind == "M":
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    axes.margins(x=0)


def lay_over(axes: Any, series: Sequence[Array], label: str) -> None:
    """Thin lines with dots, in the colours of the lines that are there. The axes keep their limits."""
    axes.set_autoscale_on(False)
    style = {"marker": "o", "mfc": "white", "markersize": 5, "linestyle": "--", "linewidth": 0.9}
    for line, values in zip(list(axes.lines), series, strict=False):
        axes.plot(line.get_xdata(), values, color=line.get_color(), markevery=max(1, len(values) // 25), **style)
    axes.plot([], [], color="0.3", label=label, **style)


def time_label(clock: Clock) -> str:
    return f"time ({clock.unit})" if clock.unit else "time"


def population_label(largest: float) -> str:
    return "population" if largest > 1.1 else "share of the population"


def value_label(system: System, outputs: Sequence[Output], largest: float) -> str:
    if len(outputs) == 1:
        return outputs[0].text
    names = {name for output in outputs for name in output.expr.names}
    return population_label(largest) if names <= {each.name for each in system.compartments} else "value"


def quantity_label(name: str, system: System, largest: float) -> str:
    state = system.definitions.get(name.partition("[")[0])
    return f"{name} ({population_label(largest)})" if isinstance(state, State) and state.is_compartment else name


def finish(axes: Any, title: str, x_label: str, y_label: str, has_grid: bool = True, has_legend: bool = True) -> None:
    axes.set_title(title, parse_math=False)
    axes.set_xlabel(plain(x_label), parse_math=False)
    axes.set_ylabel(plain(y_label), parse_math=False)
    group_digits(axes.xaxis, below=1e7)
    group_digits(axes.yaxis)
    axes.grid(has_grid, **({"alpha": 0.25} if has_grid else {}))
    axes.spines[["top", "right"]].set_visible(False)
    if has_legend:
        add_legend(axes)


def group_digits(axis: Any, below: float = 1e11) -> None:
    is_plain = type(axis.get_major_formatter()).__name__ == "ScalarFormatter"
    if is_plain and 1e4 <= np.abs(axis.get_view_interval()).max() < below:
        axis.set_major_formatter("{x:,.12g}")


def add_legend(axes: Any) -> None:
    lines = [line for line in axes.lines if not re.fullmatch(r"_child\d+", line.get_label())]
    heading = None
    if len(lines) > len(COLOURS) * len(_LINE_STYLES):
        heading = f"{_MOST_IN_LEGEND} of {len(lines)}"
        lines = [lines[k] for k in np.linspace(0, len(lines) - 1, _MOST_IN_LEGEND).round().astype(int)]
    legend = axes.legend(
        lines, ["x"] * len(lines), title=heading, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False
    )
    # Set afterwards, since a legend drops labels that start with an underscore and typesets those with dollars.
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=plain(line.get_label(), 36), parse_math=False)


def plain(text: str, width: int = 70) -> str:
    return shortened(printable(text), width)
