"""Lowers the statements that all others depend on: the clock and the groups."""

import re
from collections import Counter
from itertools import takewhile

from compartmentc.diagnostics import Fault, did_you_mean, listed
from compartmentc.formats.arrays import read_labels
from compartmentc.formats.dates import read_date
from compartmentc.formats.numerals import read_numeral
from compartmentc.ir.clock import SECONDS_IN, Clock, unit_named
from compartmentc.ir.groups import Group
from compartmentc.language.literals import calendar_date, file_request
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.ranges import lower_range
from compartmentc.language.scope import Scope


def lower_clock(scope: Scope, node: Node) -> Clock:
    word, *joining = tokens_in(node, "NAME")
    unit = unit_named(word)
    if unit is None:
        hint = did_you_mean(word, SECONDS_IN) or f"use {listed(SECONDS_IN, 'or')}"
        raise Fault("E206", f"`{word}` is not a unit of time", scope.span(word), hint)
    if joining and joining[0].lower() != "from":
        raise Fault("E101", f"`{joining[0]}` does not belong here", scope.span(joining[0]), "write `from`")
    return Clock(unit, calendar_date(scope, tokens_in(node, "DATE")[0]) if joining else None)


def lower_group(scope: Scope, node: Node) -> Group:
    name, [members] = name_in(node), subtrees(node)
    span = scope.span(members)
    if members.data == "span":
        return lower_range(scope, name, members)
    if members.data == "labels":
        tokens = tokens_in(members, "NAME", "STRING", "NUMBER", "DATE")
        labels = [calendar_date(scope, each).isoformat() if each.type == "DATE" else str(each) for each in tokens]
    elif name_in(members) == "table" and scope.files:
        request = file_request(scope, members)
        labels = scope.files.read(request, request.key(), lambda table: read_labels(table, request.column))
    else:
        raise Fault("E205", "a group takes labels, a range or a `table`", span)
    [(label, count)] = Counter(labels).most_common(1)
    if count > 1:
        raise Fault("E202", f"`{name}` has the label `{label}` twice", span)
    if labels[0].isdecimal() and len(labels[0]) < 16:
        numbers = range(int(labels[0]), int(labels[0]) + len(labels))
        if labels == list(map(str, numbers)):
            return Group(name, numbers)
    return Group(name, tuple(labels), _values(scope.clock, labels))


def _values(clock: Clock, labels: list[str]) -> tuple[float, ...]:
    """Of labels that are all numbers, or all dates of the model's calendar."""
    numbers = list(takewhile(lambda number: number is not None, (read_numeral(label, ".") for label in labels)))
    if len(numbers) == len(labels):
        return tuple(number or 0.0 for number in numbers)
    dates = (read_date(label, "") if re.fullmatch(r"\d{4}-\d\d?-\d\d?", label) else None for label in labels)
    times = tuple(clock.time_of(each) for each in takewhile(bool, dates) if each and clock.origin)
    return times if len(times) == len(labels) else ()
