"""Lets the shares of a branch read its whole rate, as when beds are shared among all who need one."""

from dataclasses import replace

from compartmentc.ir.expressions import total
from compartmentc.ir.system import BranchTotal, Flow, Let, System, with_their_ends


def with_whole_rates(system: System) -> System:
    """A branch's name is the sum of its ends, which would make that a cycle. It then becomes their shared rate."""
    totals = {}
    for ends in with_their_ends(flow for flow in system.flows if flow.branch and flow.branch.label):
        assert ends[0].branch
        named = system.definitions.get(ends[0].branch.label)
        is_shifted = any(pick.index and pick.offset for flow in ends for end in flow.ends for pick in end.subscripts)
        is_read = isinstance(named, Let) and named in system.needed_by(flow.share for flow in ends)
        if isinstance(named, Let) and is_read and not (is_shifted or ends[0].is_exact):
            totals[named.name] = _total(named, ends[0])
    return replace(system, lets=tuple(totals.get(let.name, let) for let in system.lets)) if totals else system


def _total(named: Let, first: Flow) -> BranchTotal:
    assert first.branch
    rate = total(tuple(index for index in first.indices if index not in named.indices), first.branch.rate)
    return BranchTotal(named.name, named.indices, rate, named.value, first.name, span=named.span)
