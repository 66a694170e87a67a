"""The numbers that the page lets one move, and the values of a run that they come to."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from compartmentc.ir.expressions import Ref
from compartmentc.ir.system import Definition, Parameter, State
from compartmentc.language.outputs import scalars_of
from compartmentc.simulation.simulator import Simulator
from compartmentc.simulation.start import Setting

_MOST_ELEMENTS, MOST_CONTROLS = 12, 200


class Control(NamedTuple):
    """A large array has one control, a factor on all of it."""

    key: str
    target: Ref
    is_initial: bool
    is_factor: bool = False


class Controls:
    """What has not been moved keeps following its default, as in `S = N - I`."""

    def __init__(self, simulator: Simulator, given: Mapping[str, Any]) -> None:
        self._starter, system = simulator.start_from, simulator.spec.system
        self._system = system
        # A name that has left the spec since the command was given is passed over.
        known = {key: x for key, x in given.items() if key.partition("[")[0].strip() in system.definitions}
        self._given = {key: self._starter.setting(key, value) for key, value in known.items()}
        found = []
        for each in sorted((*system.parameters, *system.states), key=lambda each: len(each.indices)):
            if each.size > _MOST_ELEMENTS:
                found.append(Control(f"{each.name} ×", each.ref, isinstance(each, State), is_factor=True))
            else:
                found += [Control(*pair, isinstance(each, State)) for pair in scalars_of(system, each.ref).items()]
        self.each, self.left_out = found[:MOST_CONTROLS], len(found[MOST_CONTROLS:])

    def _settings(self, moved: Mapping[str, float]) -> dict[str, Setting]:
        plain = {
            c.key: Setting(c.target, np.array([moved[c.key]])) for c in self.each if c.key in moved and not c.is_factor
        }
        targets = {each.target for each in plain.values()}
        settings = {key: each for key, each in self._given.items() if each.target not in targets} | plain
        # Each factor goes after those on the arrays that its default follows.
        factors = {control.target.name: control for control in self.each if control.is_factor and control.key in moved}
        for each in self._system.needed_by([control.target for control in factors.values()], (Definition,)):
            if control := factors.get(each.name):
                values = moved[control.key] * self._starter.evaluator_for(list(settings.values()))(control.target)
                settings = {key: each for key, each in settings.items() if each.target.name != control.target.name}
                settings[control.target.name] = Setting(control.target, values)
        return settings

    def values(self, moved: Mapping[str, float]) -> dict[str, Any]:
        """As a run takes them."""
        return {key: each.values[0] for key, each in self._settings(moved).items()}

    def positions(self, moved: Mapping[str, float]) -> dict[str, float | None]:
        """Where each control stands. One that must be set, and has not been, stands nowhere."""
        settings = list(self._settings(moved).values())
        evaluate, named = self._starter.evaluator_for(settings), {each.target.name for each in settings}
        found = {}
        for key, target, _, is_factor in self.each:
            definition = self._system.definitions[target.name]
            is_unset = isinstance(definition, Parameter) and definition.required and target.name not in named
            value = moved.get(key, 1.0) if is_factor else math.nan if is_unset else float(evaluate(target)[0])
            found[key] = value if math.isfinite(value) else None
        return found

    def described(self) -> list[dict[str, Any]]:
        positions = self.positions({})
        compartments = {each.name for each in self._system.compartments}
        counts = [positions[c.key] or 0.0 for c in self.each if c.target.name in compartments and not c.is_factor]
        are_counts = sum(counts) > 1 and all(count % 1 == 0 for count in counts)
        found = []
        for key, target, is_initial, is_factor in self.each:
            value, is_population = positions[key] or 0.0, target.name in compartments and not is_factor
            reach = 3 * abs(value) or 1.0
            if is_population:
                reach = max(2 * value, min(max(counts), max(100.0, 10 * value)) if value else max(counts)) or 1.0
            # A round step that gives 200 to 500 positions.
            power = 10.0 ** math.floor(math.log10(reach / 500))
            step = next(digit * power for digit in (1, 2, 5, 10) if digit * power >= reach / 500)
            step = float(f"{max(step, 1.0 if is_population and are_counts else 0.0):.1g}")
            most = float(f"{math.ceil(reach / step) * step:.6g}")
            limits = {"least": -most if value < 0 else 0.0, "most": most, "step": step}
            found.append({"key": key, "name": target.name, "isInitial": is_initial, "value": positions[key], **limits})
        return found
