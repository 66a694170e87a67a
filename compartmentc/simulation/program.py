"""A system with its generated module, and where its names lie in the arrays."""

from collections.abc import Mapping
from functools import cached_property
from types import ModuleType
from typing import Any

from compartmentc.codegen.module import module_text
from compartmentc.diagnostics import Source
from compartmentc.diagnostics.recursion import deep_recursion
from compartmentc.ir.groups import element_name
from compartmentc.ir.system import Definition, System, total_size
from compartmentc.ir.unfolding import unfold
from compartmentc.lowering.traits import work_in


def module_in_memory(system: System, source: Source) -> dict[str, Any]:
    module = ModuleType("generated")
    with deep_recursion():
        text = module_text(system, source, stands_alone=False)
        exec(compile(text, f"<generated from {source.name}>", "exec"), vars(module))
    return vars(module)


class Program:
    def __init__(self, system: System, source: Source, module: Mapping[str, Any] | None = None) -> None:
        """Without a `module`, one is generated when it is first needed."""
        self.system, self.source, self._module = system, source, module
        with deep_recursion():
            self.unfolded, self._stored_as = unfold(system)
        self.n_states, self.n_populations = total_size(self.unfolded.states), total_size(self.unfolded.compartments)

    @cached_property
    def module(self) -> Mapping[str, Any]:
        return self._module or module_in_memory(self.system, self.source)

    @cached_property
    def work(self) -> tuple[int, int]:
        """Roughly, the operations in one call of the right-hand side and the length of its code."""
        return work_in(self.unfolded)

    def stored(self, name: str) -> Definition:
        """The state or flow that holds a name's numbers. It has further axes where there are stages."""
        return self.unfolded.definitions[self._stored_as.get(name, name)]

    def place_of(self, name: str) -> slice:
        return self.unfolded.slices[self.stored(name).name]

    def state_at(self, place: int) -> tuple[Definition, str]:
        """The declared state that an element of `y` belongs to, and that element's name."""
        added = self.unfolded.states[len(self.system.states) :]
        state = next(each for each in (*self.system.states, *added) if place < self.place_of(each.name).stop)
        stages = self.stored(state.name).size // state.size
        return state, element_name(state.name, state.indices, (place - self.place_of(state.name).start) // stages)
