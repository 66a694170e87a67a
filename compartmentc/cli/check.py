"""compartmentc check"""

from pathlib import Path
from typing import Annotated

import typer

from compartmentc.cli.spec_files import read_specs
from compartmentc.diagnostics import counted
from compartmentc.diagnostics.record import printable

_MOST_FINDINGS = 20


def check(
    specs: Annotated[
        list[Path], typer.Argument(help="Specs, or folders of them.", metavar="SPEC_OR_FOLDER", readable=False)
    ],
) -> None:
    """Report errors and warnings, and say what was proved."""
    from compartmentc.checks.findings import findings, label_lines
    from compartmentc.diagnostics.recursion import deep_recursion
    from compartmentc.ir.system import total_size

    has_failed = False
    for path, spec in read_specs(specs):
        if spec is None:
            has_failed = True
            continue
        system = spec.system
        counts = [counted(total_size(system.compartments), "compartment"), counted(len(system.transfers), "flow")]
        counts += [counted(len(system.events), "event")] if system.events else []
        print(printable(f"{path}: ok ({', '.join(counts)})"))
        with deep_recursion():
            lines = findings(system, spec.conserved[:_MOST_FINDINGS], spec.warnings)
        if len(spec.conserved) > _MOST_FINDINGS:
            lines.insert(_MOST_FINDINGS, f"and so are {counted(len(spec.conserved) - _MOST_FINDINGS, 'more sum')}")
        for line in (*lines, *label_lines(system)):
            print(printable(f"  {line}"))
    if has_failed:
        raise typer.Exit(1)
