"""Lowers the range of a group: `0..84`, `0..260 by 20` or `2020-03-01..2020-06-21 by 2 weeks`."""

from collections.abc import Iterator
from datetime import date, timedelta
from fractions import Fraction

from compartmentc.diagnostics import Fault, Span
from compartmentc.ir.clock import SECONDS_IN, unit_named
from compartmentc.ir.groups import Group
from compartmentc.ir.limits import MOST_COMPARTMENTS
from compartmentc.ir.polynomial import exact
from compartmentc.ir.text import number_text
from compartmentc.language.literals import calendar_date, lower_date, lower_quantity, number_value
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.scope import Scope

_MONTHS_IN = {"months": 1, "years": 12}
_SHORTEST_MONTH = 28
# So that `0..1 by 0.3333333333333333` reaches its end.
_ROUNDING = Fraction(1, 10**9)


def lower_range(scope: Scope, name: str, node: Node) -> Group:
    """It stops at the last element that does not pass the end."""
    first, last, *steps = subtrees(node)
    step, span = next(iter(steps), None), scope.span(node)
    if step and (tokens_in(step, "DATE") or _number(scope, step) <= 0):
        raise Fault("E106", f"the step must be a number above 0, not {scope.span(step).text}", scope.span(step))
    if tokens_in(first, "DATE") and tokens_in(last, "DATE"):
        dates = list(_dates(scope, name, node, step))
        values = tuple(map(scope.clock.time_of, dates))
        return Group(name, tuple(each.isoformat() for each in dates), values, " ".join(span.text.split()))
    if tokens_in(first, "DATE") or tokens_in(last, "DATE"):
        raise Fault("E215", "one end of this range is a date, and the other is not", span, "give two dates")
    start, stop, stride = _number(scope, first), _number(scope, last), _number(scope, step) if step else Fraction(1)
    _refuse_units_in_doubt(scope, node)
    if not step and (start % 1 or stop % 1):
        end = scope.span(first if start % 1 else last)
        hint = f"or give a step, as in `{span.text} by 0.5`"
        raise Fault("E106", f"an end of a range must be a whole number, not {end.text}", end, hint)
    count = _count(scope, name, node, (stop - start) / stride)
    if max(abs(start), abs(stop)) >= 2**53 * min(stride, Fraction(1)):
        raise Fault("E106", "these elements are too large for 64-bit floating point to tell them apart", span)
    if stride == 1 and start >= 0 and not start % 1:
        return Group(name, range(int(start), int(start) + count))
    scale = start.denominator * stride.denominator
    low, apart = int(start * scale), int(stride * scale)
    values = tuple((low + k * apart) / scale for k in range(count))
    return Group(name, tuple(map(number_text, values)), values, " ".join(span.text.split()))


def _number(scope: Scope, bound: Node) -> Fraction:
    """Exactly, in the model's unit."""
    value = exact(number_value(scope, tokens_in(bound, "NUMBER")[0]))
    if tokens_in(bound, "NAME"):
        lower_quantity(scope, bound)
        value *= scope.clock.length_of(_unit(bound))
    return -value if tokens_in(bound, "MINUS") else value


def _unit(bound: Node) -> str:
    return (unit_named(name_in(bound)) or "") if tokens_in(bound, "NAME") else ""


def _refuse_units_in_doubt(scope: Scope, node: Node) -> None:
    """In a model in days, `0..10 by 2 weeks` could end at 10 days or at 10 weeks."""
    other = next((unit for unit in map(_unit, subtrees(node)) if unit and unit != scope.clock.unit), "")
    bare = [scope.span(each) for each in subtrees(node) if not _unit(each) and _number(scope, each)]
    if other and bare:
        text = bare[0].text
        hint = f"write `{text} {other}` or `{text} {scope.clock.unit}`"
        raise Fault("E105", f"{text} could be in {other} or in {scope.clock.unit}", bare[0], hint)
    if other and len(subtrees(node)) == 2:
        hint = f"add `by 1 {other.removesuffix('s')}`, or another step"
        raise Fault("E105", f"the step could be in {other} or in {scope.clock.unit}", scope.span(node), hint)


def _count(scope: Scope, name: str, node: Node, steps: Fraction) -> int:
    span, (first, last, *_) = scope.span(node), map(scope.span, subtrees(node))
    if steps < 0:
        raise Fault("E215", f"the range {span.text} is empty", span, f"write {last.text}..{first.text}")
    count = int(steps + _ROUNDING) + 1
    if count > MOST_COMPARTMENTS:
        message = f"`{name}` has {count:,} elements, past the limit of {MOST_COMPARTMENTS:,} compartments"
        raise Fault("E002", message, span)
    return count


def _dates(scope: Scope, name: str, node: Node, step: Node | None) -> Iterator[date]:
    """Months and years are those of the calendar here, since each element is a date."""
    lower_date(scope, subtrees(node)[0])
    start, stop = (calendar_date(scope, tokens_in(end, "DATE")[0]) for end in subtrees(node)[:2])
    length = exact(number_value(scope, tokens_in(step, "NUMBER")[0])) if step else Fraction(1)
    unit, place = (step and _unit(step)) or str(scope.clock.unit), scope.span(step or node)
    if unit in _MONTHS_IN:
        months = _whole(length * _MONTHS_IN[unit], "months", place)
        if start.day > _SHORTEST_MONTH:
            message = f"not every month has a day {start.day}"
            raise Fault("E106", message, scope.span(node), "start on one of the days 1 to 28")
        apart = 12 * (stop.year - start.year) + stop.month - start.month - (stop.day < start.day)
        for k in range(_count(scope, name, node, Fraction(apart, months))):
            years, month = divmod(start.month - 1 + k * months, 12)
            yield start.replace(start.year + years, month + 1)
    else:
        days = _whole(length * SECONDS_IN[unit] / SECONDS_IN["days"], "days", place)
        for k in range(_count(scope, name, node, Fraction((stop - start).days, days))):
            yield start + timedelta(k * days)


def _whole(length: Fraction, unit: str, place: Span) -> int:
    if length % 1:
        hint = "give one like `by 3 days`, `by 2 weeks` or `by 1 month`"
        raise Fault("E106", f"a step between dates must be a whole number of {unit}", place, hint)
    return int(length)
