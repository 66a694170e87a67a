"""Reads the period and the range that an analysis is asked about."""

import math
import re
from collections.abc import Mapping
from typing import Any

from compartmentc.analysis.continuation import Span
from compartmentc.analysis.field import Field
from compartmentc.checks.values import timing_faults
from compartmentc.diagnostics import Diagnostic, OptionError
from compartmentc.ir.evaluate import Evaluator
from compartmentc.simulation.options import time_given

_RANGE_HINT = "give its two ends, as in `--vary beta=4..8`, or `vary={'beta': (4, 8)}` in Python"


def refuse_impossible_values(field: Field) -> None:
    """Of delays and of the shares of branches, as a run would. The field itself takes a negative lag for no lag."""
    system = field.original.spec.system
    if not (field.delayed or any(flow.branch for flow in system.flows)):
        return
    if faults := list(dict.fromkeys(timing_faults(system, Evaluator(system, field.t, p=field.p)))):
        raise OptionError(faults)


def period_in(field: Field, given: Any) -> float | None:
    if given is None:
        return None
    if isinstance(given, str) and re.search(r"\d{4}-\d\d-\d\d", given):
        raise OptionError(Diagnostic("E501", f"`period` is a length of time, and `{given}` is a date"))
    period = time_given(field.written, field.simulator.reader, "period", given)
    if not 0 < period < math.inf:
        raise OptionError(Diagnostic("E501", f"`period` must be above 0, not {period:g}"))
    return period


def span_in(field: Field, values: Mapping[str, Any], vary: Any) -> Span | None:
    if vary is None:
        return None
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise OptionError(Diagnostic("E501", "an analysis varies one name over a range", hint=_RANGE_HINT))
    [(name, given)] = vary.items()
    ends = given.split("..") if isinstance(given, str) else list(given) if hasattr(given, "__iter__") else []
    if len(ends) != 2 or any(isinstance(end, str) and (not end.strip() or end.startswith(".")) for end in ends):
        raise OptionError(Diagnostic("E501", f"`{given}` is not a range of `{name}`", hint=_RANGE_HINT))
    low, high = sorted(time_given(field.written, field.simulator.reader, name, end) for end in ends)
    if not 0 < high - low < math.inf:
        raise OptionError(Diagnostic("E501", f"the range of `{name}` needs two different ends", hint=_RANGE_HINT))
    for end in (low, high):
        # A wrong name or an impossible end is refused here, before any long work.
        refuse_impossible_values(field.with_setting(values, name, end))
    return Span(name, low, high)
