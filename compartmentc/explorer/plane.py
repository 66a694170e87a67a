"""The phase plane as lines for the page to draw. In each, NaN lifts the pen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from contourpy import contour_generator

from compartmentc.analysis.field import Field
from compartmentc.analysis.phase_plane import Plane
from compartmentc.diagnostics import OptionError, listed
from compartmentc.ir.expressions import Array

_ARROWS, _MOST_PATHS, _MOST_STATES = 13, 10, 200
# The arrows stand on every fourth point of the grid for the nullclines.
_SAMPLES = 4 * _ARROWS + 1


def plane_for_the_page(
    field: Field, names: list[str], rows: Mapping[str, Array], pinned: list[list[float]] | None
) -> dict[str, Any] | None:
    """The arrows and nullclines fill a window that holds both the run and the `pinned` window."""
    if len(set(names)) != 2 or not rows.keys() >= set(names):
        return None
    paths = np.array([rows[name][:_MOST_PATHS] for name in names])
    own = np.array([_limits(each) for each in paths])
    window = np.sort(np.hstack([own, pinned]))[:, [0, -1]] if pinned else own
    found = {
        "names": names,
        "window": window,
        "ownWindow": own,
        "path": _joined(paths),
        "start": paths[:, 0, :1],
        "note": "",
    }
    try:
        plane = Plane(field, *names) if field.size <= _MOST_STATES else None
    except OptionError:
        plane = None
    if not plane:
        return found | {"note": "Totals over groups have no field of their own, so only the run is drawn."}
    # Just off the axes, where a derivative is often 0 without changing sign.
    x, y = np.meshgrid(*(np.linspace(low + 1e-7 * (high - low), high, _SAMPLES) for low, high in window))
    is_masked = plane.is_determined and bool(plane.is_possible(field.y0))
    slopes = plane.slopes_at(x, y, is_masked)
    nullclines = [contour_generator(x, y, np.ma.masked_invalid(each), line_type="ChunkCombinedNan") for each in slopes]
    lines: list[Any] = [each.lines(0.0)[0][0] for each in nullclines]
    found["nullclines"] = [np.empty((2, 0)) if each is None else each.T for each in lines]
    found["arrows"] = _arrows(np.array([x, y])[:, 2::4, 2::4], slopes[:, 2::4, 2::4], np.diff(window))
    notes = [f"Arrows and nullclines hold {listed(held, most=4)}."] if (held := plane.assumptions) else []
    notes += ["There are no arrows, since with delays the past matters too."] * bool(field.delayed)
    return found | {"note": " ".join(notes + ["Only the run includes the events."] * bool(field.written.events))}


def _limits(values: Array) -> tuple[float, float]:
    low, high = min(0.0, values.min()), max(0.0, values.max())
    margin = 0.08 * (high - low) or 1.0
    return low - margin * (low < 0), high + margin


def _joined(lines: Array) -> Array:
    """From coordinates by lines by points."""
    return np.pad(lines, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan).reshape(2, -1)


def _arrows(places: Array, slopes: Array, sides: Array) -> Array:
    with np.errstate(all="ignore"):
        headings = (slopes.reshape(2, -1) / sides).T @ [1, 1j]
        headings = headings / np.abs(headings)
    # A shaft from tail to tip, and two barbs.
    shape = 0.3 / _ARROWS * np.array([-1, 1, 0.35 + 0.35j, 1, 0.35 - 0.35j])
    points = np.outer(headings, shape)
    lines = places.reshape(2, -1, 1) + np.array([points.real, points.imag]) * sides[:, :, np.newaxis]
    # Far finer than a pixel, and a third of the text.
    return _joined(lines[:, np.isfinite(headings)].round(5 - int(np.log10(sides.min()))))
