"""compartmentc compare"""

import json
from dataclasses import asdict
from typing import Annotated

from compartmentc.cli import flags
from compartmentc.cli.spec_files import read_model
from compartmentc.diagnostics.record import printable


def compare(
    spec_file: flags.SpecFile,
    methods: Annotated[str | None, flags.text("Default: euler,rk2,rk4,ode45.", "LIST")] = None,
    dt: Annotated[str | None, flags.text("The step, and the grid. Default: a hundredth of the run.", "TIME")] = None,
    until: flags.Until = None,
    start: flags.Start = None,
    every: flags.Every = None,
    rtol: flags.Rtol = None,
    atol: flags.Atol = None,
    settings: flags.Settings = None,
    plot: flags.Plot = None,
    column: Annotated[str | None, flags.text("What to plot. Default: what rises and falls most.", "NAME")] = None,
    as_json: flags.Json = False,
) -> None:
    """Run several methods on one grid. Each gets its error, cost and observed order."""
    values = flags.values_in(settings)
    flags.check_plot(plot)
    model = read_model(spec_file)
    found = model.compare(values, methods=methods, dt=dt, until=until, start=start, every=every, rtol=rtol, atol=atol)
    if plot:
        found.plot(column, file=plot)
    if as_json:
        print(json.dumps({"methods": [asdict(score) for score in found.scores]}, indent=2, ensure_ascii=False))
    else:
        print(*map(printable, str(found).splitlines()), *([f"\nwrote {plot}"] if plot else []), sep="\n")
