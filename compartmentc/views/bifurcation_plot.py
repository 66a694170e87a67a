"""The bifurcation diagram: stable branches are solid, and unstable ones are dashed."""

from itertools import groupby
from typing import Any

import numpy as np

from compartmentc.analysis.bifurcations import Diagram
from compartmentc.analysis.field import Field, Places
from compartmentc.diagnostics import Diagnostic, OptionError
from compartmentc.ir.expressions import Array
from compartmentc.language.tokens import standard_name
from compartmentc.simulation import plots

_MARKERS = {"fold": "s", "transcritical": "o", "pitchfork": "^", "hopf": "D"}


def _curves(diagram: Diagram, places: Places) -> list[tuple[bool, Array, Array]]:
    """The stable ones first. Unstable branches along zero are drawn once, as dashes on dashes would look solid."""
    curves, along_zero = [], []
    for branch in diagram.branches:
        heights, first = branch.states[:, places].sum(axis=1), 0
        for is_stable, run in groupby((branch.unstable == 0).tolist()):
            part = slice(first, first := first + len(list(run)))
            if is_stable or heights[part].any():
                curves.append((is_stable, branch.values[part], heights[part]))
            else:
                along_zero.append((branch.values[part].min(), branch.values[part].max()))
    covered = -np.inf
    for low, high in sorted(along_zero):
        if high > covered:
            curves.append((False, np.array([max(low, covered), high]), np.zeros(2)))
            covered = high
    return sorted(curves, key=lambda curve: not curve[0])


def plot_bifurcations(field: Field, diagram: Diagram, names: list[str], log: bool, axes: Any) -> None:
    """The height is the sum of the `names`, or else the first state that changes along a branch."""
    if not names:
        moves = sum(np.ptp(branch.states, axis=0) for branch in diagram.branches) > 0
        names = [field.program.state_at(int(np.argmax(moves)))[1]]
    names = [standard_name(name.strip()) for name in names]
    places = np.concatenate([field.places_of(name) for name in names])
    if diagram.is_counter[places].any():
        raise OptionError(Diagnostic("E501", f"`{names[0]}` only counts up, so it has no value at an equilibrium"))
    labels = {True: "stable", False: "unstable"}
    for is_stable, values, heights in _curves(diagram, places):
        style = {"linestyle": "-" if is_stable else "--", "color": plots.COLOURS[0 if is_stable else 1]}
        label = {"label": labels.pop(is_stable)} if is_stable in labels else {}
        axes.plot(
            values,
            plots.shown(heights, log),
            linewidth=2.2 if is_stable else 1.6,
            zorder=2 + is_stable / 2,
            **style,
            **label,
        )
    for each in diagram.bifurcations:
        kind = "Hopf" if each.kind == "hopf" else "backward" if each.backward else each.kind
        height = plots.shown(np.array([sum(each.state[name] for name in names)]), log)
        mark = {"marker": _MARKERS[each.kind], "color": "black", "markerfacecolor": "white", "linestyle": ""}
        axes.plot([each.value], height, label=f"{kind} at {each.value:.5g}", zorder=3, **mark)
    axes.set_xscale("log" if diagram.span.is_logarithmic else "linear")
    axes.set_yscale("log" if log else "linear")
    axes.set_xlim(diagram.span.low, diagram.span.high)
    title = plots.plain(f"{field.simulator.spec.title}: equilibria")
    y_label = plots.labelled(field.written, " + ".join(names))
    plots.finish(axes, title, plots.labelled(field.written, diagram.span.name), f"{y_label} at equilibrium")
