"""Sliding-mode regularisation: the ramps that let a stalled run slide along a switch, and their widths."""

from dataclasses import replace

import numpy as np

from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import ZERO, Array, Expr
from compartmentc.ir.limits import deep_recursion
from compartmentc.ir.system import NameMaker, Parameter, State, System, total_size
from compartmentc.passes.ramps import with_ramps

_SHARE_OF_RANGE = 1e-10
# A solver that cannot resolve the ramp stays on it after the true solution has left.
LOOSEST_RTOL = 1e-9


class Sliding:
    """Each ramp's least width is a further parameter of `system`, so that one kernel serves every run.

    A state that settles on a threshold of 0 has no relative accuracy to keep, and a further one is its tolerance.
    """

    @deep_recursion()
    def __init__(self, system: System, unfolded: System) -> None:
        self._unfolded, self._new_name = unfolded, NameMaker(unfolded.definitions)
        self._gaps: list[Expr] = []
        self._added: list[Parameter] = []
        self.atol_places = np.full(total_size(unfolded.states), -1, dtype=np.int64)
        ramped = with_ramps(system, unfolded, self._least_width)
        self.system = replace(ramped, parameters=(*ramped.parameters, *self._added))

    def _least_width(self, gap: Expr, threshold: Expr) -> Expr:
        self._gaps.append(gap)
        self._added += [Parameter(self._new_name(wish), (), ZERO) for wish in ("ramp_width", "ramp_atol")]
        for each in self._unfolded.needed_by([gap]) if threshold == ZERO else ():
            if isinstance(each, State):
                place = total_size(self._unfolded.parameters) + len(self._added) - 1
                self.atol_places[self._unfolded.slices[each.name]] = place
        return self._added[-2].ref

    def parameters(self, t: float, y0: Array, p: Array, largest: Array) -> Array:
        """For runs in rows, which stalled after their states had reached the sizes in `largest`."""
        evaluators, size = [Evaluator(self._unfolded, t, y, p) for y in (y0, largest)], largest.max(axis=1)
        columns = []
        for gap in self._gaps:
            seen = np.hstack([np.abs(evaluate(gap)).reshape(len(p), -1) for evaluate in evaluators])
            extent = np.nan_to_num(seen, posinf=0).max(axis=1)
            extent = np.where(extent > 0, extent, np.where(size > 0, size, 1.0))
            columns += [10.0 ** np.floor(np.log10(_SHARE_OF_RANGE * extent)), 1e-14 * np.minimum(extent, size)]
        return np.column_stack([p, *columns])
