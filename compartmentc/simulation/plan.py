"""A task made ready to run many times."""

from collections.abc import Sequence
from typing import Any

from compartmentc.diagnostics import Diagnostic
from compartmentc.simulation.kernels import Kernels, Outputs, Tier, sliding_task, with_latest
from compartmentc.solvers.contract import Status, Task
from compartmentc.solvers.driver import NO_LIMIT, Solver

STALLS = (Status.CHATTER, Status.TOO_MANY_STEPS, Status.TOO_STIFF, Status.STEP_COLLAPSED)


class Plan:
    """Runs that turn out stiff move it on to a kernel with the stiff method."""

    def __init__(
        self,
        kernels: Kernels,
        task: Task,
        warnings: Sequence[Diagnostic] = (),
        outputs: Outputs = Outputs(),  # noqa: B008
        max_steps: int = NO_LIMIT,
        is_for_sweep: bool = False,
    ) -> None:
        """A sweep wants advice on a step for one run alone."""
        self.kernels, self.task, self.warnings, self.outputs = kernels, task, warnings, outputs
        self.is_for_sweep, self.tier, self._max_steps = is_for_sweep, Tier.EXPLICIT, max_steps
        self._solvers: dict[Tier, Solver] = {}
        self._variants: dict[Any, Plan] = {}

    def solver(self, tier: Tier) -> Solver:
        if tier not in self._solvers:
            task = sliding_task(self.task) if tier is Tier.SLIDING else self.task
            self._solvers[tier] = Solver(self.kernels.kernel(task, self.outputs, tier), task, self._max_steps)
        return self._solvers[tier]

    def next_tier(self, tier: Tier, status: int) -> Tier | None:
        """Where a run that has ended so starts over, if it does. One that slides does so while it gains a ramp."""
        if status == Status.NEEDS_IMPLICIT:
            self.tier = Tier.IMPLICIT
            return self.tier
        problem = self.solver(tier).design.problem
        may_slide = (tier is Tier.SLIDING or problem.watch.n_rate_gaps) and not problem.not_native
        return Tier.SLIDING if may_slide and status in STALLS else None

    def variant(self, tallied: tuple[int, ...], outputs: Outputs, is_for_sweep: bool = False) -> "Plan":
        """The same runs, with other things kept of them."""
        key = (tallied, outputs, is_for_sweep)
        if (found := self._variants.get(key)) is None:
            task, warnings = self.task._replace(tallied=tallied), () if is_for_sweep else self.warnings
            found = Plan(self.kernels, task, warnings, outputs, self._max_steps, is_for_sweep)
            found.tier, self._variants = self.tier, with_latest(self._variants, key, found)
        return found
