"""Keeps native code between processes. Whatever goes wrong here costs only time."""

import hashlib
import os
import secrets
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

_DIGEST_SIZE = 32
_MOST_ENTRIES = 500


def folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("COMPARTMENTC_CACHE") or user_cache_path("compartmentc", appauthor=False))


@cache
def solver_key() -> str:
    """Changes with the solver's source and with everything that compiles it."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    versions = [sys.version]
    for package in ("numba", "llvmlite", "numpy"):
        with suppress(PackageNotFoundError):  # where Numba has no wheel, runs stay in plain Python
            versions.append(version(package))
    return key_of(sources, versions)


def key_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def fingerprint(function: Any) -> Any:
    """A function's code, and that of the helpers and tables that it uses."""
    code = function.__code__
    used = []
    for name in code.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, FunctionType) and value is not function:
            used.append(fingerprint(value))
        elif isinstance(value, np.ndarray):
            used.append((value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
        elif isinstance(value, int | float | tuple):
            used.append(value)
    return code.co_code, code.co_consts, code.co_names, used


def may_hold(key: str) -> bool:
    """Asked before Numba is imported, so without the part of the name that stands for the processor."""
    with suppress(OSError, RuntimeError):
        return any(folder().glob(f"{key}-*.native"))
    return False


def load(name: str) -> bytes | None:
    """A checksum keeps damaged machine code from ever being run."""
    with suppress(OSError, RuntimeError):
        stored = (folder() / f"{name}.native").read_bytes()
        if stored[:_DIGEST_SIZE] == _digest(name, stored[_DIGEST_SIZE:]):
            return stored[_DIGEST_SIZE:]
    return None


def save(name: str, contents: bytes) -> None:
    with suppress(OSError, RuntimeError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = folder() / f"{secrets.token_hex(8)}.part"
        try:
            draft.write_bytes(_digest(name, contents) + contents)
            draft.replace(folder() / f"{name}.native")
        finally:
            draft.unlink(missing_ok=True)
        for old in sorted(folder().glob("*.native"), key=lambda path: path.stat().st_atime)[:-_MOST_ENTRIES]:
            old.unlink()


def _digest(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()
