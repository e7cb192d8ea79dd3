"""Values as text: for terminals, for JSON and for CSV."""

from __future__ import annotations

import csv
import difflib
import io
import math
import os
import re
import traceback
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scfo_gym import files
from scfo_gym.files import printable

LIBRARIES = (*files.LIBRARIES, str(Path(__file__).parent) + os.sep)


def number(value: float | None, digits: int = 6, missing: str = "-") -> str:
    """Return a number for a table."""
    if value is None or not math.isfinite(value):
        return missing
    return str(value) if isinstance(value, int) else f"{value + 0.0:.{digits}g}"


def did_you_mean(word: str, names: Iterable[str]) -> str:
    """Return a hint at the name whose lower case is nearest to ``word``, if one is near."""
    lowered = {name.lower(): name for name in names}
    near = difflib.get_close_matches(word, lowered, 1)
    return f" (did you mean {lowered[near[0]]}?)" if near else ""


def explain(error: BaseException) -> str:
    """Return an error as one line, with its place if that is in a user's own file."""
    message = " ".join(str(error).split())
    if isinstance(error, OSError) and error.filename and error.strerror:
        message = f"{error.filename}: {error.strerror}"
    frames = traceback.extract_tb(error.__traceback__)
    if (frames and not frames[-1].filename.startswith(LIBRARIES)) or not message:
        message = f"{type(error).__name__}: {message}".rstrip(": ")
    return f"{where}: {message}" if (where := place(error)) else message


def place(error: BaseException) -> str:
    """Return the last line of a user's own file that an error passed through, if there is one."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)[1:]):
        file = Path(frame.filename)
        if file.suffix == ".py" and file.is_absolute() and not str(file).startswith(LIBRARIES):
            return f"{file.name}, line {frame.lineno}"
    return ""


def jsonable(value: Any) -> Any:
    """Return a value with lists for arrays, and None for each number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def to_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Return rows as CSV, with every digit of each number and no text that is a formula."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [
            files.as_text_cell(printable(cell)) if isinstance(cell, str) else cell
            for cell in jsonable(row)
        ]
        for row in rows
    )
    return text.getvalue()


def numbers(name: str, text: str) -> list[float]:
    """Return the numbers in text such as ``0.3,0.2`` or ``[0.3, 0.2]``."""
    try:
        return [float(part) for part in re.split(r"\s*,\s*|\s+", text.strip("[]() "))]
    except ValueError:
        raise ValueError(f"{name} must be numbers such as 0.3,0.2; got {text!r}") from None
