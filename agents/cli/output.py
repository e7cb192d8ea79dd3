"""What the command prints: results on stdout, all else on stderr, and names as they are."""

from __future__ import annotations

import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from ..text import jsonable, printable

PIPE_WIDTH = 240  # a pipe has no width, so a table in it should not wrap


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = PIPE_WIDTH
    return console


def say(message: str, style: str = "") -> None:
    """Print a line of the result."""
    _console().print(Text(printable(message), style), soft_wrap=True)


def note(message: str, style: str = "") -> None:
    """Print a line that is no part of the result."""
    _console(stderr=True).print(Text(printable(message), style), soft_wrap=True)


def print_json(document: Any) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    print(json.dumps(jsonable(document), indent=2, allow_nan=False))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], title: str = "", labels: int = 1
) -> None:
    """Print a table whose first ``labels`` columns are words and the others numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=False, show_edge=False)
    for i, name in enumerate(header):
        justify: Any = "left" if i < labels else "right"
        table.add_column(Text(printable(name)), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    if title:
        say(title, "bold")
    _console().print(table)


@contextlib.contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the count done so far. Only a terminal shows the bar."""
    console = Console(stderr=True)
    words = TextColumn("{task.description}", markup=False)
    columns = words, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    with bar if console.is_terminal else contextlib.nullcontext():
        task = bar.add_task(printable(label), total=total)
        yield lambda done: bar.update(task, completed=done)


def stdout_kept_clean() -> contextlib.AbstractContextManager[Any]:
    """Send what a user's plant prints to stderr, so that stdout holds only the result."""
    return contextlib.redirect_stdout(sys.stderr)
