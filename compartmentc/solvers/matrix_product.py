"""Matrix products that fit in the cache, in tiles of vectors that stay in registers.

At these sizes BLAS spends much of its time packing its operands, and its threads would compete with a sweep's.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from compartmentc.solvers.lanes.code import Code, Memory
from compartmentc.solvers.lanes.values import least, multiply_add, sums_of, where

_ROWS = 4


class Matrix(NamedTuple):
    memory: Memory
    rows: Any
    columns: Any
    row_step: Any
    column_step: Any

    @property
    def transposed(self) -> "Matrix":
        return Matrix(self.memory, self.columns, self.rows, self.column_step, self.row_step)

    @property
    def has_whole_rows(self) -> bool:
        return isinstance(self.column_step, int) and self.column_step == 1

    def place(self, row: Any, column: Any) -> Any:
        return row * self.row_step + column * self.column_step


@contextmanager
def _tiles(code: Code, length: Any, count: int, width: int = 1) -> Iterator[list[Any]]:
    """Where `count` stretches of that width start. Any that would pass the end are moved back, and overlap."""
    with code.counting(length, count * width) as first:
        yield [least(first + k * width, length - width) for k in range(count)]


def multiply(code: Code, left: Matrix, right: Matrix, out: Matrix, width: int) -> None:
    """`width` is the count of numbers in a vector. Of a vector operand, the missing axis is the number 1."""
    across = 4 if width > 4 else 3
    if right.has_whole_rows and not isinstance(right.columns, int):
        write, length = _by_scaling_rows, right.columns
    elif left.has_whole_rows and right.transposed.has_whole_rows:
        write, length = _by_inner_products, left.columns
    elif isinstance(right.columns, int):
        return multiply(code, right.transposed, left.transposed, out.transposed, width)
    else:
        return _by_scaling_rows(code, left, right, out, 1, across)
    for is_chosen, lanes in ((length >= width, width), (length < width, 1)):
        with code.if_any(is_chosen):
            write(code, left, right, out, lanes, across)
    return None


def _count(length: Any, most: int) -> int:
    return 1 if isinstance(length, int) else most


def _by_scaling_rows(code: Code, left: Matrix, right: Matrix, out: Matrix, lanes: int, across: int) -> None:
    with (
        _tiles(code, right.columns, across, lanes) as columns,
        _tiles(code, left.rows, _count(left.rows, _ROWS)) as rows,
    ):
        totals = {(i, j): code.variable(0.0, lanes) for i in range(len(rows)) for j in range(across)}
        with code.counting(left.columns) as k:
            stretches = [right.memory.stretch(right.place(k, column), lanes) for column in columns]
            numbers = [left.memory[left.place(row, k)] for row in rows]
            for (i, j), total in totals.items():
                total.set(multiply_add(numbers[i], stretches[j], total))
        for (i, j), total in totals.items():
            out.memory[out.place(rows[i], columns[j])] = total


def _by_inner_products(code: Code, left: Matrix, right: Matrix, out: Matrix, lanes: int, across: int) -> None:
    length = left.columns
    with (
        _tiles(code, right.columns, _count(right.columns, across)) as columns,
        _tiles(code, left.rows, _count(left.rows, _ROWS)) as rows,
    ):
        totals = {(i, j): code.variable(0.0, lanes) for i in range(len(rows)) for j in range(len(columns))}

        def add(k: Any, is_new: Any = True) -> None:
            ones = [left.memory.stretch(left.place(row, k), lanes) for row in rows]
            others = [right.memory.stretch(right.place(k, column), lanes) for column in columns]
            for (i, j), total in totals.items():
                total.set(where(is_new, multiply_add(ones[i], others[j], total), total))

        with code.counting(length - (lanes - 1), lanes) as k:
            add(k)
        add(length - lanes, code.numbering(lanes) >= lanes - (length & (lanes - 1)))
        for (i, j), total in zip(totals, sums_of([each.now for each in totals.values()]), strict=True):
            out.memory[out.place(rows[i], columns[j])] = total
