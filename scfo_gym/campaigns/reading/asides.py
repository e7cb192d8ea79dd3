"""Rows with numbers that are no experiments: targets, limits, statistics, and those struck off."""

from __future__ import annotations

import re
from collections import Counter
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
_UNMEASURED = re.compile(  # one word of a longer label, which may yet name a true run
    rf"{_STATISTIC}|{_AIM}|percentile|design|nameplate|budget|forecast|plan(ned)?|example|"
    r"predict\w*|expected|estimated?|simulat\w*|theor\w*|model|optimum"
)
_RUN = re.compile(
    r"base|start|init|rep|re-?run|ref|contr|cent|check|confirm|valid|blank|extra|test"
)
_EXCLUDED = re.compile(
    r"excluded?|omit(ted)?|donotuse|discard(ed)?|ignored?|invalid|outlier|ausgeschlossen|exclue?"
)
_INCLUDED = re.compile(r"(included?|(is)?valid|keep|use|gültig)\??")
NO = {"no", "n", "0", "false", "falsch", "faux", "falso", "onwaar", "nein", "non"}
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


def require_measured(layout: Layout, rows: Rows, clocks: Sequence[int], spare: list[int]) -> None:
    """Refuse a row with a word that may say that it was never run, such as ``Q1 forecast``."""
    numbers = {
        k: [n for n, (_, x) in enumerate(rows) if re.search(r"\d", at(x, k))] for k in clocks
    }
    clocks = [k for k in clocks if 2 * len(numbers[k]) > len(rows)]
    for index in clocks[:1]:  # at either end, any word where the others have their number
        for row, cells in [*rows[: numbers[index][0]], *rows[numbers[index][-1] + 1 :]]:
            if not (is_blank(word := at(cells, index)) or _RUN.match(folded(word))):
                _refuse(layout, row, index, word)
    for index in {*clocks, *spare}:
        counts = Counter(at(cells, index) for _, cells in rows)
        words = {x: re.findall(r"[^\W\d_]{3,}", x[:60].casefold()) for x in counts}
        doubted = {x for x in counts if any(map(_UNMEASURED.fullmatch, words[x]))}
        if 2 * sum(counts[x] for x in doubted) > len(rows):
            continue  # as in "design 1", "design 2"
        for row, cells in (x for x in rows if at(x[1], index) in doubted):
            word, dated = cells[index], any(re.search(r"\d", at(cells, k)) for k in clocks)
            heads = not any(cells[:index]) and counts[word] == 1 and len(words[word]) < 3
            if index in clocks or (not dated if clocks else heads):
                _refuse(layout, row, index, word)


def _refuse(layout: Layout, row: int, index: int, word: str) -> None:
    raise ValueError(
        f"{layout.where(row, index)}: {word[:40]!r} may mark a row that is no experiment. If it is "
        "none, start the row with '# '; if it is one, replace that word"
    )


def is_excluded(layout: Layout, cells: list[str], spare: Sequence[int]) -> bool:
    """Say whether a row says "excluded", has a mark in a column of that name, or is not "valid"."""
    words = ((layout.name(k), x) for k in spare if (x := at(cells, k)))
    return any(
        says_excluded(title if folded(x) in YES else x)
        or (folded(x) in NO and _INCLUDED.fullmatch(folded(title)))
        for title, x in words
    )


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
