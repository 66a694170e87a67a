"""Turns a kernel's text into a function, through the LLVM that Numba brings.

The code is made and linked as Numba's is. Its code, its constants and the C library can lie gigabytes apart, and LLVM
ends the process if an address then does not fit. Two things prevent that: the large code model, and on Arm, where that
is not enough, llvmlite's memory manager (https://github.com/numba/llvmlite/pull/1009), which only MCJIT has.
"""

import ctypes
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache as once
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from compartmentc.solvers import cache
from compartmentc.solvers.lanes.plan import C_FUNCTIONS, ENTRY

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 6, ctypes.c_int64)


class Processor(NamedTuple):
    triple: str
    name: str
    features: str

    @property
    def numbers_in_a_vector(self) -> int:
        features = self.features.split(",")
        return 8 if "+avx512f" in features else 4 if "+avx" in features else 2

    def machine(self) -> Any:
        """On Windows, `jitdefault` also makes llvmlite write ELF objects, which link where COFF objects overflow."""
        relocation = "static" if self.triple.startswith("x86") else "default"
        return llvm.Target.from_triple(self.triple).create_target_machine(
            self.name, self.features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
        )


@once
def host() -> Processor:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system, and then goes by the name
        features = llvm.get_host_cpu_features().flatten()
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def optimised(text: str, machine: Any) -> Any:
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    # The text is unrolled and vectorised already.
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return module


def _linked(code: bytes, machine: Any) -> Any:
    llvm.check_jit_execution()
    # Several libraries in a Windows process have a `pow`, and a search would take whichever was loaded last.
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    imports = llvm.parse_assembly("\n".join(f"declare void @{name}()" for name in C_FUNCTIONS))
    engine = llvm.create_mcjit_compiler(imports, machine, use_lmm=machine.triple.startswith(("aarch64", "arm")))
    for name in C_FUNCTIONS:
        engine.add_global_mapping(imports.get_function(name), ctypes.cast(library[name], ctypes.c_void_p).value)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def kernel_function(key: str, write: Callable[[], str]) -> Any:
    name, machine = f"{key}-{cache.key_of(host())}", host().machine()
    code = cache.load(name)
    if code is None:
        code = bytes(machine.emit_object(optimised(write(), machine)))
        cache.save(name, code)
    engine = _linked(code, machine)
    function: Any = _SIGNATURE(engine.get_function_address(ENTRY))
    function.owner = engine
    return function
