"""Lets SymPy look for a formula. No other part of an analysis is bounded by time, and no number needs this one."""

import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from compartmentc.analysis import symbolic
from compartmentc.analysis.deadline import OutOfTime, within
from compartmentc.analysis.field import Field
from compartmentc.analysis.symbolic import NoFormula, SymbolicModel
from compartmentc.ir.expressions import Array

T = TypeVar("T")

# Of the processor's time, so that a busy machine gets as far as an idle one.
_SECONDS_FOR_A_FORMULA = 2.5


class Algebra:
    def __init__(self, values: Mapping[str, Any], note: Callable[[str], None], is_wanted: bool) -> None:
        self._set_by_caller = {key.partition("[")[0].strip() for key in values}
        self._note, self._is_wanted = note, is_wanted

    def __call__(
        self, what: str, field: Field, at: Array, work: Callable[[SymbolicModel], T], has_symbolic_start: bool = False
    ) -> T | None:
        if not self._is_wanted or field.size > symbolic.MOST_STATES:
            return None
        try:
            return within(
                _SECONDS_FOR_A_FORMULA, lambda: work(SymbolicModel(field, at, self._set_by_caller, has_symbolic_start))
            )
        except OutOfTime:
            self._note(f"The algebra for {what} took too long and was stopped, so formulas are missing there.")
        except NoFormula:
            pass
        except Exception as error:
            # SymPy declines with exceptions of many kinds. One that our own code raises is a bug, and must show.
            if not _comes_from_sympy(error):
                raise
            self._note(f"SymPy could not do the algebra for {what} ({type(error).__name__}), so formulas are missing.")
        return None


def _comes_from_sympy(error: Exception) -> bool:
    raised_in = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
    return not {"sympy", "mpmath"}.isdisjoint(raised_in.parts)
