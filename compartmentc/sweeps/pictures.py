"""Plots many runs against time: laid over each other, or as bands."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from compartmentc.diagnostics import counted
from compartmentc.ir.clock import Clock
from compartmentc.ir.expressions import Array
from compartmentc.simulation import plots
from compartmentc.sweeps.scenarios import Scenarios, values_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_RUNS_BY_DEFAULT = 100
_MOST_RUNS = 500
_MOST_NAMED = 12
_MOST_BINS = 100
_DASHES = ("-", "--", ":", "-.")
_DETERMINISTIC = {"color": "black", "linestyle": "--", "linewidth": 1.2}
_BANDS = {"50% of runs": (0.25, 0.75, 0.4), "95% of runs": (0.025, 0.975, 0.17)}


class Canvas(NamedTuple):
    axes: Any
    clock: Clock
    title: str
    label: str
    log: bool

    def finish(self, x: Any, series: Mapping[str, Array], note: str, has_legend: bool = True) -> None:
        plots.scale_axes(self.axes, x, series.values(), self.log)
        title = f"{plots.plain(self.title, 55)}: {note}"
        plots.finish(self.axes, title, plots.time_axis_label(self.clock, x), self.label, has_legend=has_legend)

    def add_colour_bar(self, colours: Any, label: str) -> None:
        bar = self.axes.figure.colorbar(colours, ax=self.axes)
        bar.set_label(plots.plain(label), parse_math=False)
        plots.group_digits(bar.ax.yaxis)

    def saved(self, file: Any) -> "Axes":
        if file is not None:
            plots.save(self.axes, file)
        axes: Axes = self.axes
        return axes


def _lay_over(canvas: Canvas, x: Any, smooth: Sequence[Array]) -> None:
    from matplotlib.colors import to_rgb

    for k, values in enumerate(smooth):
        darker = 0.6 * np.array(to_rgb(plots.line_style(k, len(smooth))["color"]))
        canvas.axes.plot(x, plots.shown(values, canvas.log), **_DETERMINISTIC | {"color": darker})
    if smooth:
        canvas.axes.plot(x[:0], [], label="deterministic", **_DETERMINISTIC)


def count_bins(counts: Array, most: int) -> Array:
    """Edges a round whole number apart, so that each bin holds equally many counts."""
    least = max(1.0, (np.ptp(counts) + 1) / most)
    power = 10.0 ** np.floor(np.log10(least))
    width = next(digit * power for digit in (1, 2, 5, 10) if digit * power >= least)
    edges: Array = width * np.arange(counts.min() // width, counts.max() // width + 2)
    return edges


def draw_sizes(canvas: Canvas, sizes: Array, smooth: Sequence[Array]) -> None:
    axes, shares = canvas.axes, np.full(len(sizes), 1 / len(sizes))
    bins = count_bins(sizes, _MOST_BINS) - 0.5 if (sizes % 1 == 0).all() else _MOST_BINS
    axes.hist(sizes, bins, weights=shares, color=plots.COLOURS[0], log=canvas.log)
    for values in smooth:
        axes.axvline(values[-1], label="deterministic", **_DETERMINISTIC)
    title = f"{plots.plain(canvas.title, 55)}: {counted(len(sizes), 'run')}"
    plots.finish(axes, title, "final size (new infections)", canvas.label, has_legend=bool(smooth))


def by_scenario(series: Mapping[str, Array], scenarios: Scenarios, replicates: int) -> Mapping[str, Array]:
    """One quantity in a few scenarios gets a band for each. Anything else stays as it is."""
    if len(series) > 1 or replicates < 2 or not 1 < scenarios.runs // replicates <= len(plots.COLOURS):
        return series
    [values] = series.values()
    parts = {_name_of(scenarios, run): values[run : run + replicates] for run in range(0, scenarios.runs, replicates)}
    return {name: part for name, part in parts.items() if not np.isnan(part).all()}


def end_at_the_least(canvas: Canvas, series: Mapping[str, Array]) -> None:
    """The deterministic run goes on far below one individual."""
    least = min(values[values > 0].min(initial=np.inf) for values in series.values())
    if canvas.axes.get_ylim()[0] < 0.5 * least < np.inf:
        canvas.axes.set_ylim(bottom=0.5 * least)


def draw_bands(canvas: Canvas, t: Array, series: Mapping[str, Array], smooth: Sequence[Array], is_pooled: bool) -> None:
    axes, x = canvas.axes, plots.time_axis(canvas.clock, t)
    # Bands that overlap must not hide each other's lines.
    shade = 1.0 if len(series) == 1 else 0.4
    for k, (name, values) in enumerate(series.items()):
        style = plots.line_style(k, len(series))
        axes.plot(x, plots.shown(np.median(values, axis=0), canvas.log), label=f"{name}, median", **style)
        for low, high, alpha in _BANDS.values():
            axes.fill_between(
                x, *np.quantile(values, (low, high), axis=0), color=style["color"], alpha=shade * alpha, lw=0
            )
    for label, (_, _, alpha) in _BANDS.items():
        axes.plot(
            x[:0], [], color=plots.COLOURS[0] if len(series) == 1 else "0.3", alpha=shade * alpha, lw=9, label=label
        )
    _lay_over(canvas, x, smooth)
    canvas.finish(x, series, f"{len(next(iter(series.values()))):,} runs" + ", all scenarios pooled" * is_pooled)


def draw_runs(
    canvas: Canvas,
    t: Array,
    series: Mapping[str, Array],
    scenarios: Scenarios,
    replicates: int,
    smooth: Sequence[Array],
) -> None:
    """Colours tell the quantities apart, or the scenarios if there is one quantity. Replicates are drawn as steps."""
    from matplotlib import cm, colors

    axes, x = canvas.axes, plots.time_axis(canvas.clock, t)
    runs = np.unique(np.linspace(0, scenarios.runs - 1, min(scenarios.runs, _MOST_RUNS)).round().astype(int))
    thin = {"linewidth": 1.3, "alpha": float(np.clip((2.5 if replicates else 5) / np.sqrt(len(runs)), 0.2, 1.0))}
    style = {"drawstyle": "steps-post" if replicates else "default"}
    replicates = replicates or 1
    numeric = [each for each in scenarios.varied if each.target and each.values.ndim == 1]
    is_named = len(series) == 1 and scenarios.varied and scenarios.runs // replicates <= _MOST_NAMED
    is_dashed = 1 < len(series) <= len(plots.COLOURS) and replicates == 1 < scenarios.runs <= len(_DASHES)
    is_dashed &= bool(scenarios.varied)
    is_graded = len(series) == 1 and numeric and not is_named
    for k, (name, values) in enumerate(series.items()):
        lines = axes.plot(x, plots.shown(values[runs], canvas.log).T, **plots.line_style(k, len(series)) | thin | style)
        if is_named:
            for run, line in zip(runs, lines, strict=True):
                line.set(**plots.line_style(int(run) // replicates, _MOST_NAMED) | thin)
            for number, run in enumerate(range(0, scenarios.runs, replicates)):
                label = "failed: " * bool(np.isnan(values[run : run + replicates]).all()) + _name_of(scenarios, run)
                axes.plot(x[:0], [], label=label, **plots.line_style(number, _MOST_NAMED))
        elif is_graded:
            by = max(numeric, key=lambda each: len(np.unique(each.values)))
            numbers = by.in_runs(0, scenarios.runs)[runs]
            scale = cm.ScalarMappable(colors.Normalize(numbers.min(), numbers.max()), "viridis")
            for line, colour in zip(lines, scale.to_rgba(numbers), strict=True):
                line.set_color(colour)
            canvas.add_colour_bar(scale, by.title)
        else:
            axes.plot(x[:0], [], label=name, **plots.line_style(k, len(series)))
            for line, dashes in zip(lines, _DASHES if is_dashed else (), strict=False):
                line.set_linestyle(dashes)
    for run in runs if is_dashed else ():
        axes.plot(x[:0], [], color="0.3", linestyle=_DASHES[run], label=_name_of(scenarios, int(run)))
    _lay_over(canvas, x, smooth)
    shown = f"{len(runs)} of " * (len(runs) < scenarios.runs)
    canvas.finish(x, series, f"{shown}{scenarios.runs:,} run{'s' * (scenarios.runs > 1)}", has_legend=not is_graded)


def _name_of(scenarios: Scenarios, run: int) -> str:
    values = scenarios.values_in(run)
    labels = [each.key for each in scenarios.varied if not each.target]
    if not labels:
        return values_text(values)
    # A label stands for the values that change along with it.
    [repeats] = {each.repeats for each in scenarios.varied if each.key == labels[0]}
    others = {each.key: values[each.key] for each in scenarios.varied if each.repeats != repeats}
    return ", ".join(filter(None, (values[labels[0]], values_text(others))))
