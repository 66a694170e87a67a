"""Runs one model: options and values in, arrays out, and every fault put into words."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from compartmentc.compat.stored_specs import spec_from_state, spec_state
from compartmentc.diagnostics import Diagnostic, OptionError, SimulationError, shortened, warn
from compartmentc.ir.limits import deep_recursion
from compartmentc.ir.system import total_size
from compartmentc.language.outputs import ExpressionReader
from compartmentc.simulation.aftermath import negative_warning, underflow_warnings
from compartmentc.simulation.faults import failure_error, shortfall_warnings
from compartmentc.simulation.options import make_task, without_chance
from compartmentc.simulation.program import Program, module_in_memory
from compartmentc.simulation.schedule import Schedule, Scheduler
from compartmentc.simulation.softening import LOOSEST_RTOL, Softener
from compartmentc.simulation.start import Start, Starter
from compartmentc.solvers.contract import Cause, Failure, Steps, Task
from compartmentc.solvers.driver import integrate
from compartmentc.solvers.engines import Engines, NoNativeCode
from compartmentc.solvers.lanes.batch import Batch
from compartmentc.solvers.run_state import RunState, Setup
from compartmentc.solvers.workspace import Array
from compartmentc.spec import Spec

if TYPE_CHECKING:
    from compartmentc.simulation.network import JumpModel

_MOST_KEPT = 16
_MOST_KEPT_ROWS = 1_000_000
_MOST_OPERATIONS_AT_ONCE = 1e9
_STALLS = (Cause.CHATTER, Cause.TOO_MANY_STEPS, Cause.TOO_STIFF, Cause.STEP_COLLAPSED)

# Called with each stretch of the dense output, and with None when a run starts over.
StepReader = Callable[[Steps | None], None]
# The results in one pickle share their simulator, and so its native code.
_restored: "WeakValueDictionary[Any, Simulator]" = WeakValueDictionary()


class Plan:
    """A task made ready to run many times."""

    def __init__(self, engines: Engines, task: Task, warnings: list[Diagnostic], is_for_sweep: bool = False) -> None:
        self.engines, self.task, self.warnings = engines, task, warnings
        self.setup = Setup(engines.problem, task)
        self.last_schedule: tuple[bytes, Schedule] | None = None
        self.batch: Batch | None = None
        # A sweep has tried the lanes already, and wants advice on a step for one run alone.
        self.is_for_sweep = is_for_sweep

    @cached_property
    def for_sweep(self) -> "Plan":
        return Plan(self.engines, self.task, [], is_for_sweep=True)


class Solved(NamedTuple):
    """`out` is rows by states and tallies. Below `filling`, a compartment that started empty is only roughly right."""

    out: Array
    method: str
    engine: str
    evaluations: int
    filling: float = 0.0
    went_negative: bool = False


class Simulator:
    def __init__(self, spec: Spec, module: Mapping[str, Any] | None = None, edited: tuple[str, ...] = ()) -> None:
        """`edited` names what was changed by hand in the `module` that is to be run."""
        self.spec, self.edited, self.has_lost_edits = spec, edited, bool(edited) and module is None
        self.program = Program(spec.system, module or module_in_memory(spec.system, spec.source))
        self.reader = ExpressionReader(spec.system)
        self.start_from = Starter(spec, self.program.unfolded, self.program.module, self.reader, bool(edited))
        self._plans: dict[Any, Plan] = {}
        self._jump_models: dict[str, JumpModel] = {}
        self._softened: dict[Any, Engines] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator.from_state, (self.state(),)

    def state(self) -> dict[str, Any]:
        return {**spec_state(self.spec), "edited": self.edited}

    @staticmethod
    def from_state(state: Mapping[str, Any]) -> "Simulator":
        key = spec, edited = spec_from_state(state), state.get("edited", ())
        return _restored.get(key) or _restored.setdefault(key, Simulator(spec, None, edited))

    @cached_property
    def scheduler(self) -> Scheduler:
        return Scheduler(self.spec.system, self.program.unfolded, self.program.module)

    def plan(self, options: Mapping[str, Any]) -> Plan:
        key: Any = tuple(options.items())
        try:
            return self._plans[key]
        except KeyError:
            pass
        except TypeError:
            key = _hashable(options)
        if key not in self._plans:
            states = total_size(self.program.unfolded.states)
            plan = Plan(self.program.engines, *make_task(self.spec.system, self.reader, states, options))
            if key is None or len(plan.task.times) > _MOST_KEPT_ROWS:
                return plan
            self._plans = {**dict(list(self._plans.items())[1 - _MOST_KEPT :]), key: plan}
            return plan
        return self._plans[key]

    def deterministic_plan(self, options: Mapping[str, Any]) -> Plan:
        return self.plan(without_chance(self.spec.system, options))

    def jump_model(self, task: Task) -> "JumpModel":
        from compartmentc.simulation.network import jump_model

        if task.method not in self._jump_models:
            self._jump_models[task.method] = jump_model(self.program, self.spec.source, is_exact=not task.dt)
        return self._jump_models[task.method]

    def plan_for(self, task: Task) -> Plan:
        return Plan(self.program.engines, task, [])

    def schedule(self, plan: Plan, y0: Array, p: Array) -> Schedule:
        key, known = self.scheduler.key(y0, p), plan.last_schedule
        if not known or known[0] != key:
            known = plan.last_schedule = key, self.scheduler.make(plan.setup, y0, p)
        return known[1]

    def solve(self, plan: Plan, start: Start, reader: StepReader | None = None, is_repeat: bool = False) -> Solved:
        """A repeat of a run, to learn more about it, does not give its warnings again."""
        p, y0 = start
        schedule = self.schedule(plan, y0, p)
        batch = None if reader else plan.batch or self._batch_if_quicker(plan)
        if batch and (done := batch.run_one(schedule.timetable, y0, p)):
            for diagnostic in () if is_repeat else (*plan.warnings, *schedule.warnings):
                warn(diagnostic)
            return Solved(done[0], plan.setup.method, "native", done[1])
        run = RunState(plan.setup, y0, p, schedule.stops, plan.setup.log_capacity if reader else 0)
        events = self.scheduler.events(schedule, plan.setup, y0, p) if schedule.events else None
        try:
            method = integrate(plan.engines, run, events, reader)
        except NoNativeCode as error:
            raise no_native_code(error) from None
        except Failure as failure:
            if failure.cause in _STALLS and plan.engines.problem.watched[2] and plan.task.floors is None:
                if reader:
                    reader(None)
                return self.solve(self._softened_plan(plan, start, run), start, reader, is_repeat)
            raise SimulationError(failure_error(self.program, plan.task, failure, y0, p)) from None
        if not is_repeat and (plan.warnings or schedule.warnings or events or run.c.went_negative or run.c.underflowed):
            found = [*plan.warnings, *schedule.warnings, *(shortfall_warnings(self.program, events) if events else ())]
            if run.c.went_negative:
                retry = (lambda task: True) if plan.is_for_sweep else partial(self._goes_negative, start)
                found.append(negative_warning(self.program, run, retry))
            for diagnostic in (*found, *(underflow_warnings(self.program, run) if run.c.underflowed else ())):
                warn(diagnostic)
        c, engine = run.c, "native" if run.native else "python"
        return Solved(run.out, method, engine, c.evaluations, c.filling, bool(c.went_negative))

    def _goes_negative(self, start: Start, task: Task) -> bool:
        return self.solve(self.plan_for(task), start, None, True).went_negative

    def _batch_if_quicker(self, plan: Plan) -> Batch | None:
        setup, engines = plan.setup, plan.engines
        # Ctrl-C cannot stop this kernel in the main thread, so it takes only what it can soon finish.
        most_steps = _MOST_OPERATIONS_AT_ONCE / setup.step_operations
        if plan.is_for_sweep or not engines.kernels.may_serve or setup.expected_steps > most_steps:
            return None
        design = self.scheduler.design(setup)
        seconds = 3 * engines.seconds_in_python + setup.expected_steps * setup.step_seconds + setup.row_seconds
        if design and (
            plan.task.engine or engines.kernels.holds(design) or seconds > engines.kernels.seconds_to_compile
        ):
            kernel = engines.kernels.get(design)
            plan.batch = kernel and Batch(kernel, design, setup, most_steps)
        return plan.batch

    def _softened_plan(self, plan: Plan, start: Start, stalled: RunState) -> Plan:
        seen = np.array([start.y0, stalled.y, stalled.w.peak[: len(start.y0)]])
        with deep_recursion():
            softener = Softener(self.spec.system, self.program.unfolded, seen, start.p)
            system = softener.system
            key = (system.lets, system.flows)
            if key not in self._softened:
                self._softened[key] = Program(system, module_in_memory(system, self.spec.source)).engines
            rtol = min(plan.task.rtol, LOOSEST_RTOL)
            task = plan.task._replace(method="auto", rtol=rtol, atol=None, floors=softener.floors)
            return Plan(self._softened[key], task, plan.warnings, plan.is_for_sweep)


def no_native_code(error: NoNativeCode) -> OptionError:
    message = f"this model cannot run as native code: {shortened(str(error))}"
    return OptionError(Diagnostic("E501", message, hint="leave `engine` out"))


def _hashable(options: Mapping[str, Any]) -> Any:
    """A key for options that hold a list of times, or None if they hold anything stranger."""
    try:
        key = tuple({**options, "times": tuple(options["times"])}.items())
        hash(key)
    except (KeyError, TypeError):
        return None
    return key
