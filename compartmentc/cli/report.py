"""compartmentc report"""

from pathlib import Path
from typing import Annotated, Any

import typer

from compartmentc.cli import flags
from compartmentc.cli.reporting import wrong_call
from compartmentc.cli.spec_files import read_model
from compartmentc.diagnostics import Diagnostic


def write_report(
    spec_file: flags.SpecFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.", metavar="FILE.html")],
    data: Annotated[
        Path | None, flags.text("Fit the model to this table, and report at the estimates.", "FILE")
    ] = None,
    mcmc: flags.Mcmc = False,
    settings: flags.Settings = None,
    until: flags.Until = None,
    start: flags.Start = None,
    every: flags.Every = None,
    method: flags.Method = None,
    dt: flags.Step = None,
    rtol: flags.Rtol = None,
    atol: flags.Atol = None,
    runs: flags.Runs = None,
    seed: Annotated[int | None, flags.text("Repeats stochastic runs or MCMC. Default: a new one.", "NUMBER")] = None,
    engine: flags.Engine = None,
    where: flags.Where = None,
    first: flags.From = None,
    to: flags.To = None,
    time: flags.TimeColumn = None,
    weeks: flags.Weeks = None,
    repeats: flags.Repeats = None,
    count: flags.Count = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    sheet: flags.Sheet = None,
) -> None:
    """Write one page to hand in. It has the diagram, equations, proofs, analysis, plots and the spec itself."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise wrong_call(Diagnostic("E501", f"`-o` writes a page, so `{output}` should end in .html"))
    reading: dict[str, Any] = {"where": where, "from_": first, "to": to, "time": time, "weeks": weeks}
    reading |= {"repeats": repeats, "count": count, "decimal": decimal, "dates": dates, "sheet": sheet}
    if not data and (mcmc or any(reading.values())):
        raise wrong_call(Diagnostic("E501", "`--mcmc` and the options of a table need `--data FILE`"))
    model, values, fit = read_model(spec_file), flags.values_in(settings), None
    options: dict[str, Any] = {"start": start, "method": method, "dt": dt, "rtol": rtol, "atol": atol, "engine": engine}
    if data:
        from compartmentc.language.settings import STOCHASTIC_METHODS

        is_stochastic = str(method).lower() in STOCHASTIC_METHODS
        solver: dict[str, Any] = options | ({"method": "auto", "dt": None} if is_stochastic else {})
        with flags.named_in_hints():
            fit = model.fit(data, values, mcmc=mcmc, seed=seed, **reading, **solver)
        seed = seed if is_stochastic or not mcmc else None
    model.report(output, values, fit=fit, until=until, every=every, runs=runs, seed=seed, **options)  # type: ignore[arg-type]
    print(f"wrote {output}")
