"""Columns of words, such as the catalyst: choose rows by them, and never pool them in silence."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable

from ..text import folded, listed
from .cells import is_blank, meanings, sided
from .layout import Layout, at

_FREE_TEXT = r"note|notiz|comment|komment|remark|bemerk|observa|descri|備考|备注"


def is_among(cell: str, words: Iterable[str]) -> bool:
    """Say whether a cell holds one of ``words``. Case does not count, nor how 2.0 is written."""
    numbers = set(meanings(cell).values())
    return any(folded(x) == folded(cell) or meanings(x).get(".") in numbers for x in words)


def tally(cells: Iterable[str]) -> dict[str, int]:
    """Count the distinct words, commonest first, each under its first spelling."""
    spelling: dict[str, str] = {}
    counts = Counter(spelling.setdefault(folded(cell), cell) for cell in cells)
    return dict(counts.most_common())


def counted(counts: dict[str, int]) -> str:
    return listed([f"{word[:30] or 'empty'} ({n})" for word, n in counts.items()], 8)


def categories(
    layout: Layout, rows: list[list[str]], spare: Iterable[int]
) -> dict[int, dict[str, int]]:
    """Return those of the ``spare`` columns that hold different words, with their counts."""
    found = {}
    for index in spare:
        cells = [cell for row in rows if not is_blank(cell := at(row, index))]
        counts = tally(cells)
        words = sum(n for cell, n in counts.items() if not is_number(cell))
        free = re.search(_FREE_TEXT, folded(layout.name(index)))
        if len(counts) > 1 and 2 * words >= len(cells) and not free:
            found[index] = counts
    return found


def is_number(cell: str) -> bool:
    return bool(meanings(sided(cell)[1], "%"))
