"""The null space of a sparse matrix, in exact arithmetic."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction

Row = dict[int, Fraction]


def null_space(rows: Iterable[Row], width: int) -> list[Row]:
    """A basis of the vectors that are orthogonal to every row."""
    pivots: dict[int, Row] = {}
    for row in rows:
        _eliminate({k: value for k, value in row.items() if value}, pivots)
    return _basis(pivots, width)


def _eliminate(row: Row, pivots: dict[int, Row]) -> None:
    """Each pivot row gives its last column in terms of earlier ones."""
    while row:
        column = max(row)
        value = row.pop(column)
        if column not in pivots:
            pivots[column] = {k: -other / value for k, other in row.items()}
            return
        for k, other in _shortened(column, pivots).items():
            row[k] = row.get(k, 0) + value * other
            if not row[k]:
                del row[k]


def _shortened(column: int, pivots: dict[int, Row]) -> Row:
    """Path compression, as in union-find: without it a long chain of flows takes quadratic time."""
    path = [column]
    while (
        len(pivots[path[-1]]) == 1 and (earlier := next(iter(pivots[path[-1]]))) in pivots and len(pivots[earlier]) <= 1
    ):
        path.append(earlier)
    for later, earlier in zip(path[-2::-1], path[::-1], strict=False):
        factor = pivots[later][earlier]
        pivots[later] = {k: factor * value for k, value in pivots[earlier].items()}
    return pivots[column]


def _basis(pivots: dict[int, Row], width: int) -> list[Row]:
    in_free_columns: list[Row] = []
    basis: dict[int, Row] = defaultdict(dict)
    for column in range(width):
        combination: Row = defaultdict(Fraction) if column in pivots else {column: Fraction(1)}
        for earlier, factor in pivots.get(column, {}).items():
            for free, value in in_free_columns[earlier].items():
                combination[free] += factor * value
        in_free_columns.append({free: value for free, value in combination.items() if value})
        for free, value in in_free_columns[-1].items():
            basis[free][column] = value
    return list(basis.values())
