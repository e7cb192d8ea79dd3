"""One cell as a moment: its day and its time of day, in any country's spelling."""

from __future__ import annotations

import re
import unicodedata
from datetime import date

from ..describing.plant import DAY_FIRST, MONTH_FIRST, YEAR_FIRST

ORDERS = DAY_FIRST, MONTH_FIRST, YEAR_FIRST
DAY = 86_400.0  # seconds
SERIALS = (25_000, 80_000)  # a spreadsheet's day numbers that are taken for dates: 1968 to 2119
SERIAL_1970 = 25_569
NO_YEAR = 1904  # a leap year before 1970, for dates that name none
_MONTHS = (  # how their names start, in the larger languages of Europe
    "jan|ene|gen|jän|янв|sty|oca",
    "f[ée][bv]|фев|lut|şub",
    "mar|mär|mrz|mrt|maa|мар",
    "a[pvb]r|апр|kwi|nis",
    "ma[yigj]|mei|ма[йя]",
    "jun|juin|giu|июн|cze|haz",
    "jul|juil|lug|июл|lip|tem",
    "aug|ao[uû]|ago|авг|sie|ağu",
    "se[pt]|сен|wrz|eyl",
    "o[cktu]t|окт|paź|eki",
    "nov|ноя|lis|kas",
    "d[ée][cz]|dic|дек|gru|ara",
)
_MONTH = "|".join(_MONTHS)
_OFFSETS = (  # hours ahead of UTC. A name with two meanings has the one that goes with summer time
    "z0 utc0 gmt0 wet0 cet1 mez1 bst1 west1 wat1 cest2 mesz2 eet2 sast2 eest3 msk3 awst8 sgt8 hkt8 "
    "jst9 kst9 acst9.5 aest10 acdt10.5 aedt11 nzst12 nzdt13 brt-3 adt-3 edt-4 ast-4 est-5 cdt-5 "
    "cst-6 mdt-6 mst-7 pdt-7 pst-8 akdt-8 akst-9 hst-10"
)
_ZONES = {name: float(hours) for name, hours in re.findall(r"([a-z]+)(\S+)", _OFFSETS)}
_RESPELT = {  # each into the plain form, in this order
    r"\([^)]*\)|\[[^]]*\]|\buhr\b": " ",
    r"^(\d{4})(\d\d)(\d\d)(?=[t _-]?\d{4}|[t ]|$)": r"\1-\2-\3 ",
    r"^(\d{4}-\d\d-\d\d)[t _-]+(\d\d)[-_]?(\d\d)(?:[-_]?(\d\d))?(?![\d:])": r"\1 \2:\3:\4",
    r"(\d\d|\.) +(\d\d?)\.(\d\d)(?:\.(\d\d))?$": r"\1 \2:\3:\4",
    r"(?<!\d)(\d\d?) ?(?:h|時|时|点|시) ?(\d\d?)[分분]? ?(?:(\d\d?)[秒초])?": r"\1:\2:\3",
    r"\b([ap])\. ?m\b\.?": r"\1m",
    r"(?<![\d:.])(\d\d?) ?(?=[ap]m\b|[h時时点시]\s*$)[h時时点시]?": r"\1:00",
    r"(?:午前|上午|오전) ?([\d:]+)": r" \1am",
    r"(?:午後|下午|오후) ?([\d:]+)": r" \1pm",
    r"[年月년월] ?": "-",
}
_TIME = re.compile(
    r"(?<!\d)(\d\d?):(\d\d?)(?::(\d\d?(?:[.,]\d+)?)?)? *([ap]m)?"
    rf" *((?!{_MONTH})[a-z]{{1,5}}\b)? *(?:([-+])(\d\d?)(?::?(\d\d))?(?!\d))?"
)
_DATE = re.compile(
    r"(?<![\w.-])\d{1,4}([-/]|\. ?)\d\d?\1\d{1,4}(?!\d)|^\d{4}-w\d\d-\d"
    rf"|\d(?:st|nd|rd|th|er)?[ ./-]*(?:de |of )?(?:{_MONTH})(?:\w*(?: de)?[ .,/-]*\d|\w{{0,7}}\.?$)"
    rf"|\b(?:{_MONTH})\w*[ ./-]+\d"
)


def plain(cell: str) -> str:
    """Return a date or a time in lower case, with Western digits and a colon in its time."""
    text = unicodedata.normalize("NFKC", cell[:80]).lower().replace("–", "-").replace("−", "-")
    for pattern, spelling in _RESPELT.items():
        text = re.sub(pattern, spelling, text)
    return text.strip()


def is_date(text: str) -> bool:
    """Say whether a day from :func:`split` is surely meant as a date."""
    return bool(_DATE.search(text))


def split(text: str) -> tuple[str, str]:
    """Return the day and the time of day in :func:`plain` text. Either may be empty."""
    if not (found := _TIME.search(text)):
        return text, ""
    return f"{text[: found.start()].rstrip(' t,:')} {text[found.end() :]}".strip(), found[0].strip()


def zone(time: str) -> float | None:
    """Return the seconds by which a time says that it is ahead of UTC, if it says so."""
    found = _TIME.fullmatch(time)
    if found and found[6]:
        return int(f"{found[6]}1") * (3600 * int(found[7]) + 60 * int(found[8] or 0))
    return 3600 * _ZONES[found[5]] if found and found[5] in _ZONES else None


def seconds(time: str) -> float | None:
    """Return the seconds since midnight, which are of UTC if the time names its zone."""
    if not (found := _TIME.fullmatch(time)) or (found[5] and found[5] not in _ZONES):
        return None
    hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
    second = float((found[3] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(found[2]) + second - (zone(time) or 0)


def day(text: str, order: str) -> float | None:
    """Return the days since 1970, or None if the text is no date with its parts in that order.

    The order counts only where the text leaves it open.
    """
    parts = re.findall(r"\d+", text)
    words = [m for x in re.findall(r"[^\W\d]{3,}", text) for m in _months_named(x)]
    try:
        if re.fullmatch(r"\d{4}-w\d\d-\d", text):
            found = date.fromisocalendar(*map(int, parts))
        elif words and len(parts) < 3:  # the last, since Tuesday is "mar." in French and Spanish
            d, y = parts if parts[1:] else (*parts, "")
            swapped = len(d) == 4 or (order == YEAR_FIRST and len(y) == 2)
            found = _date(d, words[-1], y) if swapped else _date(y, words[-1], d)
        else:
            found = _date(*_year_month_day(parts, order, dots="." in text))
    except (ValueError, OverflowError):
        return None
    return float((found - date(1970, 1, 1)).days)


def _months_named(word: str) -> list[int]:
    return [k for k, start in enumerate(_MONTHS, 1) if re.match(start, word)]


def _year_month_day(parts: list[str], order: str, dots: bool) -> tuple[str, str, str]:
    a, b, c = parts if len(parts) != 2 else (*parts, "")
    if len(a) == 4 or (order == YEAR_FIRST and len(c) in (1, 2)):
        return a, b, c
    if order == YEAR_FIRST and c:
        raise ValueError("the year is last")
    if order == DAY_FIRST or dots:  # no country writes its month first with dots
        return c, b, a
    return c, a, b


def _date(year: str, month: str | int, day: str) -> date:
    if len(year) not in (0, 2, 4):
        raise ValueError("no year")
    century = 0 if len(year) != 2 else 2000 if int(year) < 70 else 1900
    return date(century + int(year or NO_YEAR), int(month), int(day))


def days(texts: list[str], stated: str = "") -> list[list[float | None]]:
    """Return each way to read some dates that leaves the fewest unread.

    One that strews them over years is dropped, if another keeps them ten times as close.
    """
    readings: list[list[float | None]] = []
    for order in [stated] if stated else ORDERS:
        known = {text: day(text, order) for text in set(texts)}
        if (reading := [known[text] for text in texts]) not in readings:
            readings.append(reading)
    unread = min(reading.count(None) for reading in readings)
    readings = [reading for reading in readings if reading.count(None) == unread]
    dated = [[x for x in reading if x is not None] or [0.0] for reading in readings]
    spans = [max(x) - min(x) for x in dated]
    widest = max(364, 10 * min(spans))
    return [reading for reading, span in zip(readings, spans, strict=True) if span <= widest]
