"""compartmentc fit"""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from compartmentc.cli import flags
from compartmentc.cli.figure_flags import Picture
from compartmentc.cli.reporting import reader_may_leave, wrong_call
from compartmentc.cli.spec_files import read_model
from compartmentc.diagnostics import Diagnostic

ChainSeed = Annotated[int | None, flags.text("Repeats the chains. Default: a new one, which is reported.", "NUMBER")]


def fit(
    spec_file: flags.SpecFile,
    data: Annotated[
        Path | None,
        typer.Argument(
            help="A table with the observed columns. Default: the spec's.", metavar="[DATA]", readable=False
        ),
    ] = None,
    mcmc: flags.Mcmc = False,
    seed: ChainSeed = None,
    steps: Annotated[int | None, flags.text("The length of the chains. Default: until they mix.", "COUNT")] = None,
    draws: Annotated[str | None, flags.text("Write draws as CSV, for `sweep --table`.", "FILE")] = None,
    starts: Annotated[int | None, flags.text("How many searches. Default: until they agree.", "COUNT")] = None,
    settings: flags.Settings = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", help="Write the spec with the estimates put in.", metavar="FILE")
    ] = None,
    *,
    picture: Picture,
    until: Annotated[str | None, flags.text("Carry the plot on to this time, as a forecast.", "TIME")] = None,
    log: flags.Log = False,
    start: flags.Start = None,
    method: Annotated[
        str | None, flags.text("auto, euler, rk2, midpoint, rk4, rk45, dop853, stiff or solve_ivp:NAME.", "NAME")
    ] = None,
    dt: flags.Step = None,
    rtol: flags.Rtol = None,
    atol: flags.Atol = None,
    engine: flags.Engine = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    sheet: flags.Sheet = None,
    as_json: flags.Json = False,
) -> None:
    """Estimate parameters from data, with 95% intervals. The spec's `observe` and `estimate` lines say how."""
    from compartmentc.views import fit_text

    flags.check_outputs([spec_file, data], as_json, draws=draws, output=output if output == "-" else None)
    problems = {
        "`--draws` come from the posterior, and need `--mcmc`": draws and not mcmc,
        "`--until` is the end of the plot, and needs `--plot FILE`": until and not picture.is_wanted,
        f"`-o` writes a spec, so `{output}` should end in .epi": output not in (None, "-")
        and not str(output).lower().endswith(".epi"),
    }
    for message in filter(problems.get, problems):
        raise wrong_call(Diagnostic("E501", message))
    model, options = read_model(spec_file), {"start": start, "method": method, "dt": dt, "rtol": rtol, "atol": atol}
    options |= {"engine": engine, "decimal": decimal, "dates": dates, "sheet": sheet}
    picture.check(model._simulator, log=log)
    with flags.named_in_hints():
        found = model.fit(data, flags.values_in(settings), mcmc=mcmc, seed=seed, steps=steps, starts=starts, **options)  # type: ignore[arg-type]
    with reader_may_leave():
        for name, write in ((output, found.write_spec), (draws, found.write_draws)):
            if name:
                write(sys.stdout if name == "-" else name)
        if picture.is_wanted:
            found.plot(until=until, log=log, **picture.keywords)
        if as_json:
            print(json.dumps(fit_text.as_json(found._outcome), indent=2, ensure_ascii=False))
        elif "-" not in (output, draws):
            print(found, *(f"wrote {path}" for path in (output, draws, picture.file) if path), sep="\n")
