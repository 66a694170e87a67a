"""The syntax trees of kernel functions: read from our own source, or built by the lowering of a model."""

import ast
import linecache
from collections import Counter
from functools import cache, cached_property
from typing import Any

from compartmentc.diagnostics.recursion import deep_recursion


class Built:
    """A kernel function that was built as a tree. `names` holds the functions and tables that it refers to."""

    def __init__(self, tree: ast.FunctionDef, names: dict[str, Any]) -> None:
        self.tree, self.__globals__, self.__name__ = tree, names, tree.name

    @cached_property
    @deep_recursion()
    def _function(self) -> Any:
        names = dict(self.__globals__)
        exec(compile(ast.fix_missing_locations(ast.Module([self.tree], [])), "<lowered model>", "exec"), names)
        return names[self.tree.name]

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


def tree_of(function: Any) -> ast.FunctionDef:
    if isinstance(function, Built):
        return function.tree
    file = function.__code__.co_filename
    return _functions_in("".join(linecache.getlines(file, function.__globals__)))[function.__name__]


@cache
def _functions_in(source: str) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)}


def reassigned(tree: ast.FunctionDef) -> frozenset[str]:
    """The names that need a variable. Any other name is its one value, which may be a constant."""
    if "reassigned" not in vars(tree):
        counts = Counter(argument.arg for argument in tree.args.args)
        pending = list(tree.body)
        while pending:
            node = pending.pop()
            pending += [*getattr(node, "body", ()), *getattr(node, "orelse", ())]
            if isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
                counts[node.target.id] += 2
            for target in node.targets if isinstance(node, ast.Assign) else ():
                names = target.elts if isinstance(target, ast.Tuple) else [target]
                counts.update(name.id for name in names if isinstance(name, ast.Name))
        vars(tree)["reassigned"] = frozenset(name for name, count in counts.items() if count > 1)
    found: frozenset[str] = vars(tree)["reassigned"]
    return found


def has_jumps(statements: list[ast.stmt]) -> bool:
    """Whether a `break` or a `continue` belongs to the loop that has this body."""
    return any(
        isinstance(node, ast.Break | ast.Continue) or (isinstance(node, ast.If) and has_jumps(node.body + node.orelse))
        for node in statements
    )
