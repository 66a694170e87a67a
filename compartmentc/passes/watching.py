"""Names what a solver has to watch: the conditions of events, and the comparisons within events and rates."""

from dataclasses import replace
from typing import NamedTuple

from compartmentc.ir.expressions import ZERO, Compare, Expr, Logic, subtract
from compartmentc.ir.system import Let, NameMaker, System


class Watched(NamedTuple):
    """What a solver follows the sign of. A gap is the difference between the two sides of a comparison."""

    conditions: list[Let]
    event_gaps: list[Let]
    rate_gaps: list[Let]


def with_watched(system: System) -> tuple[System, Watched]:
    new_name = NameMaker(system.definitions)
    triggers = [event.trigger for event in system.events if not event.timed]
    truths = [each if isinstance(each, Compare | Logic) else Compare(("!=",), (each, ZERO)) for each in triggers]
    in_events = _gaps(system, triggers, system.follows_flowing_state | system.follows_time)
    in_rates = _gaps(system, [flow.ref for flow in system.flows], system.follows_flowing_state)
    watched = Watched(
        [Let(new_name("condition"), truth.indices, truth) for truth in truths],
        *([Let(new_name("gap"), gap.indices, gap) for gap in gaps] for gaps in (in_events, in_rates)),
    )
    added = tuple(let for lets in watched for let in lets)
    return (replace(system, lets=system.lets + added) if added else system), watched


def _gaps(system: System, roots: list[Expr], varying: frozenset[str]) -> list[Expr]:
    comparisons = (node for node in system.nodes_under(roots) if isinstance(node, Compare))
    gaps = (subtract(left, right) for node in comparisons for left, _, right in node.links)
    return list(dict.fromkeys(gap for gap in gaps if not varying.isdisjoint(gap.names)))
