"""Starts that differ in a few elements of the parameters. Only what follows from those is worked out anew."""

from collections.abc import Sequence

import numpy as np

from compartmentc.ir.evaluate import Evaluator
from compartmentc.ir.expressions import Array, Ref
from compartmentc.ir.system import Flow, Let, Parameter, State, total_size
from compartmentc.simulation.simulator import Simulator
from compartmentc.simulation.start import Setting, Start


class VariedStarts:
    def __init__(self, simulator: Simulator, given: Sequence[Setting], targets: Sequence[Ref], t: float) -> None:
        """`targets` are single numbers, and hold over what is `given`."""
        system = self._system = simulator.program.system
        self._t, self._unfolded, definitions = t, simulator.program.unfolded, system.definitions
        ones = [Setting(each, np.ones(1)) for each in targets]
        self._base = simulator.start_from.many([*given, *ones], 1, t)[0]
        numbered = Evaluator(system, p=np.arange(float(total_size(system.parameters))))
        self._places = [int(numbered(each)[0]) for each in targets]
        whole = {each.target.name for each in given if each.target == definitions[each.target.name].ref}
        varied, picked = {each.name for each in targets}, set(self._places)
        whole |= {name for name in varied if picked.issuperset(np.r_[system.slices[name]].tolist())}
        in_part = {each.target.name for each in (*given, *ones)} - whole
        stored = [each.ref for each in (*system.parameters, *system.states)]
        self._following = []
        for each in system.needed_by(stored, (Parameter, State, Let, Flow)):
            if each.name not in whole and not varied.isdisjoint(each.value.names):
                self._following.append(each)
                varied.add(each.name)
        self._is_plain = in_part.isdisjoint(each.name for each in self._following)
        self._n_populations = total_size(self._unfolded.compartments)
        self._stages = {each.name: self._unfolded.states[k] for k, each in enumerate(system.states)}
        needed = system.needed_by(each.value for each in self._following)
        self._read = [each for each in needed if isinstance(each, Parameter | State)]

    def _view(self, definition: Parameter | State, p: Array, y0: Array) -> Array:
        if isinstance(definition, Parameter):
            return p[:, self._system.slices[definition.name]]
        stored = self._stages[definition.name]
        return y0[:, self._unfolded.slices[stored.name]][:, :: stored.size // definition.size]

    def __call__(self, values: Array) -> Start | None:
        """For rows of values. None if any start needs the checks of `Starter`."""
        if not self._is_plain:
            return None
        p, y0 = (each.repeat(len(values), axis=0) for each in self._base)
        p[:, self._places] = values
        evaluate = Evaluator(self._system, np.full(len(values), self._t))
        evaluate.known.update({each.name: self._view(each, p, y0).reshape(-1, *each.shape) for each in self._read})
        for each in self._following:
            found = evaluate.known[each.name] = evaluate(each.value, each.indices)
            if isinstance(each, Parameter | State):
                self._view(each, p, y0)[:] = found.reshape(len(values), -1)
        populations = y0[:, : self._n_populations]
        return Start(p, y0) if np.isfinite(p.sum() + y0.sum()) and populations.min(initial=0.0) >= 0 else None
