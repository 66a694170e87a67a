import ast

import compartmentc
from tests.helpers import ROOT

# Each may import those before it.
LAYERS = [
    *("version", "diagnostics", "ir", "formats", "language", "checks", "spec", "mending", "codegen", "solvers"),
    *("compat", "simulation", "analysis", "sweeps", "inference", "views", "sbml", "model", "runtime", "notebook"),
    *("explorer", "cli", "__init__", "__main__"),
]


def imports():
    package = ROOT / "compartmentc"
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("compartmentc."):
                yield layer, node.module.split(".")[1]


def test_imports_run_one_way():
    assert not {(user, used) for user, used in imports() if LAYERS.index(used) > LAYERS.index(user)}


def test_solvers_know_no_ir():
    assert {used for user, used in imports() if user == "solvers"} == {"solvers", "diagnostics"}


def test_every_public_name_resolves():
    assert all(getattr(compartmentc, name) for name in compartmentc.__all__)
