"""Puts a layout on the page: across it, down it, or folded into rows that run back and forth. Lengths are in points.

The layout's x runs along the flows, and its y across them.
"""

from bisect import bisect
from collections.abc import Sequence
from itertools import pairwise

from compartmentc.views.layout import Node

_ROW_GAP, _TURN = 24.0, 40.0
# More edges than this would be a tangle where they turn.
_MOST_TURNING = 3

Point = tuple[float, float]
Curve = tuple[Point, Point, Point]


def folds(nodes: Sequence[Node], columns: Sequence[Point], rows: int) -> list[float]:
    """Where to end each row but the last: in gaps before boxes, so that the rows are about equally long."""
    gaps = [
        (columns[k - 1][1] + columns[k][0]) / 2
        for k in sorted({node.column for node in nodes if node.is_box})[1:]
        if sum(len(node.left) for node in nodes if node.column == k) <= _MOST_TURNING
    ]
    wishes = [k * columns[-1][1] / rows for k in range(1, rows) if gaps]
    return sorted({min(gaps, key=lambda gap: abs(gap - wish)) for wish in wishes})


class Sheet:
    def __init__(self, nodes: Sequence[Node], runs_down: bool, folds: Sequence[float] = ()) -> None:
        self._runs_down, self._folds = runs_down, folds
        rows = [[node for node in nodes if self._row(node.x) == k] for k in range(len(folds) + 1)]
        self._origins = [(0.0, 0.0)]
        for k, (upper, lower) in enumerate(pairwise(rows)):
            x, y = self._origins[k]
            drop = max(node.below - node.y for node in upper) + _ROW_GAP + max(node.y + node.above for node in lower)
            self._origins.append((x + (-1) ** k * 2 * folds[k], y - drop))
        corners = [
            self.place(node.x + side * node.width / 2, node.y + reach)
            for node in nodes
            for side, reach in ((-1, -node.below), (1, node.above))
        ]
        xs, ys = (list(each) for each in zip(*corners, strict=True))
        xs += [self._origins[k][0] + (-1) ** k * (fold + 0.75 * _TURN) for k, fold in enumerate(folds)]
        self.left, self.right, self.bottom, self.top = min(xs), max(xs), min(ys), max(ys)
        self.width: float = self.right - self.left
        self.height: float = self.top - self.bottom

    def _row(self, x: float) -> int:
        return bisect(self._folds, x)

    def place(self, x: float, y: float) -> Point:
        row = self._row(x)
        left, level = self._origins[row]
        return (y, -x) if self._runs_down else (left + (-1) ** row * x, level + y)

    def path(self, start: Point, curves: Sequence[Curve]) -> list[Point]:
        """The control points of cubic curves. One that leads to another row becomes a U-turn."""
        points = [self.place(*start)]
        for curve in curves:
            first, second, end = (self.place(*point) for point in curve)
            rows = self._row(start[0]), self._row(curve[-1][0])
            if rows[0] != rows[1]:
                first, second = ((x + (-1) ** min(rows) * _TURN, y) for x, y in (points[-1], end))
            points += [first, second, end]
            start = curve[-1]
        return points
