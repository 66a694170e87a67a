"""The lags, and the tables that say which lagged state reads which history."""

from collections.abc import Sequence

import numpy as np

from compartmentc.ir.expressions import Expr
from compartmentc.ir.groups import shape_of
from compartmentc.ir.places import flat_places, is_inside
from compartmentc.ir.system import Flow, Lagged, Let, System, lay_out, total_size
from compartmentc.lowering.dynamics import right_hand_side
from compartmentc.lowering.terms import RUN
from compartmentc.lowering.timing import Namer
from compartmentc.lowering.writer import Storage, Writer
from compartmentc.native.records import Whole
from compartmentc.solvers.problem import Delays, Stays


class DelayLowering:
    """It names the lags as lets first, and writes its functions when the system has been through the passes."""

    def __init__(self, system: System, named: Namer) -> None:
        self._system, dues = system, {stay.due.name for stay in system.stays}
        self._values = [each for each in system.lagged if each.name not in dues]
        self._of_values: dict[Expr, Let] = {lag: named(lag) for lag in dict.fromkeys(each.lag for each in self._values)}
        self._of_stays = [named(stay.due.lag) for stay in system.stays]
        self._lags = [*self._of_values.values(), *self._of_stays]

    def lowered(self, storage: Storage, tallied: Sequence[Flow]) -> Delays:
        system, writer = self._system, Writer(storage)
        writer.copy_out(self._lags, RUN.field("lags"))
        values = [self._reads(each, self._of_values[each.lag]) for each in self._values]
        lag, place, source = _by_lag(values)
        of_stays = [self._stay_reads(k) for k in range(len(system.stays))]
        stay_lag, due, arrivals, compartment, surviving = _by_lag(of_stays, 5)
        sources, columns = np.unique(source, return_inverse=True)
        exits = {name: name for stay in system.stays for name in stay.exits}
        exits |= {flow.name: flow.name for flow in system.flows if _counts_arrivals(system, flow, exits)}
        n_lags, n_lagged = total_size(self._lags), total_size(system.lagged)
        return Delays(
            lags=writer.built("lags"),
            n_lags=n_lags,
            n_value_lags=total_size(self._of_values.values()),
            recorded=np.concatenate([sources, arrivals]),
            read_starts=np.searchsorted(np.concatenate([lag, stay_lag]), np.arange(n_lags + 1)).astype(np.int64),
            read_places=np.concatenate([place, due]),
            read_columns=np.concatenate([columns, len(sources) + np.arange(len(due))]),
            stays=Stays(compartment, arrivals, surviving, due, stay_lag, right_hand_side(storage, exits, tallied)),
            n_lagged=n_lagged,
            n_added=n_lagged + sum(2 * stay.due.size for stay in system.stays),
        )

    def _reads(self, lagged: Lagged, lag: Let) -> Whole:
        """Rows for the lag, the place and the source of each element. One past the end of a group stays 0."""
        system, axes = self._system, lagged.indices
        lags = np.r_[lay_out(self._lags)[lag.name]].reshape(lag.shape)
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
        return np.vstack([self._reads(stay.due, self._of_stays[k]), places])[:, has_exit]


def _by_lag(tables: list[Whole], rows: int = 3) -> Whole:
    table = np.hstack([np.empty((rows, 0), dtype=np.int64), *tables])
    return np.ascontiguousarray(table[:, np.argsort(table[0], kind="stable")])


def _counts_arrivals(system: System, flow: Flow, exits: dict[str, str]) -> bool:
    """Of those who go from one exact stay to another."""
    arrivals = {stay.arrivals.name for stay in system.stays}
    return not flow.value.names.isdisjoint(exits) and any(end.name in arrivals for end in flow.ends)
