"""Compiles the stochastic kernel with Numba, which sees the record as one pointer."""

import ctypes
from functools import cache as once
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from compartmentc.solvers.intrinsics import CONTROL_POINTER, vector_at, workspace_at
from compartmentc.solvers.jumps import outputs, rates
from compartmentc.solvers.jumps.draws import native_refill, refill
from compartmentc.solvers.jumps.kernel import advance_runs
from compartmentc.solvers.jumps.record import ARRAYS, MODEL_FUNCTIONS, REAL_NUMBERS, WHOLE_NUMBERS, Jumps
from compartmentc.solvers.native import DOUBLES, MODEL_SIGNATURE, compile_kernel
from compartmentc.solvers.workspace import Control


class _JumpsType(types.Opaque):  # type: ignore[misc]
    pass


_JUMPS = _JumpsType("jumps")
register_model(_JumpsType)(models.OpaqueModel)

_SIGNATURES = {
    **dict.fromkeys(MODEL_FUNCTIONS, MODEL_SIGNATURE),
    "fill_uniform": types.void(types.intp, types.int64, DOUBLES),
    "binomial": types.int64(types.intp, types.float64, types.int64, DOUBLES),
    "poisson": types.int64(types.intp, types.float64),
    "advance": types.int64(CONTROL_POINTER.dtype),
}
_NUMBERS = {**dict.fromkeys(WHOLE_NUMBERS, types.int64), **dict.fromkeys(REAL_NUMBERS, types.float64)}
_TYPES = {
    **_NUMBERS,
    **{name: types.CPointer(numba.from_dtype(kind)) for name, kind in ARRAYS.items()},
    **{name: types.ExternalFunctionPointer(signature, id) for name, signature in _SIGNATURES.items()},
}
_INLINED = (outputs.note_event, outputs.set_level, rates.compute, rates.queue_readers, rates.flow_at)


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _JumpsType

    def generic_resolve(self, record: Any, name: str) -> Any:
        return _TYPES[name]


def _place(context: Any, builder: Any, record: Any, name: str) -> Any:
    offset = getattr(Jumps, name if name in _NUMBERS else f"{name}_at").offset
    place = builder.gep(record, [cgutils.intp_t(offset)])
    return builder.bitcast(place, context.get_value_type(_TYPES[name]).as_pointer())


@lower_getattr_generic(_JumpsType)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    value = builder.load(_place(context, builder, record, name))
    if name not in _NUMBERS:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(_JumpsType)  # type: ignore[untyped-decorator]
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    value = context.cast(builder, arguments[1], signature.args[1], _TYPES[name])
    builder.store(value, _place(context, builder, arguments[0], name))


@intrinsic  # type: ignore[untyped-decorator]
def _jumps_at(typing_context: Any, pointer: Any) -> Any:
    return _JUMPS(pointer), lambda context, builder, signature, arguments: arguments[0]


def _enter_jumps(jumps: Any, control: Any) -> int:
    return advance_runs(_jumps_at(jumps), vector_at(control, 1)[0], workspace_at(control))


@once
def native_advance_runs(key: str) -> Any:
    compiled = compile_kernel(
        key, _enter_jumps, types.int64(types.voidptr, CONTROL_POINTER), _INLINED, {refill: native_refill}
    )
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.POINTER(Jumps), ctypes.POINTER(Control))
    function: Any = kind(compiled.address)
    function.owner = compiled.owner
    return function
