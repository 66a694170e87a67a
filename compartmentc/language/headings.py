"""Lowers the statements that all others depend on: the clock and the groups."""

from collections import Counter

from compartmentc.diagnostics import Fault, did_you_mean, listed
from compartmentc.formats.arrays import read_labels
from compartmentc.ir.clock import SECONDS_IN, Clock, unit_named
from compartmentc.ir.groups import Group
from compartmentc.ir.limits import MOST_COMPARTMENTS
from compartmentc.language.literals import calendar_date, file_request, whole_number
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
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
        first, last = (whole_number(scope, end, "an end of a range") for end in tokens_in(members, "NUMBER"))
        if last < first:
            raise Fault("E215", f"the range {span.text} is empty", span, f"write {last}..{first}")
        if last - first >= MOST_COMPARTMENTS:
            message = (
                f"`{name}` has {last - first + 1:,} elements, past the limit of {MOST_COMPARTMENTS:,} compartments"
            )
            raise Fault("E002", message, span)
        return Group(name, range(first, last + 1))
    if members.data == "labels":
        labels = [str(token) for token in tokens_in(members, "NAME", "STRING", "NUMBER")]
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
    return Group(name, tuple(labels))
