"""The lags, and the exits of exact stays."""

from collections.abc import Sequence

from compartmentc.ir.system import Flow, System, total_size
from compartmentc.lowering.dynamics import right_hand_side
from compartmentc.lowering.terms import RUN
from compartmentc.lowering.timing import Namer
from compartmentc.lowering.writer import Storage, Writer
from compartmentc.passes.lagged_reads import LaggedReads
from compartmentc.solvers.problem import Delays, Stays


class DelayLowering:
    """It names the lags as lets first, and writes its functions when the system has been through the passes."""

    def __init__(self, system: System, named: Namer) -> None:
        self._reads = LaggedReads(system)
        self._lags = [named(lag) for lag in self._reads.lags]

    def lowered(self, storage: Storage, tallied: Sequence[Flow]) -> Delays:
        reads, writer = self._reads, Writer(storage)
        writer.copy_out(self._lags, RUN.field("lags"))
        exits = right_hand_side(storage, {name: name for name in reads.exits}, tallied)
        return Delays(
            lags=writer.built("lags"),
            n_lags=reads.n_lags,
            n_value_lags=reads.n_value_lags,
            recorded=reads.recorded,
            read_starts=reads.starts,
            read_places=reads.places,
            read_columns=reads.columns,
            stays=Stays(reads.compartment, reads.arrivals, reads.surviving, reads.due, reads.stay_lag, exits),
            n_lagged=total_size(storage.system.lagged),
        )
