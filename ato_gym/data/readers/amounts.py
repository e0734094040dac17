"""Numbers as people write them: with decimal commas, grouped thousands, currency signs and units."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import pandas as pd

from ato_gym._utils.errors import InputError
from ato_gym.data.readers.cells import Cell, each, text_of
from ato_gym.data.readers.table import Table
from ato_gym.data.readers.units import (
    CURRENCY_CODES,
    CURRENCY_SIGNS,
    conversion,
    measure_of,
    read_unit,
    same_currency,
    words_of,
)

DECIMALS = {"point": ".", "comma": ","}
_COUNTED = ["quantity", "capacity", "minimum_order", "order_multiple", "inventory", "stock", "on_order"]
_MEASURED = dict.fromkeys(_COUNTED, 1) | dict.fromkeys(["price", "cost", "holding"], -1)  # the measure's power
_LARGEST = 1e11
_BLANKS = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_CURRENCY = rf"(?:[a-z]{{0,2}}[{CURRENCY_SIGNS}]|(?:{CURRENCY_CODES})\.?|円|元)"
_AMOUNT = re.compile(
    rf"(?P<sign>[-+(]?) ?(?P<before>{_CURRENCY})? ?(?P<late_sign>-?)(?P<digits>[.,]?\d[\d.,' ]*?)(?P<power>e[-+]?\d+)?"
    rf" ?(?P<after>(?:[^\W\d]|[%/{CURRENCY_SIGNS}])[^\d()-]*)?(?P<end>[-)]?)"
)
_READINGS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(([{group}' ])\d{{2,3}})*[{group}' ]\d{{3}})([{mark}]\d*)?")
    for mark, group in ((".", ","), (",", "."))
}


def are_numbers(cells: Sequence[Cell]) -> bool:
    """Whether most of the cells are."""
    return 2 * sum(bool(_parse(cell)[0]) for cell in cells) > len(cells)


def read_amounts(
    table: Table,
    roles: Sequence[str],
    timed: Collection[str] = (),
    shares: Collection[str] = (),
    counts: Collection[str] = (),
) -> pd.DataFrame:
    """The columns that the table has among `roles`, as numbers; NaN where a cell is empty.

    A cell such as 1,234 is read as the others in its column, or else in the table, show that it must be. Thousands
    and cents are converted. The caller converts the units of time in `timed` roles, and the percentages in `shares`.
    Roles in `counts` cannot be money.
    """
    roles = [role for role in roles if role in table]
    readings = {role: [_parse(cell)[0] for cell in table.cells[role].unique()] for role in roles}
    shown = {role: {mark for ways in readings[role] if len(ways) == 1 for mark in ways} for role in roles}
    usual = {"."} if table.blocks[0].sheet.separator == "," else set()
    numbers = {}
    for role in roles:
        if word := _stray_word(table.units.get(role, ""), role, role in timed, role in shares, role in counts):
            raise InputError(
                f"{table.source}: {word!r} in the heading {table.headings[role]!r} is no unit that the "
                f"{role.replace('_', ' ')} can be converted from; convert the column if need be, and remove the word"
            )
        marks = shown[role] or set().union(*shown.values()) or usual
        if table.layout.decimal:
            marks = {DECIMALS[table.layout.decimal]}
        units = units_of(table, role)
        numbers[role] = _column(table, role, marks) * units["factor"]
        stray = (~units["time"].isin(["", "period"]) & (role not in timed)) | (units["percent"] & (role not in shares))
        table.refuse(stray | (units["unknown"] != ""), role, "has a unit that does not go with its column; correct it")
        table.refuse(numbers[role].abs() > _LARGEST, role, "is too large; correct it, or use larger units")
    currency_of(table, roles)
    return pd.DataFrame(numbers, table.cells.index)


def _stray_word(words: str, role: str, is_timed: bool, is_share: bool, is_count: bool) -> str:
    """The first of a heading's words on its unit that does not go with its role, if there is one."""
    unit = read_unit(words)
    if unit.unknown:
        return unit.unknown
    if unit.time not in ("", "period") and not is_timed:
        return unit.time
    if unit.percent and not is_share:
        return "%"
    if unit.currency and is_count:
        return unit.currency
    is_for_one_unit = _MEASURED.get(role) == -1
    return "total" if is_for_one_unit and "total" in words_of(words) else ""


def units_of(table: Table, role: str) -> pd.DataFrame:
    """The fields of each row's `Unit`, from the heading, the cell and any column of time units together."""
    words = each(table.cells[role], lambda cell: _parse(cell)[1])
    if "time_unit" in table and role in ("lead_time", "wait", "age"):
        words += " " + table.texts("time_unit")
    codes, distinct = pd.factorize(words)
    units = pd.DataFrame([read_unit(f"{table.units.get(role, '')} {text}") for text in [*distinct, ""]], dtype=object)
    return units.astype({"factor": float, "percent": bool}).take(codes).set_axis(words.index)


def currency_of(table: Table, roles: Sequence[str], expected: str = "") -> str:
    """The one currency of these columns, or "" if they state none."""
    for role in (role for role in [*roles, "currency"] if role in table):
        stated = table.texts(role).str.casefold() if role == "currency" else units_of(table, role)["currency"]
        for currency in stated[table.watched].unique():
            if not same_currency(currency, expected):
                table.refuse(stated == currency, role, f"is in {currency}, but other money is in {expected}; use one")
            expected = max(expected, currency, key=len)
    return expected


def in_one_measure(
    table: Table, rows: pd.DataFrame, items: pd.Series, known: Mapping[str, str] | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """`rows` with each item's counts in one measure and its prices for one of that, and each row's measure.

    An item's measure is the `known` one, or else the first that its rows are counted in.
    """

    def measures(source: Table, role: str) -> pd.Series:
        return units_of(source, role)["measure"].replace("", None)

    stated = {role: measures(table, role) for role in _MEASURED if role in table}
    counted = stated.get("quantity", stated.get("stock", pd.Series(None, rows.index, object)))
    if "unit" in table:
        counted = counted.combine_first(each(table.texts("unit"), lambda text: measure_of(text) or None))
    first = counted.groupby(items).transform("first")
    rows, base = rows.copy(), items.map(known or {}).astype(object).combine_first(first).fillna("piece")
    if "per" in table and (priced := "price" if "price" in table else "cost") in table:  # Such as 100, kg or 100 g.
        sizes = table.cells["per"].replace(r"(?i)^ *per ", "", regex=True).replace(r"^ *(?=[^\W\d])", "1 ", regex=True)
        full = table.with_column("per", sizes)
        per = read_amounts(full, ["per"], counts=["per"])["per"].fillna(1)
        table.refuse((per <= 0) & rows[priced].notna(), "per", "is no number of units that a price can be for")
        rows[priced] /= per
        stated[priced] = measures(full, "per").combine_first(stated[priced])
    for role, measure in stated.items():
        measure = measure.combine_first(counted).combine_first(base)
        ratio = each(measure + "\n" + base, lambda pair: conversion(*pair.split("\n")), float)
        for row in rows.index[ratio.isna() & (rows[role].abs() > 0) & table.watched][:1]:
            problem = f"it goes by the {measure[row]}, but {items[row]!r} is counted by the {base[row]}"
            raise table.error(row, role, f"{problem}; use one unit")
        rows[role] *= ratio.fillna(1) ** _MEASURED[role]
    return rows, base


def _column(table: Table, role: str, marks: set[str]) -> pd.Series:
    def read(cell: Cell) -> float | str:
        readings = _parse(cell)[0]
        allowed = [value for mark, value in readings.items() if mark in marks or not marks]
        if not readings:
            return "is not a number; correct it, or leave the cell empty"
        if not allowed:
            return "does not go with the --decimal that was given"
        if len(set(map(repr, allowed))) > 1:
            return "could have a decimal mark or a thousands separator; pass --decimal point or --decimal comma"
        return allowed[0]

    cells = table.cells[role]
    values = {cell: read(cell) for cell in cells.unique()}
    for problem in dict.fromkeys(value for value in values.values() if isinstance(value, str)):
        table.refuse(cells.isin([cell for cell, value in values.items() if value == problem]), role, problem)
    return each(cells, lambda cell: math.nan if isinstance(values[cell], str) else values[cell], float)


@lru_cache(2**19)
def _parse(cell: Cell) -> tuple[dict[str, float], str]:
    """The cell's value under each decimal mark that it can be read with, and its currency or unit."""
    if not isinstance(cell, str):
        return dict.fromkeys(_READINGS, cell), ""
    text = unicodedata.normalize("NFKC", text_of(cell)).casefold().replace("\u2212", "-").replace("\u2019", "'")
    text = text.removeprefix("'")
    if re.sub(_CURRENCY, "", text).strip() in _BLANKS:
        return dict.fromkeys(_READINGS, math.nan), ""
    if not (match := _AMOUNT.fullmatch(text)) or (match["sign"] == "(") != (match["end"] == ")"):
        return {}, ""
    unit = re.sub(rf"\b[a-z]{{1,2}}(?=[{CURRENCY_SIGNS}])", "", f"{match['before'] or ''} {match['after'] or ''}")
    if read_unit(unit).unknown:
        return {}, ""
    sign = -1 if match["sign"] == "-" or match["late_sign"] or match["end"] else 1
    digits = match["digits"].strip()
    readings = {
        mark: sign * float(re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + (match["power"] or ""))
        for mark, pattern in _READINGS.items()
        if pattern.fullmatch(digits)
    }
    return readings, unit
