"""A model's differential equations, with stages and moves between groups written out."""

import re
from collections import defaultdict

from compartmentc.checks.weighted_sums import WeightedSum
from compartmentc.diagnostics.recursion import deep_recursion
from compartmentc.ir.expressions import Add, Compare, Expr, Neg, Number, Position, Ref, Sum, add, negate, reindex
from compartmentc.ir.groups import Index, Subscript
from compartmentc.ir.system import Definition, Flow, Let, NameMaker, System
from compartmentc.ir.text import Printer
from compartmentc.language.unparse import declaration_text, event_text
from compartmentc.views import latex
from compartmentc.views.stage_by_stage import stage_by_stage

_LONGEST_LINE = 190  # of LaTeX source, which is about a page's width when set


class _Equations:
    def __init__(self, written: System) -> None:
        self.written = written
        self.system = system = stage_by_stage(written)
        self._taken = [*system.definitions, *(group.name for group in system.groups), "t"]
        flows_of: dict[str, list[Flow]] = defaultdict(list)
        for flow in system.flows:
            for name in dict.fromkeys(state.name for state in flow.changes):
                flows_of[name].append(flow)
        self.slopes: list[tuple[Ref, Expr]] = []
        for state in system.states:
            own = WeightedSum(system, state.ref)
            changes = [
                own.change(flow.changes, flow.indices, flow.value if self._stays(flow) else flow.ref)
                for flow in flows_of[state.name]
            ]
            self.slopes.append(
                (state.ref, self._with_plain_loops(add(term for change in changes for term in _terms(change))))
            )
        of_flows = system.following(flow.name for flow in system.flows)
        needed = system.needed_by(
            [*(slope for _, slope in self.slopes), *(let.ref for let in system.lets if let.name not in of_flows)]
        )
        self.definitions: list[Definition] = [
            Let(each.name, each.indices, self._with_plain_loops(each.value))
            for each in needed
            if isinstance(each, Let | Flow)
        ]

    @staticmethod
    def _stays(flow: Flow) -> bool:
        """A flow to a neighbouring element is shown by its name, since its rate is needed at two elements."""
        return not any(index and offset for state in flow.changes for index, offset in state.subscripts)

    def _with_plain_loops(self, expr: Expr, bound: tuple[str, ...] = ()) -> Expr:
        match expr:
            case Compare(signs, (Position(index) as place, Number(k))) if isinstance(index.group.elements, tuple):
                label = index.group.elements[int(k)] if 0 <= k < index.group.size else ""
                return Compare(signs, (place, Number(k, label)))
        if not isinstance(expr, Sum):
            return expr.map(lambda child: self._with_plain_loops(child, bound))
        new_name = NameMaker([*self._taken, *bound])
        letters = iter(
            [letter for letter in "jklmnuvw" if letter not in (*self._taken, *bound)] + ["j"] * len(expr.over)
        )
        over = tuple(Index(new_name(next(letters)), index.group) for index in expr.over)
        body = reindex(expr.body, dict(zip(expr.over, map(Subscript, over), strict=True)))
        return Sum(over, self._with_plain_loops(body, (*bound, *(index.name for index in over))))


def _terms(expr: Expr) -> list[Expr]:
    if isinstance(expr, Add):
        return [term for each in expr.terms for term in _terms(each)]
    if isinstance(expr, Neg) and isinstance(expr.operand, Neg):
        return _terms(negate(expr.operand))
    return [expr]


@deep_recursion()
def as_text(written: System) -> str:
    """In the syntax of a spec."""
    equations = _Equations(written)
    system = equations.system
    show = Printer(system.definitions, brief=True)
    lines = []
    for state, slope in equations.slopes:
        groups = f"[{', '.join(index.group.name for index in state.indices)}]" if state.indices else ""
        lines.append(f"d{state.name}{groups}/dt = {show(slope)}")
    others = [f"group {group.name} = 1..{group.size}" for group in system.groups[len(written.groups) :]]
    others += [f"let {declaration_text(each, show)}" for each in equations.definitions]
    events = [event_text(event, Printer(written.definitions, brief=True)) for event in written.events]
    return "\n\n".join("\n".join(block) for block in (lines, others, events) if block) + "\n"


@deep_recursion()
def latex_rows(written: System) -> list[tuple[str, str]]:
    """What stands left and right of the point of alignment."""
    equations = _Equations(written)
    show = latex.LatexPrinter(equations.system)
    names = [re.sub(r"^(?=\\mathrm|\\text)", r"\\, ", show(state)) for state, _ in equations.slopes]
    sides = [(rf"\frac{{d{name}}}{{dt}}", slope) for name, (_, slope) in zip(names, equations.slopes, strict=True)]
    rows = []
    for left, right in sides + [(show(each.ref), each.value) for each in equations.definitions]:
        first, *later = show.terms(right)
        rows.append((left, f"= {first}"))
        for term in later:
            if len(" &".join(rows[-1])) + len(term) > _LONGEST_LINE:
                rows.append(("", r"\quad {}"))
            rows[-1] = rows[-1][0], f"{rows[-1][1]} {term}"
    events = (event_text(event, Printer(written.definitions, brief=True)) for event in written.events)
    return rows + [("", f" {latex.text(event)}") for event in events]


def as_latex(written: System) -> str:
    """An `align*` environment, which needs amsmath."""
    rows = [f"{left} &{right}".lstrip() for left, right in latex_rows(written)]
    return "\\begin{align*}\n" + " \\\\\n".join(f"  {row}" for row in rows) + "\n\\end{align*}\n"
