"""Rows with numbers that are no experiments: targets, limits, statistics, and those struck off."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..text import folded
from .cells import is_blank
from .clocks import read_clock
from .layout import Layout, at

Rows = Sequence[tuple[int, list[str]]]
_STATISTIC = (
    r"(grand|sub)?totals?|sum|average|mean|median|avg|ave|s(t|td)?dev[sp]?|std?|sd|rsd|cv|sigma|"
    r"standard(deviation|error)|variance|range|count|n|summe|gesamt|mittel(wert)?|durchschnitt|"
    r"moyenne|écarttype|promedio|m[eé]dia|somme|suma|合計|合计|平均値?|平均值|итого|среднее"
)
_AIM = (
    r"(upper|lower|high|low|max|min)?(spec(ification)?|control|alarm)?(limit|bound|spec)s?|"
    r"m[aá]x(imum|imo)?|m[ií]n(imum|imo)?|highest|lowest|best|worst|targets?|goal|aim|setpoint|"
    r"specification|tolerance|[ul][sc]l|soll(wert)?|ziel(wert)?|grenzwert|cible|objetivo|"
    r"最[大小][値值]?|目[標标][値值]?|[上下]限"
)
_LABEL = re.compile(
    rf"(overall|daily|weekly|column)?(?:({_STATISTIC})|{_AIM})(values?|allowed|of.*|sofar)?"
)
_RUN = re.compile(
    r"base|start|init|rep|re-?run|ref|contr|cent|check|confirm|valid|blank|extra|test"
)
_EXCLUDED = re.compile(r"excluded?|omit(ted)?|donotuse|discard(ed)?|ausgeschlossen|exclue?")
YES = {"yes", "y", "x", "1", "true", "wahr", "vrai", "verdadero", "vero", "waar", "ja"}


def is_label(cell: str) -> bool:
    """Say whether a cell names a statistic, a target or a limit, as ``Avg.`` or ``Max (all)``."""
    return bool(_label(cell))


def _label(cell: str) -> re.Match[str] | None:
    if cell[:1].isdigit():
        return None
    return _LABEL.fullmatch(re.sub(r"\(.*\)|\W", "", folded(cell[:60])))


def labelled(layout: Layout, rows: Rows, spare: Sequence[int]) -> set[int]:
    """Return the rows whose label says that they are no experiments. Refuse one that may be."""
    found = set()
    for index in spare:
        cells = {row: cell for row, x in rows if not is_blank(cell := at(x, index))}
        labels = {row: label for row, cell in cells.items() if (label := _label(cell))}
        others = [cell for row, cell in cells.items() if row not in labels]
        counts = 2 * sum(bool(re.search(r"\d", x)) for x in others) > len(others)
        words = [label[0] for label in labels.values()]
        for row, x in rows:
            if row not in labels or not (
                counts or labels[row][2] or words.count(labels[row][0]) < 2
            ):
                continue  # such as a fan that is at "max" in some runs
            if not any(x[:index]) or (counts and read_clock(index, layout.name(index), others)):
                found.add(row)
            elif (
                not others and row not in found and row in (rows[0][0], *(k for k, _ in rows[-4:]))
            ):
                _refuse(layout, row, index, cells[row])
    return found


def require_numbered(layout: Layout, rows: Rows, clocks: Sequence[int]) -> None:
    """Refuse a row at either end, if it has an unknown word where the others have their number."""
    for index in clocks[:1]:
        numbered = [k for k, (_, x) in enumerate(rows) if re.search(r"\d", at(x, index))]
        if 2 * len(numbered) <= len(rows):
            continue
        for row, cells in [*rows[: numbered[0]], *rows[numbered[-1] + 1 :]]:
            if not (is_blank(word := at(cells, index)) or _RUN.match(folded(word))):
                _refuse(layout, row, index, word)


def _refuse(layout: Layout, row: int, index: int, word: str) -> None:
    raise ValueError(
        f"{layout.where(row, index)}: {word[:40]!r} may mark a row that is no experiment. If it is "
        "none, start the row with '# '; if it is one, replace that word"
    )


def is_excluded(layout: Layout, cells: list[str], spare: Sequence[int]) -> bool:
    """Say whether a row has the word "excluded", or a mark in a column of that name."""
    words = ((layout.name(k), x) for k in spare if (x := at(cells, k)))
    return any(says_excluded(title if folded(x) in YES else x) for title, x in words)


def says_excluded(word: str) -> bool:
    return bool(_EXCLUDED.fullmatch(folded(word).rstrip("?")))


def numbered_ahead(layout: Layout, rows: Rows, spare: Sequence[int]) -> list[int]:
    """Return those of the first ``rows`` that hold only a run's number or its date."""
    clocks = set()
    for index in spare:
        clock = read_clock(index, layout.name(index), [at(cells, index) for _, cells in rows[:1]])
        if clock and clock.readings:
            clocks.add(index)
    found = []
    for row, cells in rows:
        if not all(k in clocks and re.search(r"\d", x) for k, x in enumerate(cells) if x):
            break
        found.append(row)
    return found
