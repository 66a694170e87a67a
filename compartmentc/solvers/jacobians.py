"""Jacobians for stiff solvers, from a model's own differential."""

from typing import Any

import numpy as np

from compartmentc.solvers.contract import Problem
from compartmentc.solvers.workspace import Array

_MOST_DENSE_STATES = 600
_LEAST_SPARSE_STATES = 100
_WIDEST_GRADIENT = 100


class _Gradient:
    """A sparse row. Passed through the differential in place of a vector, it finds the pattern with the values."""

    __slots__ = ("entries",)
    __array_ufunc__ = None  # so that a NumPy number defers to the methods below

    def __init__(self, entries: dict[int, float]) -> None:
        self.entries = entries

    def __mul__(self, factor: float) -> "_Gradient":
        factor = float(factor)
        return _Gradient({k: factor * value for k, value in self.entries.items()} if factor else {})

    def __add__(self, other: "_Gradient | float") -> "_Gradient":
        if not isinstance(other, _Gradient) or not other.entries:
            return self
        entries = self.entries.copy()
        for k, value in other.entries.items():
            entries[k] = entries.get(k, 0.0) + value
        # A sum over many states couples each of them only weakly, and would fill the matrix in. Newton's method
        # converges to the same answer without it.
        return _Gradient(entries if len(entries) <= _WIDEST_GRADIENT else {})

    def __neg__(self) -> "_Gradient":
        return self * -1.0

    def __sub__(self, other: "_Gradient | float") -> "_Gradient":
        return self + -other

    def __rsub__(self, other: float) -> "_Gradient":
        return -self

    __rmul__ = __mul__
    __radd__ = __add__


def jacobian(problem: Problem, t: float, y: Array, p: Array) -> Any:
    """A SciPy COO array. Slopes with no finite value count as 0."""
    from scipy.sparse import coo_array

    size = problem.states
    with np.errstate(all="ignore"):
        if size <= _MOST_DENSE_STATES:
            dense = np.empty((size, size))
            problem.differential(np.float64(t), y, p, np.eye(size), dense)
            matrix = coo_array(dense)
        else:
            units: Any = np.array([_Gradient({k: 1.0}) for k in range(size)])
            rows: Any = np.empty(size, dtype=object)
            problem.differential(np.float64(t), y, p, units, rows)
            cells = [
                (i, *cell) for i, row in enumerate(rows) if isinstance(row, _Gradient) for cell in row.entries.items()
            ]
            i, j, values = np.reshape(cells, (-1, 3)).T
            matrix = coo_array((values, (i.astype(np.int32), j.astype(np.int32))), shape=(size, size))
    matrix.data[~np.isfinite(matrix.data)] = 0.0
    return matrix


def is_worth_keeping_sparse(matrix: Any) -> bool:
    size = matrix.shape[0]
    return bool(size > _MOST_DENSE_STATES or (size >= _LEAST_SPARSE_STATES and matrix.nnz < 0.05 * size**2))


def drop_negligible(matrix: Any, sizes: Array, span: float) -> None:
    """Leave out what a tiny state does to a large one.

    Pivoting would otherwise mix the large state's rounding errors into the tiny one, and could start an epidemic
    in a compartment that is exactly empty.
    """
    cause, effect = sizes[matrix.col], sizes[matrix.row]
    with np.errstate(all="ignore"):
        matrix.data[(cause * np.maximum(1.0, np.abs(matrix.data) * span) < 1e-9 * effect)] = 0.0
    matrix.eliminate_zeros()
