"""JSON has no NaN or infinity, so they become null."""

import math
from typing import Any

import numpy as np


def finite(value: Any) -> Any:
    """Of a number, an array, or lists and dictionaries of them."""
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(finite, value))
    if isinstance(value, np.ndarray):
        return (np.where(np.isfinite(value), value, np.array(None)) if value.dtype.kind == "f" else value).tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value
