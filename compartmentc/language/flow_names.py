"""Gives each flow its name. A name that stands for several flows becomes a let: their sum."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby

from compartmentc.diagnostics import Span
from compartmentc.ir.expressions import Add, Expr, Ref, total
from compartmentc.ir.groups import Index, Indices, Subscript, subscripts_of
from compartmentc.ir.system import BranchTotal, Let, NameMaker, System
from compartmentc.language.ends import Terms
from compartmentc.language.flows import Route


def default_name(origins: Terms, targets: Terms, label: str = "") -> str:
    """The ends of a branch that has a `label` are named after that."""
    left, right = ("_".join(term.state.name for term in side[:4]) for side in (origins, targets))
    if label:
        return f"{label}_{right or 'out'}"
    return f"{left}_to_{right}" if left and right else f"{left}_out" if left else f"to_{right}"


def sums_of_branches(system: System) -> set[str]:
    """The lets that a branch declares itself."""
    ends = {flow.name: flow.span for flow in system.flows if flow.branch and flow.span}
    return {
        let.name
        for let in (system.lets if ends else ())
        for name in (let.sum_of_ends if isinstance(let, BranchTotal) else let.value).names & ends.keys()
        if let.span and ends[name].start <= let.span.start < ends[name].end
    }


class FlowNames:
    def __init__(self, new_name: NameMaker, declare: Callable[[str, str, Indices, Span], None]) -> None:
        self._new_name, self._declare = new_name, declare
        self.routes: list[tuple[str, Route]] = []
        self.sums: list[Let] = []

    def add(self, routes: list[Route], label: str, place: Span) -> None:
        """The routes of one statement."""
        by_origin = [list(each) for _, each in groupby(routes, lambda route: route.origin_number)]
        members = []
        for ends in by_origin:
            own = self._new_name(f"{label}_{ends[0].origins[0].state.name}") if label and by_origin[1:] else label
            refs = list(self._flows(ends, own, place))
            is_sum = own and (len(refs) > 1 or refs[0].name != own)
            members.append(self._sum(own, refs, place) if is_sum else refs[0])
        if label and by_origin[1:]:
            self._sum(label, members, place)

    def _flows(self, ends: list[Route], label: str, place: Span) -> Iterator[Ref]:
        """Ends that would have one name, as the cases of a computed index do, are numbered under it."""
        is_branch = bool(ends[0].branch)
        wishes = [default_name(end.origins, end.targets, label) if is_branch or not label else label for end in ends]
        places = defaultdict(list)
        for k, wish in enumerate(wishes):
            places[wish].append(k)
        names, refs = {}, []
        for wish, alike in places.items():
            name = wish if wish == label else self._new_name(wish)
            is_alone = len(alike) == 1 and not ends[alike[0]].has_added_loops
            for number, k in enumerate(alike, 1):
                names[k] = name if is_alone else self._new_name(f"{name}_{number}")
                self._declare(names[k], "flow", ends[k].indices, place)
            own = [_in_statement(names[k], ends[k]) for k in alike]
            refs += own if is_alone or is_branch else [self._sum(name, own, place)]
            if is_branch and not is_alone:
                self._sum(name, own, place)
        self.routes += [(names[k], end._replace(label=label)) for k, end in enumerate(ends)]
        yield from refs

    def _sum(self, name: str, members: list[Ref], place: Span) -> Ref:
        shared = tuple(i for i in members[0].indices if i.is_current and all(i in each.indices for each in members))
        self._declare(name, "let", shared, place)
        totals: list[Expr] = [total(tuple(i for i in each.indices if i not in shared), each) for each in members]
        self.sums.append(Let(name, shared, Add(tuple(totals)) if totals[1:] else totals[0], span=place))
        return self.sums[-1].ref


def _in_statement(name: str, route: Route) -> Ref:
    """The flow, with the indices that its statement runs over."""
    written: dict[Index | None, Index] = {new: old for old, new in route.renamed.items()}
    return Ref(name, tuple(Subscript(written.get(each.index, each.index)) for each in subscripts_of(route.indices)))
