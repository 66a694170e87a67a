"""Chooses the widths of the ramps that let a stalled run slide along a switch."""

import math

import numpy as np

from compartmentc.codegen.ramps import with_ramps
from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import (
    ZERO,
    Array,
    Expr,
    Number,
)
from compartmentc.ir.system import State, System, total_size

_SHARE_OF_RANGE = 1e-10
# A solver that cannot resolve the ramp stays on it after the true solution has left.
LOOSEST_RTOL = 1e-9


class Softener:
    def __init__(self, system: System, unfolded: System, states_seen: Array, p: Array) -> None:
        self._unfolded = unfolded
        self._evaluate = Evaluator(unfolded, 0.0, states_seen, p)
        self._sizes = np.abs(states_seen).max(axis=0)
        # A state that settles on a threshold of 0 has no relative accuracy to keep.
        self.floors = np.zeros(total_size(unfolded.states))
        self.system = with_ramps(system, unfolded, self._least_width)

    def _least_width(self, gap: Expr, threshold: Expr) -> Expr:
        extent = float(np.nan_to_num(np.abs(self._evaluate(gap)), posinf=0).max()) or float(self._sizes.max()) or 1.0
        least = 10.0 ** math.floor(math.log10(_SHARE_OF_RANGE * extent))
        if threshold == ZERO:
            for each in self._unfolded.needed_by([gap]):
                if isinstance(each, State):
                    self.floors[self._unfolded.slices[each.name]] = 1e-14 * min(extent, self._sizes.max())
        return Number(least)
