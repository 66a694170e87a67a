"""Imports optional libraries."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"{purpose} needs {module}: run `pip install {module}`, or install compartmentc with its `{extra}` extra"
        ) from None
