"""Finds the times at which a rate jumps or turns, by subdividing the run wherever a marker changes."""

import numpy as np

from compartmentc.codegen.break_markers import BreakMarkers
from compartmentc.diagnostics import Diagnostic, SimulationError
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import (
    Array,
    Call,
    Expr,
    Number,
)
from compartmentc.ir.groups import size_of

MOST_BREAKS = 1_000_000
_MOST_TURNS = 20_000
_FIRST_SAMPLES = 512
_VALUES_AT_ONCE = 2_000_000


class Breaks(BreakMarkers):
    def find(self, start: float, until: float, y: Array, p: Array, with_turns: bool) -> Array:
        evaluate = Evaluator(self.system, start, y, p)
        knots = np.array([knot for time in self.knots for knot in _values(evaluate, time)])
        knots = np.unique(knots[(knots >= start) & (knots <= until)])
        if not self.jumps and not (self.turns and with_turns):
            return knots
        # A little beyond the end, to find a break that falls on it.
        samples = np.linspace(start, until + 1e-13 * abs(until), _FIRST_SAMPLES)
        samples = np.union1d(samples, np.concatenate([knots, np.nextafter(knots[knots > start], -np.inf)]))
        turns = np.empty(0)
        for marker in self.turns:
            found = self._changes([marker], np.union1d(samples, turns), y, p, _MOST_TURNS)
            turns = turns if found is None else np.union1d(turns, found)
        jumps = self._changes(list(self.jumps), np.union1d(samples, turns), y, p, MOST_BREAKS)
        if jumps is None:
            message = f"a rate jumps more often in this run than the limit of {MOST_BREAKS:,} times"
            span = max(self.jumps.items(), key=lambda item: isinstance(item[1], Call))[1].span
            raise SimulationError(Diagnostic("E002", message, span, "use its average instead, or a shorter run"))
        return np.concatenate([knots, jumps, turns if with_turns else []])

    def _changes(self, markers: list[Expr], samples: Array, y: Array, p: Array, most: int) -> Array | None:
        """The first time after each change of a marker, or None if there are more than `most`."""
        finest = 1e-26 * (samples[-1] - samples[0])
        grid, found = samples[np.newaxis], [np.empty(0)]
        while grid.size and markers:
            rows, columns = np.nonzero(self._differ(markers, grid, y, p))
            low, high = grid[rows, columns], grid[rows, columns + 1]
            if len(low) + sum(map(len, found)) > most:
                return None
            is_done = (np.nextafter(low, np.inf) >= high) | (high - low <= finest)
            found.append(high[is_done])
            low, high = low[~is_done, np.newaxis], high[~is_done, np.newaxis]
            parts = int(np.clip(4096 // max(1, len(low)), 4, 256))
            grid = np.hstack([np.minimum(low + (high - low) * np.arange(parts) / parts, high), high])
        return np.concatenate(found)

    def _differ(self, markers: list[Expr], grid: Array, y: Array, p: Array) -> np.ndarray:
        """For each pair of neighbours in each row of the grid, whether any marker differs between them."""
        width = max(size_of(marker.indices) for marker in markers)
        differs = []
        for part in np.array_split(grid, min(len(grid), 1 + grid.size * width // _VALUES_AT_ONCE)):
            evaluate = Evaluator(self.system, part.ravel(), y, p)
            evaluate.prepare(markers)
            differs.append(np.zeros((len(part), part.shape[1] - 1), dtype=bool))
            for marker in markers:
                values = np.nan_to_num(evaluate(marker)).reshape(*part.shape, -1)
                differs[-1] |= (values[:, 1:] != values[:, :-1]).any(axis=2)
        return np.vstack(differs)


def _values(evaluate: Evaluator, expr: Expr) -> list[float]:
    return [expr.value] if isinstance(expr, Number) else list(evaluate(expr).ravel())
