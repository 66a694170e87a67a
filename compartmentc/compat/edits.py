"""Finds what was changed by hand in a generated module, so that `simulate` does not pass over it."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from compartmentc.codegen.checksum import has_its_checksum
from compartmentc.ir.inputs import INPUT_KINDS
from compartmentc.ir.system import System

# In format 1, `rhs` did nothing but call `_derivatives`.
_FORMAT_1_RHS = """
import numpy as np

def rhs(t, y, p=None):
    "The derivative of `y`."
    dydt = np.empty({size})
    _derivatives(*_arguments(t, y, p), np.empty(_WORK_SIZE), dydt)
    return dydt
"""
_MOST_PROBED_NAMES = 100


def is_as_generated(module: Mapping[str, Any]) -> bool:
    """Whether its file has the right checksum and holds the functions that are loaded. Format 1 has no checksum."""
    try:
        text = Path(module.get("__file__") or "").read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return False
    if not has_its_checksum(text):
        return False
    compiled = compile(text, module["__file__"], "exec", dont_inherit=True).co_consts
    written = [code for code in compiled if isinstance(code, CodeType) and code.co_name.isidentifier()]
    return all(_code_of(module.get(code.co_name)) == code for code in written)


def _code_of(function: Any) -> CodeType | None:
    return getattr(getattr(function, "__wrapped__", function), "__code__", None)


def edited_functions(module: Mapping[str, Any], rebuilt: Mapping[str, Any], system: System) -> tuple[str, ...]:
    """The functions that differ from those of the module that its spec gives now."""
    if module["FORMAT"] == 1:
        original: dict[str, Any] = {}
        exec(_FORMAT_1_RHS.format(size=rebuilt["_STATE_SIZE"]), original)
        rebuilt = {**rebuilt, **original}
    dynamics = ("_derivatives", "_watch", "_EVENTS")
    return (
        *(name for name in dynamics if _meaning(module.get(name)) != _meaning(rebuilt.get(name))),
        *(name for name in ("parameters", "initial_state") if _starts_differ(module[name], rebuilt[name], system)),
        *(["rhs"] if _instructions(module["rhs"]) != _instructions(rebuilt["rhs"]) else []),
    )


def _instructions(function: Any) -> Any:
    """What a function does, whatever its layout, its comments and its docstring."""
    if (code := _code_of(function)) is None:
        return function
    constants = [each for each in code.co_consts if not isinstance(each, str | CodeType)]
    lambdas = [each for each in code.co_consts if isinstance(each, CodeType) and each.co_name == "<lambda>"]
    # The kind of an input is the only text that decides a number.
    kinds = [each for each in code.co_consts if each in INPUT_KINDS]
    return code.co_code, constants, code.co_names, kinds, [(f.co_code, f.co_consts, f.co_names) for f in lambdas]


def _meaning(function: Any) -> Any:
    """With the helpers and the tables that it uses."""
    if isinstance(function, tuple | list):
        return list(map(_meaning, function))
    if not isinstance(function, FunctionType):
        return function
    used = [function.__globals__.get(name) for name in function.__code__.co_names]
    helpers = [_meaning(each) for each in used if isinstance(each, FunctionType) and each is not function]
    return _instructions(function), helpers, [each.tobytes() for each in used if isinstance(each, np.ndarray)]


def _starts_differ(one: Callable[..., Any], other: Callable[..., Any], system: System) -> bool:
    """These are compared by their results, since their code has changed within a format."""
    return any(
        not np.array_equal(_outcome(one, values), _outcome(other, values), equal_nan=True) for values in _probes(system)
    )


def _probes(system: System) -> Iterator[dict[str, float]]:
    required = {each.name: 0.73 for each in system.parameters if each.required}
    yield required
    for each in (*system.parameters, *system.states)[:_MOST_PROBED_NAMES]:
        yield {**required, each.name: 1.37}


def _outcome(function: Callable[..., Any], values: dict[str, float]) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function(values)
    except ValueError:  # an edit has made the module refuse these values
        return np.empty(0)


def has_layout_of(module: Mapping[str, Any], rebuilt: Mapping[str, Any]) -> bool:
    """Whether the solvers can call its functions in place of the rebuilt ones."""
    shared = ("COMPARTMENTS", "VARIABLES", "PARAMETERS", "FLOWS", "GROUPS", "AXES", "_WATCHED")
    return (
        all(module.get(name) == rebuilt.get(name) for name in shared)
        and all(name in module for name in ("_derivatives", "_differential", "_watch") if name in rebuilt)
        and len(module.get("_EVENTS", ())) == len(rebuilt.get("_EVENTS", ()))
        and module.get("_WORK_SIZE", -1) >= rebuilt["_WORK_SIZE"]
    )
