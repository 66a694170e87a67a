"""Runs with forward sensitivities: the rows, and their derivatives in any directions of the start."""

from collections.abc import Sequence

import numpy as np

from compartmentc.ir.expressions import Array
from compartmentc.simulation.kernels import Outputs, Tier
from compartmentc.simulation.plan import Plan
from compartmentc.simulation.start import Start
from compartmentc.solvers.contract import Status
from compartmentc.solvers.kernel import STATUS
from compartmentc.sweeps.job import Job, Part

# Wider dual numbers no longer fit the processor's registers, so more directions take several passes.
_SIZES = (4, 8, 16)
# Where a break, an event or a lag coincides with another or with a row, the run has two one-sided derivatives, and
# round first guesses do just that. So each run is made about this far along its directions, and carried back.
_ASIDE = 2e-8


class Sensitivities:
    """Of the given `columns` of a job's rows. `refusal` is empty, or says why this job has none."""

    def __init__(self, job: Job, n_directions: int, columns: Sequence[int], max_steps: int) -> None:
        self._columns = columns
        self._job, passes = job, -(-max(n_directions, 1) // (_SIZES[-1] - 1))
        self._size = next(size for size in _SIZES if (size - 1) * passes >= n_directions)
        outputs = Outputs(is_batch=True, dual_size=self._size)
        self._plan = Plan(job.simulator.kernels, job.task, (), outputs, max_steps, is_for_sweep=True)
        self._aside = _ASIDE * np.sqrt(np.arange(2, n_directions + 2) / (n_directions + 1.5))
        self.refusal = self._refusal(Tier.EXPLICIT)

    def _refusal(self, tier: Tier) -> str:
        solver = self._plan.solver(tier)
        if solver.design.scipy or solver.task.engine == "python":
            return solver.kernel.note or "sensitivities need a native method, and the native engine"
        if solver.design.watches_rates:
            # The step that is cut there has stages on both sides, so its slope does not give the crossing's motion.
            return "a rate jumps where a condition on the states turns"
        solver.kernel.choose(None, np.inf)
        return solver.kernel.refusal

    def __call__(self, starts: Start, directions: Start, skipped: Sequence[int] = ()) -> tuple[Array, Array, Array]:
        """`directions` has them as its last axis, and so have the tangents. Gives rows, tangents and statuses.

        A run that stalls, or would turn to SciPy, is left unfinished. One that cannot start is NEW.
        """
        runs, count, most = len(starts.p), directions.p.shape[-1], self._size - 1
        status = np.full(runs, float(Status.DONE))
        status[list(skipped)] = Status.NEW
        started = np.flatnonzero(status == Status.DONE)
        self._job.check_timing(part := Part(0, len(started)), starts.p[started])
        status[started[list(part.failures)]] = Status.NEW
        aside = [values + tangents @ self._aside for values, tangents in zip(starts, directions, strict=True)]
        passes = []
        for first in range(0, max(count, 1), most):
            p, y0 = (np.zeros((*values.shape, self._size)) for values in starts)
            for duals, values, tangents in zip((p, y0), aside, directions, strict=True):
                duals[..., 0], duals[..., 1 : 1 + count - first] = values, tangents[..., first : first + most]
            passes.append(self._solve(self._plan.tier, y0, p, status)[:, self._columns])
        found = [rows[..., 1:] for rows in passes]
        tangents = (np.concatenate(found, axis=-1) if count > most else found[0])[..., :count]
        return passes[0][..., 0] - tangents @ self._aside, tangents, status

    def _solve(self, tier: Tier, y0: Array, p: Array, status: Array) -> Array:
        """Only the runs whose `status` is still DONE, which it updates."""
        job, solver = self._job, self._plan.solver(tier)
        shape = (job.states + len(job.tallied), len(job.task.times), self._size)
        runs = np.flatnonzero(status == Status.DONE)
        rows = own = np.empty((len(runs), *shape))
        status[runs] = solver.solve_batch(y0[runs], p[runs], own)[:, STATUS, 0]
        if (status == Status.DONE).all():
            return rows
        rows = np.full((len(p), *shape), np.nan)
        rows[status == Status.DONE] = own[status[runs] == Status.DONE]
        stiff = np.flatnonzero(status == Status.NEEDS_IMPLICIT)
        if len(stiff) and tier is Tier.EXPLICIT and not self._refusal(Tier.IMPLICIT):
            self._plan.next_tier(tier, Status.NEEDS_IMPLICIT)
            again = np.full(len(stiff), float(Status.DONE))
            rows[stiff] = self._solve(Tier.IMPLICIT, y0[stiff], p[stiff], again)
            status[stiff] = again
        return rows
