"""Prints diagnostics and plain tables."""

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import typer

from compartmentc.diagnostics import CompartmentcError, Diagnostic, ModelWarning

WRONG_CALL = 2


def report(found: CompartmentcError | Diagnostic | str) -> None:
    """Colour is added here, and only on a terminal."""

    def coloured(match: re.Match[str]) -> str:
        return typer.style(match[0], fg="red" if match[1] == "error" else "yellow", bold=True)

    text = str(found)
    if sys.stderr.isatty() and not os.environ.get("NO_COLOR"):
        text = re.sub(r"\b(error|warning)\[[EW]\d+\]", coloured, text)
    with suppress(BrokenPipeError):
        typer.echo(text + "\n", err=True)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if isinstance(message, ModelWarning):
        report(message.diagnostic)
    else:
        typer.echo(f"warning: {message}", err=True)


def wrong_call(error: CompartmentcError | Diagnostic) -> typer.Exit:
    report(error)
    return typer.Exit(WRONG_CALL)


def abandon_output() -> None:
    """Python would otherwise try again to flush standard output as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def reader_may_leave() -> Iterator[None]:
    """It is no fault that `head` has seen enough."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        abandon_output()


def prepare_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def report_os_error(error: OSError) -> None:
    abandon_output()
    report(CompartmentcError(Diagnostic("E001", f"cannot read or write: {error}")))
