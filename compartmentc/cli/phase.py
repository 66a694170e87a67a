"""compartmentc phase"""

from pathlib import Path
from typing import Annotated

import typer

from compartmentc.cli import flags
from compartmentc.cli.spec_files import read_model
from compartmentc.diagnostics.record import printable


def phase(
    spec_file: flags.SpecFile,
    x: Annotated[str, typer.Argument(help="The compartment along the bottom.", metavar="X")],
    y: Annotated[str, typer.Argument(help="The compartment up the side.", metavar="Y")],
    plot: Annotated[Path, flags.text("Where to save it: .png, .svg or .pdf.", "FILE")],
    starts: Annotated[
        list[str] | None,
        typer.Option("--from", help='The start of a run, like "S=700,I=5". Repeatable.', metavar="STATE"),
    ] = None,
    settings: flags.Settings = None,
    until: flags.Until = None,
    start: flags.Start = None,
    method: flags.Method = None,
    dt: flags.Step = None,
) -> None:
    """Draw the phase plane of two compartments. It shows the direction field, nullclines, equilibria and runs."""
    values, states = flags.values_in(settings), [flags.state_in(each, "--from") for each in starts or ()]
    flags.check_plot(plot)
    model = read_model(spec_file)
    axes = model.phase(x, y, values, starts=states, file=plot, until=until, start=start, method=method, dt=dt)
    print(*map(printable, axes.get_title().splitlines()[1:]), f"wrote {plot}", sep="\n")
