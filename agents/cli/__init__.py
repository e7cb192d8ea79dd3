"""The command ``scfo-gym``. Each subcommand is a plain function in a file of its own."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from scfo_gym import __version__

from ..text import explain, place
from . import check, compare, evaluate, listing, run, suggest, train
from .output import note

app = typer.Typer(
    help="Real-time optimisation behind a shield that keeps any agent feasible and improving.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.command("list")(listing.list_all)
for _command in (
    train.demo,
    run.run,
    train.train,
    evaluate.evaluate,
    compare.compare,
    check.check,
    suggest.init,
    suggest.suggest,
):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"scfo-gym {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}", "yellow")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit. An error becomes one line, unless SCFO_GYM_TRACEBACK is set."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="scfo-gym")
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and not place(error):  # a plant's exit() is a failure
            raise
        if os.environ.get("SCFO_GYM_TRACEBACK"):
            raise
        note(f"error: {explain(error)}", "red")
        raise SystemExit(1) from None
