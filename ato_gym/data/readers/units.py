"""The units that a heading or a cell states."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

CURRENCY_SIGNS = "$£¥€₹₩₽₺₪₫฿₱₴"
CURRENCY_CODES = "usd|eur|gbp|chf|cad|aud|nzd|jpy|cny|rmb|inr|brl|mxn|sek|nok|dkk|pln|czk|zar|kr|fr|rs|zł|kč"
_SIGN_OF = {"usd cad aud nzd mxn brl": "$", "eur": "€", "gbp": "£", "jpy cny rmb 円 元": "¥", "inr rs": "₹"}
_SIGN_OF |= {"sek nok dkk": "kr", "chf": "fr", "pln": "zł", "czk": "kč"}
_PER_YEAR = {"day": 365, "working day": 260, "week": 52, "month": 12, "quarter": 4, "year": 1}
_MEANINGS: dict[str, dict[str, Any]] = {
    "d|days?|daily|tage?|calendar days?": {"time": "day"},
    "(work(ing)?|business) ?days?": {"time": "working day"},
    "w|wks?|weeks?|weekly|wochen?|kw": {"time": "week"},
    "mos?|mths?|months?|monthly|monate?": {"time": "month"},
    "quarters?|quarterly": {"time": "quarter"},
    "yrs?|years?|yearly|annual(ly)?|annum|p ?a|jahr": {"time": "year"},
    "periods?": {"time": "period"},
    "%|pct|percent(age)?": {"percent": True},
    "k|thousands?|x?1?000s?": {"factor": 1e3},
    "mn|mio|millions?": {"factor": 1e6},
    "cents?|pence|per (100|hundred)": {"factor": 0.01},
    "per (1 ?000|thousand)": {"factor": 0.001},
    "dollars?": {"currency": "$"},
    "euros?": {"currency": "eur"},
    "pcs?|pieces?|ea|each|items?|stk|stück|件|个": {"measure": "piece"},
    "kgs?|kilo(gram)?s?|千克|公斤": {"measure": "kg"},
    "lbs?": {"measure": "lb"},
    "l|lit(re|er)s?": {"measure": "litre"},
    "g|grams?": {"measure": "gram"},
    "met(re|er)s?": {"measure": "metre"},
    "box(es)?": {"measure": "box"},
    "units?|per|in|of|a|an|us": {},
}
_MEASURES = "(case|pack|carton|pallet|dozen|bottle|ton|tonne|gallon|oz|ml)s?"
_SHORT_MEASURES = {"m": "metre", "mm": "mm", "cm": "cm", "mg": "mg", "cl": "cl", "t": "tonne", "st": "piece"}
_SIZES: list[dict[str, float]] = [
    {"piece": 1, "dozen": 12},
    {"mg": 0.001, "gram": 1, "oz": 28.349523125, "lb": 453.59237, "kg": 1000, "tonne": 1e6},
    {"ml": 1, "cl": 10, "litre": 1000},
    {"mm": 1, "cm": 10, "metre": 1000},
]
_REMARKS = "net|gross|ex|excl|incl|vat|tax|avg|average|std|standard|est|estimated|total|sold|cost|value|qty|optional"
_WORD = re.compile(
    r"\b(?:per (?:1 ?000|100|hundred|thousand)|(?:work|working|business|calendar) days?|p a)\b|[^\W_]+|[^\w\s]"
)


@dataclass(frozen=True)
class Unit:
    """What stands beside a number. A field is empty where nothing is said of it."""

    factor: float = 1.0  # for thousands, cents, or a price per 100
    percent: bool = False
    time: str = ""
    currency: str = ""
    measure: str = ""
    unknown: str = ""  # a word that is none of these, or that contradicts another


def words_of(text: str) -> list[str]:
    """The words and signs of a heading, in lower case, however they were joined."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text)).casefold()
    return _WORD.findall(re.sub(rf"(?:[^\w%{CURRENCY_SIGNS}]|_)+", " ", text.replace("/", " per ")))


@lru_cache(4096)
def meaning(word: str) -> dict[str, Any] | None:
    """The fields of a `Unit` that a word sets, or None if it is no part of a unit."""
    if re.fullmatch(f"[{CURRENCY_SIGNS}円元]|{CURRENCY_CODES}", word):
        return {"currency": word}
    if match := re.fullmatch(_MEASURES, word):
        return {"measure": match[1]}
    return next((fields for pattern, fields in _MEANINGS.items() if re.fullmatch(pattern, word)), None)


@lru_cache(4096)
def read_unit(text: str) -> Unit:
    """The unit in words such as "% per year" or "EUR/kg"."""
    unit = Unit()
    for word in words_of(text):
        fields = meaning(word)
        if fields is None:
            fields = {} if re.fullmatch(_REMARKS, word) else {"unknown": word}
        for name, value in fields.items():
            said = getattr(unit, name)
            clash = not same_currency(said, value) if name == "currency" else said and said != value
            if name == "factor":
                unit = replace(unit, factor=said * value)
            else:
                unit = replace(unit, unknown=unit.unknown or word) if clash else replace(unit, **{name: value})
    return unit


def measure_of(text: str) -> str:
    """The measure in a column of them, where it may be any word, and short ones are not mistaken."""
    unit, word = read_unit(text), text.casefold()
    if unit in (Unit(), Unit(measure=unit.measure)):
        return unit.measure or ("piece" if text else "")
    return _SHORT_MEASURES.get(word, word)


def is_measure(text: str) -> bool:
    return bool(
        re.fullmatch("units?|mm|cm|m", text.casefold()) or (read_unit(text).measure and not read_unit(text).unknown)
    )


def conversion(measure: str, base: str) -> float:
    """How many of `base` make one `measure`; NaN if that is not known."""
    sizes = next((sizes for sizes in _SIZES if measure in sizes), {measure: 1})
    return sizes[measure] / sizes.get(base, math.nan)


def same_currency(one: str, other: str) -> bool:
    """Whether two signs or codes can mean the same money. An empty one goes with any."""
    signs = {code: sign for codes, sign in _SIGN_OF.items() for code in codes.split()}
    both = {one, other}
    return (
        "" in both or one == other or signs.get(one) == other or signs.get(other) == one or both <= {"cny", "rmb", "元"}
    )


def how_many(small: str, large: str) -> float:
    """How many of one unit of time make another. A week has 7 days, and a year 52 weeks."""
    in_a_week = {"day": 7, "working day": 5, "week": 1}
    table = in_a_week if small in in_a_week and large in in_a_week else _PER_YEAR
    return table[small] / table[large]
