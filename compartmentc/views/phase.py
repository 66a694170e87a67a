"""Draws a phase plane: the direction field, nullclines, equilibria, the threshold and some runs."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from compartmentc.analysis.analyser import Analyser
from compartmentc.analysis.field import Field
from compartmentc.analysis.findings import Equilibrium, Findings
from compartmentc.analysis.infection import find_infection
from compartmentc.analysis.phase_plane import Plane
from compartmentc.diagnostics import ModelWarning, SimulationError, listed
from compartmentc.ir.expressions import Array
from compartmentc.simulation import plots
from compartmentc.simulation.start import Start
from compartmentc.simulation.trajectory import Trajectory

_ARROWS, _SAMPLES, _ROWS = 21, 240, 4000
_MARKERS = {"node": "s", "spiral": "o", "saddle": "X", "centre": "D", "degenerate": "^"}
_NULLCLINE_STYLES = ((plots.COLOURS[1], "--"), (plots.COLOURS[2], "-."))
# Where further runs start, as shares of the window.
_SPREAD = ((0.8, 0.15), (0.55, 0.4), (0.3, 0.6), (0.6, 0.05), (0.12, 0.2), (0.35, 0.05))

Window = list[tuple[float, float]]


def usual_axes(field: Field) -> tuple[str, str] | None:
    """The susceptible and the infectious, or else the first two compartments."""
    names, infection = [each.name for each in field.written.states], find_infection(field)
    if infection and infection.susceptible:
        drivers = {name for route in infection.routes for name in route.drivers}
        infectious = [name for name in infection.infected if name in drivers] or infection.infected
        return next(iter(infection.susceptible)), infectious[0]
    return (names[0], names[1]) if len(names) > 1 else None


def plot_phase(
    field: Field,
    names: tuple[str, str],
    starts: Sequence[Mapping[str, Any]] | None,
    options: Mapping[str, Any],
    file: str | os.PathLike[str] | None,
    axes: Any,
) -> Any:
    plane, found = Plane(field, *names), Findings()
    begins = [
        Start(field.p, plane.start_at(values))
        for values in ([starts] if isinstance(starts, Mapping) else starts) or [{}]
    ]
    Analyser(field, {}, found, uses_algebra=False).analyse()
    axes = axes or plots.new_axes(file is not None, (7.8, 5.4))
    _draw(axes, plane, found, begins, options, adds_starts=not starts)
    if file is not None:
        plots.save(axes, file)
    return axes


def _draw(
    axes: Any, plane: Plane, found: Findings, starts: Sequence[Start], options: Mapping[str, Any], adds_starts: bool
) -> None:
    field, rests = plane.field, [each for each in found.equilibria if set(plane.names) <= each.state.keys()]
    options = _with_an_end(plane, rests, options)
    paths = [_path(plane, start, options) for start in starts]
    if not plane.is_determined and (stable := next((each for each in rests if each.stable), None)):
        plane.hold_at(stable.state)  # so that the nullclines cross at that equilibrium
    window = _window(plane, paths, rests)
    is_masked = plane.is_determined and all(plane.is_possible(plane.states(*path[:, :1])).all() for path in paths)
    if adds_starts:
        paths += _further_paths(plane, window, is_masked, options)
        window = _window(plane, paths, rests)
    _draw_field(axes, plane, window, is_masked)
    _draw_nullclines(axes, plane, window, is_masked)
    for k, name in enumerate(plane.names):
        if name in found.thresholds and found.thresholds[name] < window[k][1]:
            label = f"threshold {name} = {float(f'{found.thresholds[name]:.4g}'):,.12g}"
            (axes.axhline if k else axes.axvline)(
                found.thresholds[name], color=plots.COLOURS[4], lw=4, alpha=0.45, zorder=1, label=label
            )
    for k, path in enumerate(paths):
        _draw_path(axes, path, window, "run, from its dot" if k == 0 else None, k < len(starts))
    _draw_equilibria(axes, plane, rests)
    x_label, y_label = (plots.quantity_label(name, field.written, window[k][1]) for k, name in enumerate(plane.names))
    title = plots.plain(field.simulator.spec.title)
    if held := plane.assumptions:
        title = f"{title}\n{plots.plain(f'arrows and nullclines hold {listed(held, most=4)}', 90)}"
    if field.written.events:
        title += "\nonly the runs include the events"
    axes.set(xlim=window[0], ylim=window[1])
    axes.locator_params("x", nbins=5 if window[0][1] >= 1e4 else "auto")
    plots.finish(axes, title, x_label, y_label, has_grid=False)


def _further_paths(plane: Plane, window: Window, is_masked: bool, options: Mapping[str, Any]) -> list[Array]:
    """From points spread over the window, without those that would stretch it far."""
    low, high = np.transpose(window)[:, :, np.newaxis]
    paths = []
    for state in plane.states(*(low + np.transpose(_SPREAD) * (high - low))):
        if plane.is_possible(state) or not is_masked:
            start = Start(plane.field.p, np.where(plane.field.is_population, np.maximum(state, 0), state))
            with suppress(SimulationError), warnings.catch_warnings(action="ignore", category=ModelWarning):
                paths.append(_path(plane, start, options))
    return [path for path in paths if (np.abs(path - (low + high) / 2) <= 1.1 * (high - low)).all()]


def _with_an_end(plane: Plane, rests: list[Equilibrium], options: Mapping[str, Any]) -> dict[str, Any]:
    """Without `until`, long enough for the slowest decay or oscillation to show."""
    field = plane.field
    options = {name: value for name, value in options.items() if value is not None}
    if "until" not in options and "until" not in dict(field.written.settings):
        paces = [abs(value.real) or abs(value) for each in rests for value in each.eigenvalues if value]
        options["until"] = field.t + (20 / min(paces) if paces else 10)
    until = field.simulator.deterministic_plan(options).task.until
    return {**options, "every": (until - field.t) / _ROWS}


def _path(plane: Plane, start: Start, options: Mapping[str, Any]) -> Array:
    simulator = plane.field.simulator
    return np.array(plane.point(Trajectory(simulator, simulator.deterministic_plan(options), start).y))


def _window(plane: Plane, paths: list[Array], rests: list[Equilibrium]) -> Window:
    window = []
    for k, (name, places) in enumerate(zip(plane.names, plane.places, strict=True)):
        values = np.concatenate([*(path[k] for path in paths), [each.state[name] for each in rests], [0.0]])
        low, high = values.min(), values.max()
        margin = 0.08 * ((high - low) or plane.field.scale * 10)
        window.append((0.0 if low == 0 and plane.field.is_population[places[0]] else low - margin, high + margin))
    return window


def _draw_field(axes: Any, plane: Plane, window: Window, is_masked: bool) -> None:
    x, y = np.meshgrid(*(np.linspace(*limits, 2 * _ARROWS + 1)[1::2] for limits in window))
    sides = np.diff(window)[:, :, np.newaxis]
    slopes = plane.slopes_at(x, y, is_masked)
    with np.errstate(all="ignore"):
        steps = slopes / np.hypot(*(slopes / sides)) * 0.62 / _ARROWS
    axes.quiver(x, y, *steps, angles="xy", scale_units="xy", scale=1, pivot="middle", color="0.68", width=0.003)


def _draw_nullclines(axes: Any, plane: Plane, window: Window, is_masked: bool) -> None:
    samples = _SAMPLES if plane.field.size <= 50 else _SAMPLES // 4
    # Just off the axes, where a derivative is often 0 without changing sign.
    x, y = np.meshgrid(*(np.linspace(low + 1e-7 * (high - low), high, samples) for low, high in window))
    along = [np.linspace(*limits, samples) for limits in window]
    on_axes = [(along[0], 0 * along[0]), (0 * along[1], along[1])]
    for k, (slope, (colour, dashes)) in enumerate(
        zip(plane.slopes_at(x, y, is_masked), _NULLCLINE_STYLES, strict=True)
    ):
        style, is_drawn = {"color": colour, "linestyle": dashes, "linewidth": 1.7}, False
        if (slope > 0).any() and (slope < 0).any():
            axes.contour(x, y, slope, [0], colors=colour, linestyles=dashes, linewidths=1.7)
            is_drawn = True
        for line in on_axes:
            is_zero = plane.slopes_at(*line, is_masked)[k] == 0
            if is_zero.sum() > 5:
                axes.plot(*np.where(is_zero, line, np.nan), clip_on=False, zorder=3 + k, **style)
                is_drawn = True
        if is_drawn:
            axes.plot([], [], label=f"d{plane.names[k]}/dt = 0", **style)


def _draw_path(axes: Any, path: Array, window: Window, label: str | None, is_asked_for: bool) -> None:
    colour = plots.COLOURS[0]
    axes.plot(*path, color=colour, lw=1.8 if is_asked_for else 0.9, label=label)
    axes.plot(*path[:, 0], "o", color=colour, markersize=4, clip_on=False)
    travelled = np.cumsum(np.hypot(*(np.diff(path) / np.diff(window))))
    if travelled[-1] > 0.05:
        k = int(np.searchsorted(travelled, min(0.2, travelled[-1] / 2)))
        head = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 14, "shrinkA": 0, "shrinkB": 0, "lw": 0}
        axes.annotate("", path[:, k + 1], path[:, k], arrowprops=head)


def _draw_equilibria(axes: Any, plane: Plane, rests: list[Equilibrium]) -> None:
    """Filled where stable."""
    shown = set()
    for each in rests:
        stability = "" if each.kind not in ("node", "spiral") else "stable " if each.stable else "unstable "
        label = "in a continuum of equilibria" if each.continuum else stability + each.kind
        style = {"mfc": "black" if each.stable else "white", "mec": "black", "ms": 9, "clip_on": False, "zorder": 6}
        axes.plot(
            *(each.state[name] for name in plane.names),
            _MARKERS[each.kind],
            label=None if label in shown else label,
            **style,
        )
        shown.add(label)
