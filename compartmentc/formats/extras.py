"""Imports optional libraries."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str, package: str = "") -> Any:
    """`package` is its name on PyPI, where that is another."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = package or module
        raise ImportError(
            f"{purpose} needs {package}: run `pip install {package}`, or install compartmentc with its `{extra}` extra"
        ) from None
