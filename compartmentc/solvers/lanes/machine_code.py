"""Turns a kernel's text into a function, through the LLVM that Numba brings."""

import ctypes
import itertools
from collections.abc import Callable
from contextlib import suppress
from functools import cache as once
from typing import Any

import llvmlite.binding as llvm

from compartmentc.solvers import cache
from compartmentc.solvers.lanes.plan import ENTRY

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 6, ctypes.c_int64)
_library_numbers = itertools.count()


@once
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name(), features


def numbers_in_a_vector() -> int:
    features = _processor()[1].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


def _machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=2, reloc="pic", codemodel="small", jit=True)


@once
def _linker() -> Any:
    return llvm.create_lljit_compiler(_machine(), suppress_errors=True)


def _compiled(text: str) -> bytes:
    machine, module = _machine(), llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    # The text is unrolled and vectorised already.
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def kernel_function(key: str, write: Callable[[], str]) -> Any:
    name = f"{key}-{cache.key_of(_processor())}"
    code = cache.load(name)
    if code is None:
        code = _compiled(write())
        cache.save(name, code)
    library = llvm.JITLibraryBuilder().add_object_img(code).add_current_process().export_symbol(ENTRY)
    tracker = library.link(_linker(), f"kernel_{next(_library_numbers)}")
    function: Any = _SIGNATURE(tracker[ENTRY])
    function.owner = tracker
    return function
