"""Kernels for each platform that we claim. Only this machine's can be run, so the others' code is made and read."""

import re
from functools import cache
from unittest import mock

import llvmlite.binding as llvm
import numpy as np
import pytest

import compartmentc
from compartmentc.native import machine_code
from compartmentc.native.compiler import module_text
from compartmentc.native.machine_code import Processor
from compartmentc.native.records import Layout
from compartmentc.simulation.kernels import Outputs, Tier
from compartmentc.solvers.kernel import advance_batch
from compartmentc.solvers.run import Run
from tests.helpers import model_of

EVERY_FUNCTION = """variable x = 0.5 | parameter k = 0.5
    dx/dt = -x + 0.01*(log(1 + k*x) + log10(1 + x) + x^k + 2^x + 10^x + mod(x, 7*k) + factorial(floor(4*k)) + ceil(k)
        + sqrt(x) + exp(x) + sin(x) + cos(x) + tan(x) + sinh(x) + cosh(x) + tanh(x)
        + asin(x) + acos(x) + atan(x) + asinh(x) + acosh(2 + x) + atanh(x))"""
ELF, MACH_O = b"\x7fELF", b"\xcf\xfa\xed\xfe"
# llvmlite adds `-elf` to the triple on Windows.
TARGETS = {
    "windows-avx2": (Processor("x86_64-pc-windows-msvc-elf", "haswell", "+avx,+avx2,+fma"), ELF, 4),
    "windows-avx512": (Processor("x86_64-pc-windows-msvc-elf", "skylake-avx512", "+avx,+avx512f"), ELF, 8),
    "windows-sse2": (Processor("x86_64-pc-windows-msvc-elf", "x86-64", "+sse2,-avx,-avx512f"), ELF, 2),
    "macos-intel": (Processor("x86_64-apple-darwin22.0.0", "haswell", "+avx,+avx2,+fma"), MACH_O, 4),
    "macos-arm": (Processor("arm64-apple-darwin22.0.0", "apple-m1", ""), MACH_O, 2),
    "linux-arm": (Processor("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon"), ELF, 2),
}
# LLVM may call these of its own accord. Each system's libraries have those that it picks there.
LLVMS_CHOICE = {"bzero", "chkstk_darwin"}
C_FUNCTIONS = {
    "log",
    "log10",
    "pow",
    "fmod",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
    "atan",
    "asinh",
    "acosh",
    "atanh",
}


@cache
def kernel_text(lanes):
    simulator = model_of(EVERY_FUNCTION)._simulator
    kernel = simulator.kernels.kernel(simulator.plan({"until": 1}).task, Outputs(is_batch=True), Tier.EXPLICIT)
    return module_text([advance_batch], Layout(Run, kernel.design, lanes))


@pytest.mark.parametrize(("processor", "magic", "lanes"), TARGETS.values(), ids=TARGETS)
def test_a_kernel_for_another_platform(processor, magic, lanes):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    text, machine = kernel_text(lanes), processor.machine()
    assert processor.numbers_in_a_vector == lanes
    code = machine.emit_object(machine_code.optimised(text, machine))
    assert code.startswith(magic)

    assembly = machine.emit_assembly(machine_code.optimised(text, machine))
    places = re.findall(r"(?:movabsq\t\$|\tcallq\t(?!\*)|\tbl\t|adrp\t\w+, |:abs_g3:)([\w.]+)", assembly)
    named = {each.lstrip("_") for each in places if not re.match(r"\d|\.?[Ll][A-Z_.]", each)}
    called = {each for each in named if not re.search(r"\.\d+$", each)}
    assert C_FUNCTIONS <= called <= {"advance_batch", *machine_code.c_functions(text), *LLVMS_CHOICE}
    if processor.triple.startswith("x86") and magic == ELF:
        # An offset of 32 bits to a constant or to a function is what overflowed on Windows.
        assert not re.findall(r"\(%rip\)|\tcallq\t[^*].*", assembly)


def test_a_kernel_that_calls_every_c_function_agrees_with_plain_python():
    model = model_of(EVERY_FUNCTION)
    native = model.simulate(until=1, engine="native")
    assert native["x"] == pytest.approx(model.simulate(until=1, engine="python")["x"], rel=1e-6)


def test_a_kernel_outlives_those_that_were_linked_before_and_after_it():
    models = [model_of("compartment X = 1 | X -> : X^1.5") for _ in range(20)]
    for model in models:
        model.simulate(until=1, engine="native")
    del models[:10], models[1:], model
    result = models[0].simulate(until=1, engine="native")
    assert result["X"] == pytest.approx((1 + result.t / 2) ** -2)


@pytest.mark.falls_back
def test_a_kernel_that_cannot_be_linked_leaves_its_reason():
    model = model_of("compartment X = 1 | X -> : X")
    with mock.patch.object(machine_code, "_linked", side_effect=OSError("cannot allocate executable memory")):
        result = model.simulate(until=1, every=0.5, method="rk4", dt=5e-5)
        with pytest.raises(compartmentc.OptionError, match="cannot allocate executable memory"):
            model.simulate(until=1, engine="native")
    assert result["X"] == pytest.approx(np.exp(-result.t))
    assert (result.engine, result.fallback) == ("python", "OSError: cannot allocate executable memory")
