"""The flags that several commands share."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from compartmentc.cli.reporting import wrong_call
from compartmentc.diagnostics import Diagnostic


def text(description: str, metavar: str) -> Any:
    return typer.Option(help=description, metavar=metavar)


SpecFile = Annotated[Path, typer.Argument(help="The spec.", metavar="SPEC", readable=False)]
Until = Annotated[str | None, text('The end of the run: 30, "3 years" or a date.', "TIME")]
Start = Annotated[str | None, text("The start of the run. Default: 0.", "TIME")]
Every = Annotated[str | None, text("The time between rows.", "TIME")]
Method = Annotated[str | None, text("auto, euler, rk2, midpoint, rk4, rk45 or solve_ivp:NAME.", "NAME")]
Step = Annotated[str | None, text("The step of a fixed-step method.", "TIME")]
Rtol = Annotated[str | None, text("Relative tolerance. Default: 1e-8.", "NUMBER")]
Atol = Annotated[str | None, text("Absolute tolerance. Default: none.", "NUMBER")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", help="A parameter or initial value. Repeatable.", metavar="NAME=VALUE")
]
Plot = Annotated[Path | None, text("Save a plot: .png, .svg or .pdf.", "FILE")]
Log = Annotated[bool, typer.Option("--log", help="Plot on a logarithmic scale.")]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


def values_in(settings: Iterable[str] | None, flag: str = "--set", example: str = "beta=0.3") -> dict[str, str]:
    values = {}
    for setting in settings or ():
        # The name may hold an `=` of its own, as in `I[age = 3]=10`.
        match = re.fullmatch(r"([^=\[]+(?:\[.*?\])?)\s*=(.+)", setting, re.DOTALL)
        if not match:
            message = f"`{flag} {setting}` lacks a name or a value"
            raise wrong_call(Diagnostic("E501", message, hint=f"write `{flag} {example}`"))
        values[match[1].strip()] = match[2].strip()
    return values


def state_in(pairs: str, flag: str) -> dict[str, str]:
    return values_in(re.split(r",(?![^\[]*\])", pairs), flag, '"S=700,I=5"')


def check_plot(plot: Path | None, log: bool = False) -> None:
    """Before any long work."""
    from compartmentc.simulation.plots import picture_format

    if plot:
        picture_format(plot)
    elif log:
        raise wrong_call(Diagnostic("E501", "`--log` is the scale of a plot, and needs `--plot FILE`"))
