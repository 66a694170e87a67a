"""Few rows draw quickly, but must not cut off a peak."""

import numpy as np
from numpy.typing import NDArray

from compartmentc.ir.expressions import Array

_STRETCHES, _MOST_KEPT = 500, 6_000
# As a share of a curve's height.
_VISIBLE = 0.02


def is_too_sharp(values: Array, peak: Array) -> bool:
    """Of one run's rows, and its true peak."""
    height = peak[0] - values.min()
    return bool(
        max(peak[0] - values.max(), np.abs(np.diff(values, 2)).max(initial=0)) > _VISIBLE * height + 1e-9 * abs(peak[0])
    )


def telling_rows(curves: Array) -> NDArray[np.intp]:
    """The highest and the lowest row of each curve in each short stretch, and rows evenly along the path of all."""
    count = curves.shape[1]
    length = -(-count // min(_STRETCHES, _MOST_KEPT // (2 * len(curves))))
    stretches = np.pad(curves, [(0, 0), (0, -count % length)], mode="edge").reshape(len(curves), -1, length)
    extremes = length * np.arange(stretches.shape[1]) + np.array([stretches.argmin(axis=2), stretches.argmax(axis=2)])
    steps = np.abs(np.diff(curves)) / np.maximum(np.ptp(curves, axis=1, keepdims=True), 1e-300)
    travelled = np.append(0.0, steps.max(axis=0).cumsum())
    along = np.searchsorted(travelled, np.linspace(0, travelled[-1], _MOST_KEPT // 2))
    return np.unique(np.concatenate([[0, count - 1], extremes.ravel(), along]).clip(0, count - 1))
