"""Records: the memory that kernel code works on, which Python and native code see as the same bytes.

A record class declares one typed field a line. A plain number belongs to one run. With several lanes, the values that
the runs have for a number, or for an element of an array, lie next to each other and load as one vector.
"""

import ctypes
import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, Generic, NamedTuple, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Whole = NDArray[np.int64]
_SLOT = 8
# Vectors are read twice as fast if each lies within one line of the processor's cache.
_SLOTS_IN_A_LINE = 8
_C_TYPES: dict[type, Any] = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}


class Storage(Enum):
    OWN = auto()
    SHARED = auto()
    EXTERNAL = auto()
    FOREIGN = auto()


class Declared(NamedTuple):
    storage: Storage
    shape: Callable[[Any], int | tuple[int, ...]] = lambda model: ()
    is_scratch: bool | Callable[[Any], bool] = False
    returns: type | None = None
    has_tangents: bool = False


def shared() -> Any:
    """A number that is the same for all lanes."""
    return Declared(Storage.SHARED)


def array(shape: Callable[[Any], int | tuple[int, ...]], is_scratch: bool | Callable[[Any], bool] = False) -> Any:
    """Scratch is also written in lanes that are switched off, which is quicker."""
    return Declared(Storage.OWN, shape, is_scratch)


def external(has_tangents: bool = False) -> Any:
    """A flat array outside the record, which all lanes share. Set it with `attach`."""
    return Declared(Storage.EXTERNAL, has_tangents=has_tangents)


def foreign(returns: type | None) -> Any:
    """A C function. Set it with `attach_function`."""
    return Declared(Storage.FOREIGN, returns=returns)


class Field(NamedTuple):
    name: str
    storage: Storage
    kind: type | None
    shape: tuple[int, ...]
    slot: int
    is_scratch: bool
    # The slots that an element takes: one for each lane, or for each part of a dual number.
    size: int


class Record:
    """`model` and `lanes` are constants of the compiled code."""

    lanes: int
    memory: Array
    address: int

    def attach(self, **arrays: Any) -> None:
        for name, values in arrays.items():
            setattr(self, name, values.reshape(-1))
            setattr(self, f"{name}_at", address_of(values))

    def attach_function(self, name: str, function: Any) -> None:
        def call(*arguments: Any) -> Any:
            return function(*(address_of(each) if isinstance(each, np.ndarray) else each for each in arguments))

        setattr(self, name, call)
        setattr(self, f"{name}_at", ctypes.cast(function, ctypes.c_void_p).value)


def address_of(values: Any) -> int:
    """Several times faster than `values.ctypes.data`, which matters for a solve of microseconds."""
    return ctypes.addressof(ctypes.c_char.from_buffer(values)) if values.size else 0


R = TypeVar("R", bound=Record)


class Layout(Generic[R]):
    """Where each field lies. With more than one lane, or with dual numbers, Python sees only the shared fields."""

    def __init__(self, record: type[R], model: Any, lanes: int, dual_size: int = 1) -> None:
        self.model, self.lanes, self.dual_size = model, lanes, dual_size
        hints = {name: hint for name, hint in get_type_hints(record).items() if name not in _CONSTANTS}
        declared = {name: getattr(record, name, Declared(Storage.OWN)) for name in hints}
        self.fields: dict[str, Field] = {}
        end = 0
        for name in sorted(hints, key=lambda name: (declared[name].storage is Storage.OWN, hints[name] in _ARRAYS)):
            storage, shape_for, is_scratch, returns, has_tangents = declared[name]
            shape = length if isinstance(length := shape_for(model), tuple) else (length,)
            size = lanes * dual_size if storage is Storage.OWN else dual_size if has_tangents else 1
            kind = returns if storage is Storage.FOREIGN else _ARRAYS.get(hints[name], hints[name])
            end += -end % (max(_SLOTS_IN_A_LINE, size) if shape else size if storage is Storage.OWN else 1)
            is_scratch = is_scratch if isinstance(is_scratch, bool) else is_scratch(model)
            self.fields[name] = Field(name, storage, kind, shape, end, is_scratch, size)
            end += math.prod(shape) * (size if storage is Storage.OWN else 1)
        self.slots = end
        self._view = self._view_class()

    def _view_class(self) -> Any:
        members: list[tuple[str, Any]] = []
        for name, storage, kind, shape, _, _, size in self.fields.values():
            if storage in (Storage.EXTERNAL, Storage.FOREIGN):
                members.append((f"{name}_at", ctypes.c_uint64))
            elif kind and not shape and size == 1:
                members.append((name, _C_TYPES[kind]))
                members += [(f"{name} padding", ctypes.c_char * (_SLOT - 1))] * (kind is bool)
        return type("View", (ctypes.Structure, Record), {"_fields_": members, "model": self.model, "lanes": self.lanes})

    def own(self, record: Record, name: str | None = None) -> Array:
        """A view of elements by lanes: of one field, or of all that belongs to the runs."""
        if name is None:
            first = min(each.slot for each in self.fields.values() if each.storage is Storage.OWN)
            return record.memory[first:].reshape(-1, self.lanes)
        field = self.fields[name]
        return record.memory[field.slot : field.slot + math.prod(field.shape) * self.lanes].reshape(-1, self.lanes)

    def new(self) -> R:
        memory = np.zeros(self.slots + _SLOTS_IN_A_LINE)
        memory = memory[-address_of(memory) // _SLOT % _SLOTS_IN_A_LINE :][: self.slots]
        record: R = self._view.from_buffer(memory)
        record.memory, record.address = memory, address_of(memory)
        for name, _, kind, shape, slot, _, size in self.fields.values():
            if shape and size == 1:
                values = memory[slot : slot + math.prod(shape)].reshape(shape)
                setattr(record, name, values if kind is float else values.view(np.int64))
        return record


_CONSTANTS = ("model", *Record.__annotations__)
_ARRAYS: dict[Any, type] = {Array: float, Whole: int}
