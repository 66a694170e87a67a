"""Matrix products in tiles that stay in registers. Every element adds its terms in the same order at any width."""

import operator
from dataclasses import replace
from typing import Any

from compartmentc.native.instructions import Instructions
from compartmentc.native.memory import Place, Variable

# Twelve sums of four numbers leave four of AVX2's sixteen registers for the operands.
_SUMS = 12
_NUMBERS_IN_A_SUM = 4


def write_product(code: Instructions, places: tuple[Place, ...], shape: tuple[int, ...], is_transposed: bool) -> None:
    """For one run, the vectors run along the rows of `out`. For several, they hold the lanes."""
    out, left, right = places
    rows, terms, columns = shape
    along = _NUMBERS_IN_A_SUM if out.stride == right.stride == 1 else 1
    # Each row of a tile costs a load for each term, as does each vector across it.
    across = along * (8 if rows == 1 else 4)
    down = max(1, min(rows, _SUMS // -(-min(across, columns) // along)))

    def element(array: Place, *parts: tuple[Any, int], width: int = 1) -> Place:
        for index, stride in parts:
            array = array.at(code, slice(code.arithmetic(operator.mul, index, stride), None))
        return replace(array, shape=(), width=max(array.width, width), is_masked=False)

    def tile(row: Any, height: int, column: Any, length: int) -> None:
        whole = length - length % along
        pieces = [*((k, along) for k in range(0, whole, along)), *((k, 1) for k in range(whole, length))]
        sums = {}
        for i in range(height):
            for k, size in pieces:
                width = max(size, out.width)
                sums[i, k] = Variable(code.slot(code.real, width), code.real, width, True)
                sums[i, k].store(code, 0.0, True)
        by_row, by_term = (1, rows) if is_transposed else (terms, 1)
        with code.counting(0, terms) as (term, _, _):
            firsts = [element(left, (row, by_row), (term, by_term), (i, by_row)).load(code) for i in range(height)]
            for k, size in pieces:
                second = element(right, (column, 1), (term, columns), (k, 1), width=size).load(code)
                for i, first in enumerate(firsts):
                    sums[i, k].store(code, code.intrinsic("fmuladd", first, second, sums[i, k].load(code)), True)
        for i in range(height):
            for k, size in pieces:
                target = element(out, (row, columns), (column, 1), (i * columns + k, 1), width=size)
                target.store(code, sums[i, k].load(code))

    for column_start, column_stop, length in _stretches(columns, across):
        with code.counting(column_start, column_stop, length) as (column, _, _):
            for row_start, row_stop, height in _stretches(rows, down):
                with code.counting(row_start, row_stop, height) as (row, _, _):
                    tile(row, height, column, length)


def _stretches(count: int, size: int) -> list[tuple[int, int, int]]:
    """The whole tiles, and then the rest."""
    whole = count - count % size
    return [each for each in ((0, whole, size), (whole, count, count - whole)) if each[0] < each[1]]
