"""Draws a flow diagram with Matplotlib. All lengths are in points."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from compartmentc.diagnostics import Diagnostic, OptionError, shortened
from compartmentc.diagnostics.record import printable
from compartmentc.simulation import plots
from compartmentc.views.flow_graph import Arrow, Graph, Label
from compartmentc.views.layout import Node, arrange, join, ranks

_MOST_BOXES, _MOST_ARROWS = 60, 150
_BOX_SIZE, _LABEL_SIZE = 14, 10
_HALF_HEIGHT, _STUB, _HOOK, _PAD = 17.0, 22.0, 13.0, 4.0
_INK, _FILL = "#222222", "#DCEBF5"

Point = tuple[float, float]


class _Text(NamedTuple):
    words: str
    is_math: bool
    size: int
    width: float
    height: float


def _measured(label: Label, size: int) -> _Text:
    font = FontProperties(size=size)
    for words, is_math in ((f"${label.latex}$", True), (shortened(printable(label.plain), 60), False)):
        if is_math and re.search(r"\\text\w", words):
            continue  # within text, Matplotlib would show such a command as it is
        try:
            width, height, _ = text_to_path.get_text_width_height_descent(words, font, is_math)
        except ValueError:  # Matplotlib knows only part of LaTeX
            continue
        return _Text(words, is_math, size, width, max(height, size) + _PAD)
    raise AssertionError(label)


class _Box:
    """A compartment with the arrows that touch nothing else: those from and to the outside, and those within it."""

    def __init__(self, name: str, graph: Graph, column: int) -> None:
        def labels(origins: tuple[str, ...], targets: tuple[str, ...]) -> list[_Text]:
            return [
                _measured(arrow.label, _LABEL_SIZE)
                for arrow in graph.arrows
                if arrow[:2] == (origins, targets) and not arrow.drivers
            ]

        self.name = _measured(graph.boxes[name], _BOX_SIZE)
        self.inflows, self.loops, self.outflows = labels((), (name,)), labels((name,), (name,)), labels((name,), ())
        self.half_width = max(22.0, self.name.width / 2 + 9)
        # Inflows and loops share the top, side by side.
        self.top_widths = [
            max((text.width + 2 * _PAD for text in texts), default=0.0) for texts in (self.inflows, self.loops)
        ]
        self.is_shared = all(self.top_widths)
        width = max(
            2 * self.half_width, max(self.top_widths) * (1 + self.is_shared), *(text.width for text in self.outflows)
        )
        above, below = (
            _HALF_HEIGHT + max(_STUB * bool(texts) + sum(text.height for text in texts) for texts in side)
            for side in ((self.inflows, self.loops), (self.outflows,))
        )
        self.node = Node(width, above, below, column, is_box=True)


class _Canvas:
    def __init__(self, axes: Any, columns: list[tuple[float, float]]) -> None:
        self._axes, self._columns = axes, columns

    def write(self, text: _Text, x: float, y: float, align: str = "center") -> None:
        self._axes.text(x, y, text.words, size=text.size, parse_math=text.is_math, ha=align, va="center", color=_INK)

    def stack(self, texts: list[_Text], x: float, y: float, direction: int, align: str = "center") -> None:
        for text in texts:
            self.write(text, x, y + direction * text.height / 2, align)
            y += direction * text.height

    def stroke(
        self, start: Point, curves: list[tuple[Point, Point, Point]], has_head: bool, is_dashed: bool = False
    ) -> None:
        path = Path(
            [start, *(point for curve in curves for point in curve)], [Path.MOVETO] + [Path.CURVE4] * 3 * len(curves)
        )
        style: dict[str, Any] = {"color": _INK, "linewidth": 1.1, "linestyle": (0, (4, 2)) if is_dashed else "-"}
        self._axes.add_patch(
            FancyArrowPatch(path=path, arrowstyle="-|>" if has_head else "-", mutation_scale=12, **style)
        )

    def box(self, box: _Box) -> None:
        x, y = box.node.x, box.node.y
        corner, size = (x - box.half_width, y - _HALF_HEIGHT), (2 * box.half_width, 2 * _HALF_HEIGHT)
        self._axes.add_patch(
            FancyBboxPatch(corner, *size, "round,pad=0,rounding_size=5", fc=_FILL, ec=plots.COLOURS[0], lw=1.4)
        )
        self.write(box.name, x, y)
        top, bottom, shift = y + _HALF_HEIGHT, y - _HALF_HEIGHT, 11 * box.is_shared
        if box.inflows:
            self.stroke((x - shift, top + _STUB), [_straight((x - shift, top + _STUB), (x - shift, top))], True)
            self.stack(box.inflows, x - _PAD * box.is_shared, top + _STUB, 1, "right" if box.is_shared else "center")
        if box.loops:
            middle, rise = x + shift, top + 1.2 * _STUB
            self.stroke((middle - 6, top), [((middle - 16, rise), (middle + 16, rise), (middle + 6, top))], True)
            self.stack(box.loops, x + _PAD * box.is_shared, top + _STUB, 1, "left" if box.is_shared else "center")
        if box.outflows:
            self.stroke((x, bottom), [_straight((x, bottom), (x, bottom - _STUB))], True)
            self.stack(box.outflows, x, bottom - _STUB, -1)

    def edge(self, path: list[Node], start: Point, end: Point, has_head: bool, is_dashed: bool) -> None:
        """Level within each column, and curving only in the gaps between them, where there is no text."""
        heights = [start[1], *(node.y for node in path[1:-1]), end[1]]
        forward = int(path[-1].column > path[0].column)
        at, curves = start, []
        for (one, y), (other, next_y) in pairwise(zip(path, heights, strict=True)):
            leave, enter = (self._columns[one.column][forward], y), (self._columns[other.column][1 - forward], next_y)
            if other is path[-1] and has_head and abs(enter[0] - end[0]) < 7:
                enter = (end[0] + (-7 if forward else 7), next_y)
            middle = (leave[0] + enter[0]) / 2
            curves += [_straight(at, leave), ((middle, y), (middle, next_y), enter)]
            at = enter
        self.stroke(start, [*curves, _straight(at, end)], has_head, is_dashed)


def _straight(start: Point, end: Point) -> tuple[Point, Point, Point]:
    first, second = (
        (start[0] + (end[0] - start[0]) * share, start[1] + (end[1] - start[1]) * share) for share in (0.3, 0.6)
    )
    return first, second, end


def draw_diagram(graph: Graph, is_for_a_file: bool) -> Any:
    if not 0 < len(graph.boxes) <= _MOST_BOXES or len(graph.arrows) > _MOST_ARROWS:
        message = f"a picture has a limit of 1 to {_MOST_BOXES} compartments and {_MOST_ARROWS} flows"
        raise OptionError(Diagnostic("E002", message, hint="write a .dot or .mmd file, and lay that out"))
    between = [arrow for arrow in graph.arrows if len({*arrow.origins, *arrow.targets, *arrow.drivers}) > 1]
    rank = ranks(
        list(graph.boxes),
        [(origin, target) for each in between for origin in each.origins or each.drivers for target in each.targets],
    )
    boxes = {name: _Box(name, graph, 2 * rank[name] + 1) for name in graph.boxes}
    nodes = [box.node for box in boxes.values()]
    labels, edges, influences = [], [], []
    for arrow in between:
        text = _measured(arrow.label, _LABEL_SIZE)
        label = Node(
            text.width + 2, text.height + 1, _HOOK * bool(arrow.drivers and arrow.origins), _label_column(arrow, boxes)
        )
        nodes.append(label)
        labels.append((text, label))
        edges += [(join(nodes, boxes[name].node, label), boxes[name], False, arrow.is_event) for name in arrow.origins]
        influences += [(join(nodes, boxes[name].node, label), boxes[name]) for name in arrow.drivers]
        edges += [(join(nodes, label, boxes[name].node), boxes[name], True, arrow.is_event) for name in arrow.targets]
    columns = arrange(nodes)
    axes = _fitted_axes(nodes, is_for_a_file)
    canvas = _Canvas(axes, columns)
    for box in boxes.values():
        canvas.box(box)
    for text, label in labels:
        canvas.stack([text], label.x, label.y + 1, 1)
    for path, box, arrives, is_event in edges:
        port, label = _port(box, path[-2] if arrives else path[1]), path[0] if arrives else path[-1]
        start, end = ((label.x, label.y), port) if arrives else (port, (label.x, label.y))
        canvas.edge(path, start, end, arrives, is_event)
    for path, box in influences:
        # It points at the flow from below, unless it is all that the flow comes from.
        label = path[-1]
        corner = label.x, label.y - label.below
        canvas.edge(path, _port(box, path[1]), corner, False, True)
        if label.below:
            canvas.stroke(corner, [_straight(corner, (label.x, label.y))], True)
    return axes


def _label_column(arrow: Arrow, boxes: dict[str, _Box]) -> int:
    """Labels stand in the even columns: beside the origin that is nearest to the targets."""
    origins, targets = (
        [boxes[name].node.column for name in names] for names in (arrow.origins or arrow.drivers, arrow.targets)
    )
    if not origins:
        return min(targets) - 1
    return min(origins) - 1 if targets and max(targets) < min(origins) else max(origins) + 1


def _port(box: _Box, neighbour: Node) -> Point:
    """Where an edge meets a box. Those on one side are spread out in the order in which they come."""
    node = box.node
    is_right = neighbour.column > node.column
    side = sorted(node.right if is_right else node.left, key=lambda other: other.y)
    # One that comes in level stays so.
    centre = next((k for k, other in enumerate(side) if other.y == node.y), (len(side) - 1) / 2)
    spacing = min(9.0, (_HALF_HEIGHT - 4) / max(1, centre, len(side) - 1 - centre))
    return node.x + box.half_width * (1 if is_right else -1), node.y + spacing * (side.index(neighbour) - centre)


def _fitted_axes(nodes: list[Node], is_for_a_file: bool) -> Any:
    """One unit is one point, so that text takes the room that was measured for it."""
    left, right = (
        min(node.x - node.width / 2 for node in nodes) - 10,
        max(node.x + node.width / 2 for node in nodes) + 10,
    )
    bottom, top = min(node.y - node.below for node in nodes) - 10, max(node.y + node.above for node in nodes) + 10
    axes = plots.new_axes(is_for_a_file, ((right - left) / 72, (top - bottom) / 72))
    axes.figure.set_layout_engine("none")
    axes.set(position=(0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    return axes
