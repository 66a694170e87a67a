"""Output columns: what they are called, and how their numbers are computed from a run's states."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from compartmentc.diagnostics import Diagnostic, OptionError, warn
from compartmentc.ir.clock import Clock
from compartmentc.ir.evaluate import Evaluator, widest_array
from compartmentc.ir.expansion import each_element
from compartmentc.ir.expressions import Array, Expr, Ref, Sum, reindex, total
from compartmentc.ir.groups import Subscript, element_names, shape_of
from compartmentc.ir.statistics import Tally
from compartmentc.ir.system import Parameter, State, System
from compartmentc.language.outputs import ExpressionReader, Output
from compartmentc.simulation.program import Program

Columns = str | Iterable[str] | None
_VALUES_AT_ONCE = 4_000_000
_NOTHING = np.empty((1, 0))


def read_columns(system: System, reader: ExpressionReader, columns: Columns) -> list[Output]:
    """By default the compartments, or the variables of a model that has none."""
    if columns is None:
        return [Output(state.name, state.ref, {}) for state in system.compartments or system.variables]
    texts = [columns] if isinstance(columns, str) else list(columns)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise OptionError(Diagnostic("E501", 'columns are given as text, like "S, I" or ["S", "I"]'))
    return [output for text in texts for output in _as_header(system, text) or reader.column(text)]


def read_column(system: System, reader: ExpressionReader, text: str) -> Output:
    outputs = read_columns(system, reader, [text])
    if len(outputs) > 1:
        raise OptionError(Diagnostic("E501", f"`{text}` is several expressions", hint="ask for one at a time"))
    return outputs[0]


def time_columns(clock: Clock, t: Array) -> list[tuple[str, Any]]:
    has_dates = clock.moment_of(t[0]) and clock.moment_of(t[-1])
    return [("t", t), *([("date", clock.moments_of(t))] if has_dates else [])]


def _as_header(system: System, text: str) -> list[Output]:
    """A header like `S[0-4]` names its column, though a spec would need quotes around that label."""
    definition = system.definitions.get(text.partition("[")[0])
    if definition is None or not definition.indices or not text.endswith("]"):
        return []
    labels = text[len(definition.name) + 1 : -1].split(", ", len(definition.indices) - 1)
    positions = [index.group.position_of(label) for index, label in zip(definition.indices, labels, strict=False)]
    picks = tuple(Subscript(None, position) for position in positions if position is not None)
    return [Output(text, Ref(definition.name, picks), {})] if len(picks) == len(definition.indices) else []


def summed(output: Output) -> Output:
    return output._replace(expr=total(output.expr.indices, output.expr))


def usual_summary(system: System) -> list[Output]:
    """The total of each compartment, and each variable that is a single number."""
    states = [each for each in system.states if each.is_compartment or not each.indices] or system.variables
    return [summed(Output(state.name, state.ref, {})) for state in states]


def headers(output: Output) -> list[str]:
    is_tidy = output.text.isidentifier() or (isinstance(output.expr, Ref) and output.text.endswith(")"))
    return element_names(output.text if is_tidy or not output.expr.indices else f"({output.text})", output.axes)


def elements(output: Output) -> Iterator[Output]:
    for header, picks in zip(headers(output), each_element(output.axes), strict=True):
        yield output._replace(text=header, expr=reindex(output.expr, picks))


def state_places(program: Program, expr: Expr) -> np.ndarray | None:
    """The elements of `y` that add up to the expression, if it is a state, an element of one, or their total."""
    ref = expr.body if isinstance(expr, Sum) else expr
    if not isinstance(ref, Ref) or not isinstance(program.system.definitions.get(ref.name), State):
        return None
    if any(index and offset for index, offset in ref.subscripts) or len(ref.indices) < sum(
        bool(i) for i, _ in ref.subscripts
    ):
        return None
    sizes = program.system.definitions[ref.name].shape
    if not all(0 <= offset < size for (_, offset), size in zip(ref.subscripts, sizes, strict=True)):
        return None  # an element past the end of its group reads as 0
    place = program.place_of(ref.name)
    places = np.arange(place.start, place.stop).reshape(program.stored(ref.name).shape)
    return places[(*(slice(None) if index else offset for index, offset in ref.subscripts), ...)].ravel()


def tallied_flows(outputs: Iterable[Output]) -> list[str]:
    return list(dict.fromkeys(flow for each in outputs for tally in each.tallies.values() for flow in tally.flows))


def tally_places(program: Program, flows: Iterable[str]) -> tuple[int, ...]:
    return tuple(k for place in map(program.place_of, flows) for k in range(place.start, place.stop))


def incidence_in(program: Program, flows: Iterable[str], tallies: Array) -> dict[str, Array]:
    """Splits the last axis of `tallies` by flow, and adds up stages."""
    found, first = {}, 0
    for flow in flows:
        size, shape = program.stored(flow).size, program.system.definitions[flow].shape
        by_stage = tallies[..., first : first + size].reshape(*tallies.shape[:-1], *shape, -1)
        found[flow] = by_stage.sum(axis=-1) if by_stage.shape[-1] > 1 else by_stage[..., 0]
        first += size
    return found


class LeanEvaluation:
    """For expressions that are evaluated often, over runs and times. Only what they read is laid out for that."""

    def __init__(self, system: System, expressions: Iterable[Expr]) -> None:
        self._system, needed = system, system.needed_by(expressions)
        self._stored = [each for each in needed if isinstance(each, State | Parameter)]

    def evaluator(self, t: Array, y: Array | None, p: Array, known: Mapping[str, Array]) -> Evaluator:
        """Its rows go through the times of each run. `y` is runs by states by times; `known` is runs by times first."""
        evaluate = Evaluator(self._system, np.tile(t, len(p)), _NOTHING, _NOTHING)
        for each in self._stored:
            place = self._system.slices[each.name]
            if isinstance(each, State):
                assert y is not None
                values = y[:, place].swapaxes(1, 2)
            else:
                values = p[:1, place] if (p[:, place] == p[0, place]).all() else p[:, place].repeat(len(t), axis=0)
            evaluate.known[each.name] = values.reshape(-1, *each.shape)
        evaluate.known.update({name: values.reshape(-1, *values.shape[2:]) for name, values in known.items()})
        return evaluate


def _stand_ins(
    wanted: Mapping[str, Tally], incidence: Mapping[str, Array], counts: Mapping[str, Array], leading: int
) -> dict[str, Array]:
    known = {}
    for name, (kind, of) in wanted.items():
        if isinstance(of, str):
            values = np.cumsum(incidence[of], axis=leading - 1) if kind == "cumulative" else incidence[of]
        else:
            values = counts[name]
        known[name] = values.reshape(-1, *values.shape[leading:])
    return known


def output_values(
    program: Program,
    outputs: Sequence[Output],
    t: Array,
    y: Array,
    p: Array,
    incidence: Mapping[str, Array],
    counts: Mapping[str, Array],
) -> list[Array]:
    """For each output, an array of rows by its groups. With a first axis for runs in the arguments, it has one too."""
    system, leading = program.unfolded, y.shape[:-1]

    def flat(array: Array) -> Array:
        return array.reshape(math.prod(leading), *array.shape[len(leading) :])

    known = _stand_ins(
        {name: tally for each in outputs for name, tally in each.tallies.items()}, incidence, counts, len(leading)
    )
    if all(isinstance(each.expr, Ref) and each.expr.name in known and not each.expr.subscripts for each in outputs):
        tallies = [known[name].reshape(leading).copy() for each in outputs for name in each.expr.names]
        if all(np.isfinite(each.sum()) for each in tallies):
            return tallies
    times, each_p = np.broadcast_to(t, leading).ravel(), np.repeat(p, len(t), axis=0) if p.ndim == 2 else p
    results, values = evaluate_rows(system, [each.expr for each in outputs], times, flat(y), each_p, known), []
    for output, result in zip(outputs, results, strict=True):
        if not np.isfinite(result).all():
            # A run that failed has been reported already.
            is_bad = ~np.isfinite(result).reshape(len(times), -1).all(axis=1) & ~np.isnan(flat(y)[:, 0])
            if is_bad.any():
                when = system.clock.describe(times[is_bad.argmax()])
                warn(Diagnostic("W514", f"the output `{output.text}` is not a finite number at {when}"))
        result = result.transpose(0, *(1 + output.expr.indices.index(axis) for axis in output.axes))
        values.append(result.reshape(*leading, *result.shape[1:]))
    return values


def evaluate_rows(
    system: System, expressions: list[Expr], t: Array, y: Array, p: Array, known: Mapping[str, Array]
) -> list[Array]:
    """A few rows at a time, since a sum over groups can be far larger than its result."""
    results = [np.empty((len(t), *shape_of(expr.indices))) for expr in expressions]
    step = max(1, _VALUES_AT_ONCE // widest_array(system, expressions)) if system.groups else max(1, len(t))
    for first in range(0, len(t), step):
        rows = slice(first, first + step)
        evaluate = Evaluator(system, t[rows], y[rows], p[rows] if p.ndim == 2 else p)
        evaluate.known.update({name: values[rows] for name, values in known.items()})
        evaluate.prepare(expressions)
        for result, expr in zip(results, expressions, strict=True):
            result[rows] = evaluate(expr)
    return results
