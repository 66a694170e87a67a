"""Lowers `data` and `observe`."""

from pathlib import Path

from compartmentc.ir.data import DataSource
from compartmentc.ir.statistics import OF_DATA, Distribution, Observation
from compartmentc.ir.system import System
from compartmentc.language.expressions import within
from compartmentc.language.outputs import OutputLowering
from compartmentc.language.parser import Node, name_in, subtrees, tokens_in
from compartmentc.language.scope import Scope
from compartmentc.language.statistics import arguments_of


def lower_source(scope: Scope, node: Node) -> DataSource:
    return DataSource(str(node.children[1]), (), Path(scope.source.name).parent.absolute(), scope.span(node))


def lower_observation(scope: Scope, system: System, node: Node) -> Observation:
    [call], lowering = subtrees(node), OutputLowering(scope, system, ())
    arguments = [within(scope, each, lowering(each), ()) for each in arguments_of(scope, call, OF_DATA, "data")]
    column, distribution = str(tokens_in(node, "NAME", "STRING")[0]), Distribution(name_in(call), tuple(arguments))
    return Observation(column, distribution, tuple(lowering.tallies.items()), scope.span(node))
