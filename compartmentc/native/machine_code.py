"""Turns the text of an LLVM module into functions, through llvmlite.

The code, its constants and the C library can lie gigabytes apart, and LLVM ends the process if an address then does
not fit. Two things prevent that: the large code model, and on Arm, where that is not enough, llvmlite's memory manager
(https://github.com/numba/llvmlite/pull/1009), which only MCJIT has.
"""

import ctypes
import re
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache as once
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from compartmentc.native import cache

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
# LLVM may call these where the processor has no instruction for them.
_IMPLIED_FUNCTIONS = ("floor", "ceil", "fmax", "fma", "memcpy", "memmove", "memset")
# The two vectorisers serve one run. Most loops have a few dozen turns, too few to interleave.
_TUNING = {"loop_vectorization": True, "slp_vectorization": True, "loop_interleaving": False}
_lock = threading.Lock()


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
    """Raises OSError where the system does not let a program run code that it has written."""
    llvm.check_jit_execution()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system, and then goes by the name
        features = llvm.get_host_cpu_features().flatten()
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def optimised(text: str, machine: Any, unrolls: bool = False) -> Any:
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    for name, is_on in {**_TUNING, "loop_unrolling": unrolls}.items():
        setattr(tuning, name, is_on)
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return module


def c_functions(text: str) -> list[str]:
    return sorted({*_IMPLIED_FUNCTIONS, *re.findall(r"^declare double @(\w+)\(", text, re.MULTILINE)})


def _linked(code: bytes, machine: Any, imported: list[str]) -> Any:
    # Several libraries in a Windows process have a `pow`, and a search would take whichever was loaded last.
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    imports = llvm.parse_assembly("\n".join(f"declare void @{name}()" for name in imported))
    engine = llvm.create_mcjit_compiler(imports, machine, use_lmm=machine.triple.startswith(("aarch64", "arm")))
    for name in imported:
        engine.add_global_mapping(imports.get_function(name), ctypes.cast(library[name], ctypes.c_void_p).value)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def functions_of(text: str, names: Sequence[str], unrolls: bool = False) -> list[Callable[[int], None]]:
    """The cache is keyed by the text itself, so it can never be out of date. Unrolling pays only for one lane."""
    with _lock:
        key, machine = cache.key_of(text, host(), llvm.llvm_version_info, _TUNING, unrolls), host().machine()
        code = cache.load(key)
        if code is None:
            code = bytes(machine.emit_object(optimised(text, machine, unrolls)))
            cache.save(key, code)
        engine = _linked(code, machine, c_functions(text))
        functions: list[Any] = [_SIGNATURE(engine.get_function_address(name)) for name in names]
    for function in functions:
        function.owner = engine
    return functions
