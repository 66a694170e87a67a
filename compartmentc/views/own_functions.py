"""The two sides of the definition of a spec's own function."""

from compartmentc.ir.expressions import ZERO, Applied, Ref
from compartmentc.ir.system import OwnFunction
from compartmentc.ir.text import Printer
from compartmentc.views import latex


def _call(function: OwnFunction) -> Applied:
    return Applied(function.name, tuple(map(Ref, function.arguments)), ZERO)


def sides(function: OwnFunction, show: Printer) -> tuple[str, str]:
    body = show(function.body) if function.body else " ".join(function.span.text.partition("=")[2].split())
    return show(_call(function)), body


def latex_sides(function: OwnFunction, show: latex.LatexPrinter, plain: Printer) -> tuple[str, str]:
    return show(_call(function)), show(function.body) if function.body else latex.text(sides(function, plain)[1])
