"""How R0 answers to each parameter: the percentage by which it changes for one per cent."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from compartmentc.analysis.field import Field
from compartmentc.analysis.next_generation import DoesNotApply
from compartmentc.diagnostics import ModelWarning, OptionError

_STEP = 1e-4
_MOST_SECONDS = 2.0


def elasticities(field: Field, values: Mapping[str, Any], r0_of: Callable[[Field], float]) -> dict[str, float]:
    """Each parameter is changed as a run would set it, so defaults that follow it move too."""
    found, give_up_at = {}, time.monotonic() + _MOST_SECONDS
    for parameter in field.system.parameters:
        if time.monotonic() > give_up_at:
            break
        value = field.p[field.system.slices[parameter.name]].reshape(parameter.shape)
        others = {key: each for key, each in values.items() if key.partition("[")[0].strip() != parameter.name}
        with (
            suppress(DoesNotApply, OptionError, ValueError),
            warnings.catch_warnings(action="ignore", category=ModelWarning),
        ):
            starts = [
                field.simulator.start_from({**others, parameter.name: value * math.exp(step)})
                for step in (_STEP, -_STEP)
            ]
            above, below = (r0_of(Field(field.simulator, start, field.t)) for start in starts)
            found[parameter.name] = round(math.log(above / below) / (2 * _STEP), 6) + 0.0
    return found
