"""Tell whether two spellings name the same unit. Nothing is ever converted."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from functools import lru_cache

# Each unit's symbol, with its other spellings in lower case. A final s is dropped from words.
_SPELLINGS = {
    "°C": "°c degc degreec degreesc degreecelsius degreescelsius °celsius celsius oc c centigrade",
    "°F": "°f degf degreef degreesf degreefahrenheit degreesfahrenheit fahrenheit f",
    "K": "kelvin °k degk",
    "%": "percent pct",
    "wt%": "wt% %wt %w %ww mass% weight% w%",
    "vol%": "vol% %vol %v %vv",
    "mol%": "mol% %mol mole% molpercent",
    "s": "sec second",
    "min": "min minute",
    "h": "hr hour",
    "d": "day",
    "g": "gram",
    "mg": "milligram",
    "kg": "kg kilogram kilo",
    "t": "tonne",
    "lb": "lb lbm pound",
    "L": "l ltr litre liter",
    "mL": "ml millilitre milliliter cc",
    "μL": "μl ul microlitre microliter",
    "m": "metre meter",
    "mm": "millimetre millimeter",
    "μm": "um micron micrometre micrometer",
    "μg": "ug mcg microgram",
    "mol": "mol mole",
    "equiv": "eq equiv equivalent",
    "bar": "bar",
    "barg": "barg",
    "bara": "bara",
    "mbar": "millibar",
    "Pa": "pascal",
    "kPa": "kpa kilopascal",
    "MPa": "megapascal",
    "psi": "psi",
    "psig": "psig",
    "atm": "atm atmosphere",
    "ppm": "ppm",
    "ppb": "ppb",
    "rpm": "rpm",
    "W": "watt",
    "kW": "kw kilowatt",
    "MW": "megawatt",
    "V": "volt",
    "A": "amp ampere",
    "S": "siemen siemens",
    "Hz": "hz hertz",
    "EUR": "€ eur euro",
    "USD": "$ us$ usd",
    "GBP": "£ gbp",
}
_SYMBOL = {word: symbol for symbol, words in _SPELLINGS.items() for word in words.split()}
_COMPOUND = {"M": "mol/L", "molar": "mol/L", "mM": "mmol/L", "lpm": "L/min", "tph": "t/h"}
_SIGNS = str.maketrans({"º": "°", "˚": "°", "−": "-", "⁻": "-", "·": " ", "⋅": " ", "*": " "})
LONGEST = 60  # characters; longer text is no unit


def same_unit(written: str, unit: str) -> bool:
    """Compare units. Case counts (mW is not MW), unless all is written in one case.

    Example:
        >>> same_unit("degC", "°C"), same_unit("kg hr-1", "kg/h"), same_unit("degF", "°C")
        (True, True, False)
    """
    a, b = ("".join(unicodedata.normalize("NFKC", text).split()) for text in (written, unit))
    if a == b or (a in (b.upper(), b.lower(), b.title()) and not re.match("[mMpP][A-Z]", b)):
        return True
    return max(len(a), len(b)) <= LONGEST and _powers(written) == _powers(unit)


def is_unit(text: str) -> bool:
    """Say whether text is surely a unit, and not a type or a description."""
    if not text or len(text) > LONGEST or re.fullmatch(r"[-+<>]?[\d.,]+ ?%", text):
        return False
    known = all(symbol in _SPELLINGS for symbol, _ in _powers(text))
    return known or bool(re.fullmatch(r"\S*[°%]\S*|\w+/(?:s|min|h|hr|d|l|L|kg|t|m3|m³)", text))


@lru_cache(maxsize=1024)
def _powers(text: str) -> frozenset[tuple[str, int]]:
    """Return each symbol with its power. All that follows a slash is in the denominator."""
    text = unicodedata.normalize("NFKC", text.translate(_SIGNS)).translate(_SIGNS).strip()
    text = re.sub(r"(?i)(°|deg(?:rees?)?)[ ._]+", r"\1", _COMPOUND.get(text, text))
    text = re.sub(r"(?i)[ .-]*% *\(?(?:([wv])/\1\)?)?", lambda m: f"%{m[1] or ''}", text)
    powers: Counter[str] = Counter()
    for k, part in enumerate(re.split(r"/| per ", re.sub(r"(?<=bar) ?\(([ag])\)", r"\1", text))):
        for factor in re.findall(r"[^\s().]+", part):
            found = re.fullmatch(r"(\D+?)\^?(-?\d)", factor)
            word, power = (found[1], int(found[2])) if found else (factor, 1)
            if word != "1":
                powers[_symbol(word)] += -power if k else power
    return frozenset(powers.items())


def _symbol(word: str) -> str:
    if word in _SPELLINGS or re.match("M[A-Z]?[a-z]?$", word):  # Ml is not ml
        return word
    if found := re.fullmatch(r"(?:[uμ]|[Mm]icro)([A-Za-z]|Pa|mol|[a-z]{4,})", word):
        base = _symbol(found[1])
        if base in _SPELLINGS or len(base) == 1:
            return f"μ{base}"
    lower = word.lower()
    return _SYMBOL.get(lower) or (len(lower) > 2 and _SYMBOL.get(lower.removesuffix("s"))) or word
