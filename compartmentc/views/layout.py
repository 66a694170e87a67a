"""Lays a directed graph out in columns, after Sugiyama. Each node has room of its own, so none can overlap."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import lil_array

from compartmentc.ir.ordering import dependency_order

_GAP = 12.0
_SWEEPS = 24


@dataclass(eq=False)
class Node:
    """It reaches `above` and `below` the point (x, y), through which its edges run."""

    width: float = 0.0
    above: float = 0.0
    below: float = 0.0
    column: int = 0
    is_box: bool = False
    x: float = 0.0
    y: float = 0.0
    left: list["Node"] = field(default_factory=list, repr=False)
    right: list["Node"] = field(default_factory=list, repr=False)


def ranks(names: list[str], edges: list[tuple[str, str]]) -> dict[str, int]:
    """The longest path to each name, without the edges that close a cycle."""
    onward = defaultdict(list)
    for origin, target in edges:
        onward[origin].append(target)
    order = dependency_order(names, onward.__getitem__)[::-1]
    place, rank = {name: k for k, name in enumerate(order)}, dict.fromkeys(names, 0)
    for name in order:
        for target in onward[name]:
            if place[target] > place[name]:
                rank[target] = max(rank[target], rank[name] + 1)
    return rank


def join(nodes: list[Node], one: Node, other: Node) -> list[Node]:
    """The path from one to the other, with a new node in each column between them."""
    step = 1 if other.column > one.column else -1
    between = [Node(column=column) for column in range(one.column + step, other.column, step)]
    nodes += between
    path = [one, *between, other]
    for left, right in pairwise(path[::step]):
        left.right.append(right)
        right.left.append(left)
    return path


def arrange(nodes: list[Node]) -> list[tuple[float, float]]:
    """Set each node's x and y. Returns where each column starts and ends."""
    columns = [[node for node in nodes if node.column == k] for k in range(1 + max(node.column for node in nodes))]
    _order(columns)
    _straighten(nodes, columns)
    edges, x = [], 0.0
    for column in columns:
        width = max((node.width for node in column), default=0.0)
        edges.append((x, x + width))
        for node in column:
            node.x = x + width / 2
        rise = max((abs(node.y - other.y) for node in column for other in node.right), default=0.0)
        x += width + 16 + min(0.3 * rise, 36)
    return edges


def _straighten(nodes: list[Node], columns: list[list[Node]]) -> None:
    """The heights that make the edges rise and fall least, as a linear program (Gansner and others, 1993)."""
    place = {node: k for k, node in enumerate(nodes)}
    edges = [(node, other) for node in nodes for other in node.right]
    stacked = [pair for column in columns for pair in pairwise(column)]
    if not edges:
        return
    limits = lil_array((2 * len(edges) + len(stacked), len(nodes) + len(edges)))
    for k, (one, other) in enumerate(edges):
        for row, sign in ((2 * k, 1), (2 * k + 1, -1)):
            limits[row, [place[one], place[other], len(nodes) + k]] = sign, -sign, -1
    for k, (upper, lower) in enumerate(stacked, 2 * len(edges)):
        limits[k, [place[lower], place[upper]]] = 1, -1
    room = [0.0] * (2 * len(edges)) + [-(upper.below + _GAP + lower.above) for upper, lower in stacked]
    # A slight pull downwards closes up what the edges leave free.
    costs = [1e-4] * len(nodes) + [_stiffness(one, other) for one, other in edges]
    for node, y in zip(nodes, linprog(costs, limits.tocsr(), room).x, strict=False):
        node.y = round(float(y), 3)


def _stiffness(one: Node, other: Node) -> float:
    """A long arrow bends only at its ends, and rather than the short ones of the main chain."""
    if not (one.is_box or other.is_box):
        return 12.0
    middle = other if one.is_box else one
    return 4.0 if all(each.is_box for each in middle.left + middle.right) else 1.0


def _stack(column: list[Node]) -> None:
    """From the top down, and centred on 0."""
    depths = np.cumsum([0.0, *(upper.below + _GAP + lower.above for upper, lower in pairwise(column))])
    for node, depth in zip(column, depths, strict=False):
        node.y = float(depths.mean() - depth)


def _order(columns: list[list[Node]]) -> None:
    """Sort each column by where its neighbours lie, back and forth, and keep the order with the fewest crossings."""
    best: tuple[float, list[list[Node]]] = (np.inf, columns)
    for column in columns:
        _stack(column)
    for sweep in range(_SWEEPS):
        for column in columns[:: -1 if sweep % 2 else 1]:
            column.sort(
                key=lambda node: -np.mean([each.y for each in (node.right if sweep % 2 else node.left) or [node]])
            )
            _stack(column)
        edges = [[(node.y, other.y) for node in column for other in node.right] for column in columns]
        crossings = sum((a[0] - b[0]) * (a[1] - b[1]) < 0 for each in edges for a, b in combinations(each, 2))
        if crossings < best[0]:
            best = crossings, [list(column) for column in columns]
    for column, kept in zip(columns, best[1], strict=True):
        column[:] = kept
        _stack(column)
