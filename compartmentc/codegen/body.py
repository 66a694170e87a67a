"""Builds the body of one generated function: reading the arrays, and a loop nest for each grouped statement."""

import re
import textwrap
from collections.abc import Iterable

from compartmentc.codegen.expressions import PythonPrinter
from compartmentc.codegen.literals import LINE_WIDTH
from compartmentc.ir.expressions import Expr, Ref, Sum
from compartmentc.ir.groups import Indices, subscripts_of
from compartmentc.ir.system import Definition, Parameter, State, System
from compartmentc.passes.matrix_products import Operand, operands

_INDENT = "    "


class Body:
    def __init__(self, system: System, show: PythonPrinter) -> None:
        self.system = system
        self.show = show
        self.names = show.shared.names
        self._lines: list[str] = []
        # The loop nest that the last line stands in, and the arrays written there, while more can join it.
        self._open_loops: Indices = ()
        self._written: set[str] = set()

    def text(self) -> str:
        return re.sub("\n{3,}", "\n\n", "\n".join(self._lines).strip("\n"))

    def line(self, code: str = "", depth: int = 0) -> None:
        self._open_loops = ()
        self._lines.append(_INDENT * (depth + 1) + code if code else "")

    def statement(self, left: str, right: str, depth: int = 0, comment: str = "") -> None:
        """`left` ends in its operator, or in the bracket of a call that `right` closes."""
        comment = f"  # {comment}" if comment else ""
        margin = len(_INDENT) * (depth + 1)
        if margin + len(left) + len(right) + len(comment) < LINE_WIDTH:
            self.line(f"{left} {right}{comment}", depth)
            return
        unbroken = re.sub(r"(?<= [-+*/]) |(?<= if) |(?<= else) | (?=[*/] )| (?=[^][]{0,80}])", "\0", right)
        self.line(f"{left} ({comment}", depth)
        for part in textwrap.wrap(unbroken, LINE_WIDTH - margin - 4, break_long_words=False, break_on_hyphens=False):
            self.line(part.replace("\0", " "), depth + 1)
        self.line(")", depth)

    def view(self, name: str, array: str, place: slice, shape: tuple[int, ...], rest: str = "") -> None:
        if not shape:
            self.line(f"{name} = {array}[{place.start}]")
            return
        reshape = f".reshape({', '.join(map(str, shape))}{rest})" if len(shape) > 1 else ""
        self.line(f"{name} = {array}[{place.start}:{place.stop}]{reshape}")

    def read_arguments(
        self, needed: Iterable[Definition], kinds: tuple[type[Definition], ...] = (State, Parameter)
    ) -> None:
        names = self.system.in_order(definition.name for definition in needed)
        for kind in kinds:
            for definition in (self.system.definitions[name] for name in names):
                if isinstance(definition, kind):
                    array = "y" if kind is State else "p"
                    self.view(
                        self.names.of(definition.name), array, self.system.slices[definition.name], definition.shape
                    )

    def allocate(self, definition: Definition) -> None:
        if definition.indices:
            self.line(f"{self.names.of(definition.name)} = np.empty({shape_text(definition.shape)})")

    def loops(self, indices: Indices, depth: int = 0) -> int:
        for index in indices:
            self.line(f"for {self.show.loop_variable(index)} in range({index.group.size}):", depth)
            depth += 1
        return depth

    def define(self, definition: Definition, also: str = "") -> None:
        """Compute a definition into its own name, and into `also` if given."""
        self.show.owner = self.names.of(definition.name)
        if pair := operands(definition.value, definition.indices):
            self.line(f"np.dot({', '.join(map(self._operand, pair))}, {self.show.owner})")
            return
        target = self.show(definition.ref)
        self.assign(f"{target} = {also}" if also else target, definition.indices, definition.value, definition.name)

    def _operand(self, operand: Operand) -> str:
        array = operand.array
        name = self.names.of(array.name) if isinstance(array, Ref) else self.show.table_name(array)
        return f"{name}.T" if operand.is_transposed else name

    def assign(self, target: str, indices: Indices, expr: Expr, writes: str = "", comment: str = "") -> None:
        if isinstance(expr, Sum):
            self._sum(target, indices, expr)
            return
        if not (indices and indices == self._open_loops and self._reads_only_current(expr, indices)):
            self.loops(indices)
            self._written = set()
        self.statement(f"{target} =", self.show(expr), len(indices), comment)
        self._open_loops = indices
        self._written.add(writes)

    def _reads_only_current(self, expr: Expr, indices: Indices) -> bool:
        refs = (node for node in expr.walk() if isinstance(node, Ref) and node.name in self._written)
        return all(ref.subscripts == subscripts_of(indices) for ref in refs)

    def _sum(self, target: str, indices: Indices, expr: Sum) -> None:
        if len(indices) > 1 and _is_contiguous_in_last(expr.body, indices):
            # Keeping the last axis innermost reads memory in order.
            depth = self.loops(indices[:-1])
            self.line(f"{target} = 0.0", self.loops(indices[-1:], depth))
            self.statement(f"{target} +=", self.show(expr.body), self.loops((*expr.over, indices[-1]), depth))
            return
        depth = self.loops(indices)
        self.line("total = 0.0", depth)
        self.statement("total +=", self.show(expr.body), self.loops(expr.over, depth))
        self.line(f"{target} = total", depth)


def _is_contiguous_in_last(body: Expr, indices: Indices) -> bool:
    users = [node for node in body.walk() if not node.children and indices[-1] in node.indices]
    return all(node.indices[-1] == indices[-1] for node in users)


def shape_text(shape: tuple[int, ...]) -> str:
    return str(shape[0]) if len(shape) == 1 else str(shape)
