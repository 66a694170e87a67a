"""The effective reproduction number along runs."""

from collections.abc import Iterator

from compartmentc.analysis.field import Field
from compartmentc.analysis.imports import without_imports
from compartmentc.analysis.infection import Infection
from compartmentc.analysis.next_generation import DoesNotApply, NextGeneration, spectral_radius
from compartmentc.diagnostics import Diagnostic, OptionError
from compartmentc.ir.expressions import Array
from compartmentc.simulation.start import Start


class EffectiveNumber:
    """For runs of the field's model that have their rows at `times`, whatever their parameters."""

    def __init__(self, field: Field, infection: Infection, times: Array) -> None:
        self._field, self._times = without_imports(field, infection, times).field, times
        self._generation = NextGeneration(self._field, infection)

    def along(self, start: Start, states: Array) -> Iterator[float]:
        size = self._field.size
        field = self._field.at(p=start.p, y0=start.y0[:size])
        for t, y in zip(self._times, states[:, :size], strict=True):
            try:
                yield spectral_radius(*self._generation.per_head(field.at(t=t), y))
            except DoesNotApply as reason:
                raise OptionError(Diagnostic("E501", f"there is no R at t = {t:g}: {reason}")) from None
