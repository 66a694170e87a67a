"""Plots quantities against time, in the style that all pictures share."""

import os
import re
import textwrap
from collections.abc import Collection, Sequence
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
from compartmentc.simulation.colours import COLOURS as COLOURS
from compartmentc.simulation.colours import MOST_DISTINCT, subject_of

PICTURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "tif", "tiff", "eps", "webp")
_MOST_IN_LEGEND = 8
_LEGEND_WIDTH = 28
_MOST_STRETCH = 4


def picture_format(path: str | os.PathLike[str]) -> str:
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in PICTURE_FORMATS:
        hint = f"end the name in {listed(('.' + each for each in PICTURE_FORMATS[:4]), 'or')}"
        raise OptionError(Diagnostic("E501", f"`{path}` does not name a picture format", hint=hint))
    return ending


def new_figure(is_for_a_file: bool, size: tuple[float, float]) -> Any:
    """A file needs no pyplot, which is slow to import, keeps figures alive and may look for a screen."""
    if is_for_a_file:
        from matplotlib.figure import Figure

        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def new_axes(is_for_a_file: bool, size: tuple[float, float] = (7.5, 4.5)) -> Any:
    return new_figure(is_for_a_file, size).subplots()


def save(axes: Any, path: str | os.PathLike[str]) -> None:
    ending = picture_format(path)
    with atomic_writer(path) as file:
        axes.figure.savefig(file, format=ending, dpi=150)


def time_axis(clock: Clock, t: Array) -> Any:
    return clock.moments_of(t) if clock.moment_of(t[0]) and clock.moment_of(t[-1]) else t


def time_axis_label(clock: Clock, x: Any) -> str:
    return "date" if x.dtype.kind == "M" else time_label(clock)


def shown(values: Array, log: bool) -> Array:
    return np.where(values > 0, values, np.nan) if log else values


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
    """Thin lines with dots, in the colours of the lines that are there.

    The axes grow to hold them, unless that would flatten the lines that are there.
    """
    axes.set_autoscale_on(False)
    low, high = axes.get_ylim()
    tops = [1.05 * values[np.isfinite(values)].max(initial=-np.inf) for values in series]
    axes.set_ylim(top=max([high, *(top for top in tops if top - low <= _MOST_STRETCH * (high - low))]))
    style = {"marker": "o", "mfc": "white", "markersize": 5, "linestyle": "--", "linewidth": 0.9}
    for line, values in zip(list(axes.lines), series, strict=False):
        axes.plot(line.get_xdata(), values, color=line.get_color(), markevery=max(1, len(values) // 25), **style)
    axes.plot([], [], color="0.3", label=label, **style)


def time_label(clock: Clock) -> str:
    return f"time ({clock.unit})" if clock.unit else "time"


def population_label(largest: float) -> str:
    return "population" if largest > 1.1 else "share of the population"


def labelled(system: System, name: str) -> str:
    """A name, one of its elements or its total, after its label if the spec gives one."""
    label = system.label_of.get(subject_of(name) or "")
    if not label or label == name:
        return name
    bare = name[1:].replace("])[", "][") if name.startswith("(") and "])[" in name else name
    return f"{plain(label, 48)} ({bare})"


def varied_label(system: System, name: str, title: str) -> str:
    """`title` tells an initial value from its compartment."""
    label = labelled(system, name)
    return title if label == name else label if title == name else f"{label} at the start"


def value_label(system: System, outputs: Sequence[Output], largest: float) -> str:
    if len(outputs) == 1:
        return labelled(system, outputs[0].text)
    names = {name for output in outputs for name in output.expr.names}
    return population_label(largest) if names <= {each.name for each in system.compartments} else "value"


def quantity_label(name: str, system: System, largest: float) -> str:
    if (label := labelled(system, name)) != name:
        return label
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


def add_colour_bar(panels: Sequence[Any], colours: Any, label: str) -> Any:
    bar = panels[0].figure.colorbar(colours, ax=panels, pad=0.03)
    bar.set_label(plain(label), parse_math=False)
    group_digits(bar.ax.yaxis)
    return bar


def add_legend(*panels: Any, heading: str | None = None, is_for_the_figure: bool = False) -> None:
    """One for all the panels, at their right, or under a panel that has a colour bar there."""
    from matplotlib.transforms import ScaledTranslation

    named = [line for axes in panels for line in axes.lines if not re.fullmatch(r"_child\d+", line.get_label())]
    lines = list({line.get_label(): line for line in named}.values())
    graded = [line for line in lines if len(line.get_xdata())]
    if len(graded) > MOST_DISTINCT or len(lines) > 2 * MOST_DISTINCT:
        graded = graded or lines
        heading = f"{_MOST_IN_LEGEND} of {len(graded)}"
        some = [graded[k] for k in np.linspace(0, len(graded) - 1, _MOST_IN_LEGEND).round().astype(int)]
        lines = some + [line for line in lines if graded is not lines and not len(line.get_xdata())]
    if not lines:
        return
    first = panels[0]
    owner = first
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    if is_for_the_figure:
        owner, place = first.figure, {"loc": "outside right center"}
    elif any(axes.get_label() == "<colorbar>" for axes in first.figure.axes):
        below = first.transAxes + ScaledTranslation(0, -0.45, first.get_figure(root=True).dpi_scale_trans)
        across = 64 // (8 + min(_LEGEND_WIDTH, max(len(line.get_label()) for line in lines)))
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "ncols": across}
    legend = owner.legend(lines, ["x"] * len(lines), frameon=False, **place)
    if heading:
        legend.set_title(textwrap.fill(heading, 26))
        legend.get_title().set_parse_math(False)
    # Set afterwards, since a legend drops labels that start with an underscore and typesets those with dollars.
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=_wrapped(plain(line.get_label(), 110)), parse_math=False)


def _wrapped(text: str) -> str:
    """Never within `name = value`."""
    return textwrap.fill(text.replace(" = ", "\0=\0"), _LEGEND_WIDTH).replace("\0", " ")


def plain(text: str, width: int = 70) -> str:
    return shortened(printable(text), width)
