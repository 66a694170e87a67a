"""Writes expressions that read single elements straight from `y`, `p` and `work`, for code that needs few of them."""

import math
from collections.abc import Mapping

import numpy as np

from compartmentc.codegen.expressions import Code, PythonPrinter, Shared
from compartmentc.ir.groups import Index, Subscripts
from compartmentc.ir.system import Parameter, State, System
from compartmentc.ir.text import Binding


class FlatPrinter(PythonPrinter):
    """`starts` gives the place of each let and flow in `work`, and `held` the text of names that are local."""

    def __init__(self, system: System, shared: Shared, starts: Mapping[str, int]) -> None:
        super().__init__(system, shared)
        self.starts = starts
        self.held: dict[tuple[str, Subscripts], str] = {}
        self.tables: dict[str, np.ndarray] = {}

    def place(self, name: str, subscripts: Subscripts, start: int) -> str:
        return self.flat_place(self._system.definitions[name].shape if subscripts else (), subscripts, start)

    def loop_variable(self, index: Index) -> str:
        """No name of the spec stands in this code, so none can collide with its own."""
        return self.shared.names.of(("loop", index.name), "index")

    def _reference(self, name: str, subscripts: Subscripts) -> Code:
        if (name, subscripts) in self.held:
            return self.held[name, subscripts], Binding.ATOM
        array = {State: "y", Parameter: "p"}.get(type(self._system.definitions[name]), "work")
        start = self.starts[name] if array == "work" else self._system.slices[name].start
        text, inside = f"{array}[{self.place(name, subscripts, start)}]", self.inside_group(subscripts)
        return (f"{text} if {inside} else 0.0", Binding.CONDITIONAL) if inside else (text, Binding.ATOM)

    def _constant(self, key: str, values: np.ndarray) -> str:
        name = self.shared.names.of(("constant", values.shape, values.tobytes()), "TABLE")
        self.tables[name] = values
        return name


def decoded(position: str, shape: tuple[int, ...]) -> list[str]:
    """The subscripts of a position in a flattened array."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    return [
        f"({position})" + f" // {stride}" * (stride > 1) + f" % {size}" * bool(axis)
        for axis, (size, stride) in enumerate(zip(shape, strides, strict=True))
    ]
