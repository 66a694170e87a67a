"""Tables that say which lagged state reads which history, at which lag."""

import numpy as np
from numpy.typing import NDArray

from compartmentc.ir.groups import shape_of, size_of
from compartmentc.ir.places import flat_places, is_inside
from compartmentc.ir.system import Flow, Lagged, System

Whole = NDArray[np.int64]


class LaggedReads:
    """Of an unfolded system. `solvers.problem.Delays` describes the tables.

    `exits` names the flows that move a cohort at the end of an exact stay.
    """

    def __init__(self, system: System) -> None:
        self._system, dues = system, {stay.due.name for stay in system.stays}
        values = [each for each in system.lagged if each.name not in dues]
        of_values = list(dict.fromkeys(each.lag for each in values))
        self.lags = [*of_values, *(stay.due.lag for stay in system.stays)]
        self.n_value_lags, self.n_lags = (sum(size_of(lag.indices) for lag in each) for each in (of_values, self.lags))
        lag, place, source = _by_lag([self._reads(each, of_values.index(each.lag)) for each in values])
        of_stays = _by_lag([self._stay_reads(k) for k in range(len(system.stays))], 5)
        self.stay_lag, self.due, self.arrivals, self.compartment, self.surviving = of_stays
        sources, columns = np.unique(source, return_inverse=True)
        self.recorded = np.concatenate([sources, self.arrivals])
        self.starts = np.searchsorted(np.concatenate([lag, self.stay_lag]), np.arange(self.n_lags + 1)).astype(np.int64)
        self.places = np.concatenate([place, self.due])
        self.columns = np.concatenate([columns, len(sources) + np.arange(len(self.due))]).astype(np.int64)
        exits = [name for stay in system.stays for name in stay.exits]
        self.exits = exits + [flow.name for flow in system.flows if _counts_arrivals(system, flow, exits)]

    def _reads(self, lagged: Lagged, k: int) -> Whole:
        """Rows for the lag, the place and the source of each element. One past the end of a group stays 0."""
        system, axes, lag = self._system, lagged.indices, self.lags[k]
        first = sum(size_of(each.indices) for each in self.lags[:k])
        lags = first + np.arange(size_of(lag.indices)).reshape(shape_of(lag.indices))
        order = [lag.indices.index(axis) for axis in axes if axis in lag.indices]
        spread = lags.transpose(order).reshape([axis.group.size if axis in lag.indices else 1 for axis in axes])
        sources = system.slices[lagged.source.name].start + flat_places(system, lagged.source, axes)
        rows = [np.broadcast_to(spread, shape_of(axes)).ravel(), np.r_[system.slices[lagged.name]], sources]
        return np.array(rows)[:, is_inside(lagged.source, axes)]

    def _stay_reads(self, k: int) -> Whole:
        """Also rows for the compartment and its survival. An element that has no exit is left out."""
        system, stay = self._system, self._system.stays[k]
        places = [np.r_[system.slices[name]] for name in (stay.compartment, stay.surviving.name)]
        exit_flow = system.definitions[stay.exits[0]]
        assert isinstance(exit_flow, Flow)
        has_exit = np.all([is_inside(end, exit_flow.indices) for end in exit_flow.ends], axis=0)
        return np.vstack([self._reads(stay.due, len(self.lags) - len(system.stays) + k), places])[:, has_exit]


def _by_lag(tables: list[Whole], rows: int = 3) -> Whole:
    table = np.hstack([np.empty((rows, 0), dtype=np.int64), *tables])
    return np.ascontiguousarray(table[:, np.argsort(table[0], kind="stable")])


def _counts_arrivals(system: System, flow: Flow, exits: list[str]) -> bool:
    """Of those who go from one exact stay to another."""
    arrivals = {stay.arrivals.name for stay in system.stays}
    return not flow.value.names.isdisjoint(exits) and any(end.name in arrivals for end in flow.ends)
