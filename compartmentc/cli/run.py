"""compartmentc run"""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from compartmentc.cli.reporting import reader_may_leave, report, wrong_call
from compartmentc.diagnostics import Diagnostic, OptionError, SpecError

_NOT_CSV = (".epi", ".py", ".png", ".svg", ".pdf", ".xlsx", ".json")


def _text(description: str, metavar: str) -> Any:
    return typer.Option(help=description, metavar=metavar)


def run(
    spec_file: Annotated[Path, typer.Argument(help="The spec.", metavar="SPEC", readable=False)],
    until: Annotated[str | None, _text('The end of the run: 30, "3 years" or a date.', "TIME")] = None,
    start: Annotated[str | None, _text("The start of the run. Default: 0.", "TIME")] = None,
    every: Annotated[str | None, _text("The time between rows.", "TIME")] = None,
    method: Annotated[str | None, _text("auto, euler, rk2, midpoint, rk4, rk45 or solve_ivp:NAME.", "NAME")] = None,
    dt: Annotated[str | None, _text("The step of a fixed-step method.", "TIME")] = None,
    rtol: Annotated[str | None, _text("Relative tolerance. Default: 1e-8.", "NUMBER")] = None,
    atol: Annotated[str | None, _text("Absolute tolerance. Default: none.", "NUMBER")] = None,
    engine: Annotated[str | None, _text("python or native. Default: whichever is quicker.", "NAME")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", help="A parameter or initial value. Repeatable.", metavar="NAME=VALUE")
    ] = None,
    columns: Annotated[str | None, _text('What to report, like "S, sum(I), incidence(infection)".', "LIST")] = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", help="Write the rows as CSV; - for standard output.", metavar="FILE")
    ] = None,
    plot: Annotated[Path | None, _text("Save a plot: .png, .svg or .pdf.", "FILE")] = None,
    log: Annotated[bool, typer.Option("--log", help="Plot on a logarithmic scale.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Run a model, and print each compartment's final value and peak. A flag beats the spec's `simulate` line."""
    from compartmentc.cli.run_summary import print_json, print_summary
    from compartmentc.simulation.columns import elements, read_columns, usual_summary
    from compartmentc.simulation.result import Result
    from compartmentc.simulation.simulator import Simulator
    from compartmentc.simulation.trajectory import Trajectory
    from compartmentc.spec import spec_from_file

    values = dict(map(_name_and_value, settings or []))
    _check_destinations(spec_file, output, plot, log, as_json)
    spec = spec_from_file(spec_file)
    if spec.warnings:
        report(SpecError(spec.warnings))
    simulator = Simulator(spec)
    outputs = read_columns(spec.system, simulator.reader, columns)
    begin = simulator.start_from(values)
    options = {"start": start, "until": until, "every": every, "method": method, "dt": dt, "rtol": rtol, "atol": atol}
    try:
        plan = simulator.plan({**options, "engine": engine})
    except OptionError as error:
        raise wrong_call(error) from None

    totals = usual_summary(spec.system)
    reported = [] if output == "-" else totals if columns is None else [e for each in outputs for e in elements(each)]
    if as_json:
        reported = list({each.text: each for each in totals + reported}.values())
    trajectory = Trajectory(simulator, plan, begin, outputs, reported)
    if output:
        with reader_may_leave():
            Result(trajectory).to_csv(sys.stdout if output == "-" else output, columns)
    if plot:
        Result(trajectory).plot(columns, log=log, file=plot)
    if as_json:
        print_json(trajectory, reported)
    elif output != "-":
        print_summary(trajectory, reported)
        for path in filter(None, (output, plot)):
            print(f"wrote {path}")


def _name_and_value(setting: str) -> tuple[str, str]:
    # The name may hold an `=` of its own, as in `I[age = 3]=10`.
    match = re.fullmatch(r"([^=\[]+(?:\[.*?\])?)\s*=(.+)", setting, re.DOTALL)
    if not match:
        raise wrong_call(
            Diagnostic("E501", f"`--set {setting}` lacks a name or a value", hint="write `--set beta=0.3`")
        )
    return match[1].strip(), match[2].strip()


def _check_destinations(spec_file: Path, output: str | None, plot: Path | None, log: bool, as_json: bool) -> None:
    from compartmentc.simulation.plots import picture_format

    problem = None
    if as_json and output == "-":
        problem = "`--json` and `-o -` both want standard output"
    elif log and not plot:
        problem = "`--log` is the scale of a plot, and needs `--plot FILE`"
    elif output and (Path(output).suffix.lower() in _NOT_CSV or Path(output).resolve() == spec_file.resolve()):
        problem = f"`-o` writes CSV, so `{output}` is probably not meant; a picture takes `--plot`"
    if problem:
        raise wrong_call(Diagnostic("E501", problem))
    try:
        if plot:
            picture_format(plot)
    except OptionError as error:
        raise wrong_call(error) from None
