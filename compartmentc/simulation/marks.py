"""Marks peaks, and the times at which a condition turns true."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from compartmentc.ir.clock import Clock
from compartmentc.ir.expressions import Array
from compartmentc.simulation import plots
from compartmentc.simulation.conditions import onsets
from compartmentc.simulation.figure_options import Look
from compartmentc.simulation.text_layout import NOTE
from compartmentc.simulation.tracing import Peak, peaks_among
from compartmentc.simulation.trajectory import Trajectory

_MOST_WRITTEN = 12
_MOST_TIMES_NAMED = 3
_DASHES = ("--", ":", "-.")
_SHAPES = "DsP"
_PEAK = {"marker": "v", "linestyle": "", "markeredgecolor": "black", "markersize": 7, "zorder": 7}


def peaks_in_rows(t: Array, values: Array) -> list[Peak]:
    floor = 1e-6 * np.abs(np.nan_to_num(values)).max()
    return peaks_among(list(zip(t.tolist(), values.tolist(), strict=True)), lambda size: 1e-5 * size + floor)


def mark_points(axes: Any, x: Any, y: Any, colour: Any, condition: int | None = None) -> None:
    """Peaks, or where the condition of this number turns true."""
    axes.plot(x, y, color=colour, **_style(condition))


def name_points(axes: Any, look: Look, peak: str = "peak") -> None:
    """The legend's entries for `mark_points`."""
    if look.marks_peaks:
        axes.plot([], [], color="white", label=peak, **_PEAK)
    for k, condition in enumerate(look.conditions):
        axes.plot([], [], color="white", label=f"{condition.text} turns true", **_style(k))


def _style(condition: int | None) -> dict[str, Any]:
    return _PEAK if condition is None else _PEAK | {"marker": _SHAPES[condition % 3], "markersize": 5.5}


def mark_peaks(axes: Any, clock: Clock, by_line: Sequence[tuple[Any, Sequence[Peak]]]) -> None:
    """Each line comes as its colour and its peaks. A few peaks have their heights and times written beside them."""
    count = sum(len(peaks) for _, peaks in by_line)
    for colour, peaks in by_line:
        for t, value in peaks:
            x = _place(axes, clock, t)
            mark_points(axes, [x], [value], colour)
            if count <= _MOST_WRITTEN:
                height = f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
                note = axes.annotate(
                    f"{height} at {_moment(axes, clock, t)}",
                    (x, value),
                    (0, 0),
                    textcoords="offset points",
                    label=NOTE,
                    fontsize="small",
                    bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.8},
                    arrowprops={"arrowstyle": "-", "color": colour, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 3},
                )
                note.set_in_layout(False)
    if count:
        axes.set_ylim(top=axes.transData.inverted().transform(axes.transAxes.transform((0, 1.05)))[1])
    axes.plot([], [], color="white", label="peak" if count else "no peak", **_PEAK | ({} if count else {"marker": ""}))


def mark_onsets(axes: Any, look: Look, run: Trajectory, is_one_group: bool = False) -> None:
    """An upright line at each time, which the legend gives. A condition adds up groups, also in a panel for one."""
    for k, condition in enumerate(look.conditions):
        times, style = onsets(run, condition), {"color": "0.25", "linewidth": 1.2, "linestyle": _DASHES[k % 3]}
        for t in times:
            axes.axvline(_place(axes, look.clock, t), **style)
        named = ", ".join(_moment(axes, look.clock, t) for t in times)
        when = f"at {named}" if len(times) <= _MOST_TIMES_NAMED else f"{len(times)} times"
        label = f"{plots.plain(condition.text, 40)} {f'turns true {when}' if times else 'does not turn true'}"
        label += ", in the whole model" * is_one_group
        axes.plot([], [], label=label, **style | ({} if times else {"linestyle": ""}))


def _place(axes: Any, clock: Clock, t: float) -> Any:
    return t if axes.xaxis.get_converter() is None else clock.moment_of(t)


def _moment(axes: Any, clock: Clock, t: float) -> str:
    place = _place(axes, clock, t)
    return f"t = {t:.4g}" if place is t else str(place.date())
