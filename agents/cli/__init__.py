"""The command ``scfo-gym``. Each subcommand is a plain function in a file beside this."""

from __future__ import annotations

import io
import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import scfo_gym
from scfo_gym import __version__

from ..signals import interruptible
from ..text import explain, place
from . import check, compare, curves, demo, evaluate, listing, live, run, suggest, train
from .output import note

vars(train)["demo"] = demo.demo  # where 0.1.0 had it


class _Failed(Exception):
    """Carries its cause past Typer, which would take that for its own or for a closed terminal."""


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (EOFError, BrokenPipeError, SystemExit) as error:
            # No command calls input(), and only printing a result meets a closed stdout.
            files = (frame.filename for frame in traceback.extract_tb(error.__traceback__))
            working = any(file.startswith(scfo_gym.__path__[0] + os.sep) for file in files)
            if working or place(error) or isinstance(error, EOFError):
                raise _Failed from error
            raise


app = typer.Typer(
    cls=_Commands,
    help="Real-time optimisation behind a shield that keeps any agent feasible and improving.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.command("list")(listing.list_all)
for _command in (
    demo.demo,
    run.run,
    train.train,
    evaluate.evaluate,
    compare.compare,
    curves.curves,
    check.check,
    suggest.init,
    suggest.suggest,
    suggest.report,
    live.simulate,
    live.tune,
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
    plain = re.sub(r"\x1b\[\d+m", "", str(message))  # Gymnasium colours its own
    note(f"warning: {plain}", "yellow")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit. An error becomes one line, unless SCFO_GYM_TRACEBACK is set."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    with interruptible() as received, warnings.catch_warnings():
        warnings.showwarning = _show_warning
        # SciPy's SLSQP may overshoot a limit by a rounding error, which it clips and then reports.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        try:
            app(arguments, prog_name="scfo-gym")
        except (SystemExit, KeyboardInterrupt):
            if received:  # as shells expect
                raise SystemExit(128 + received[0]) from None
            raise
        except Exception as failure:
            error = failure.__cause__ or failure if isinstance(failure, _Failed) else failure
            if os.environ.get("SCFO_GYM_TRACEBACK"):
                raise error from error.__cause__
            note(f"error: {explain(error)}", "red")
            raise SystemExit(1) from None
