"""Columns that change what the numbers beside them mean. Each is used, or stops the reading until the user decides."""

import datetime
import re
from collections.abc import Callable, Collection, Iterator

import pandas as pd

from ato_gym._utils.text import quoted
from ato_gym.data.readers.amounts import are_numbers, read_amounts
from ato_gym.data.readers.cells import YES_NO, each, name_key, text_of
from ato_gym.data.readers.dates import possible_days
from ato_gym.data.readers.headings import Test, key_of, places_of
from ato_gym.data.readers.table import Table
from ato_gym.data.readers.units import Unit, is_measure, read_unit

ROLES = {
    "per": "(price|pricing|cost) (unit|uom|per|basis|qty|quantity), per, preiseinheit",
    "unit": "(base|stock(ing)?|component)? (uom|um|units? of measure(ment)?), unit, (mengen)?einheit",
    "currency": "currency (code)?, währung",
    "time_unit": "(lead)? time (unit|uom)",
}
_CANCELLED = re.compile(
    r".*(\b(cancel+(ed|ado)|storn|annul+[éa])|取消).*|(partially )?(cancel(lation)?|void(ed)?|refund(ed)?|return(ed)?|"
    "rejected|declined|failed|deleted|draft|quot(e|ation)|credit note|forecast|budget|obsolete|inactive|"
    "alternat(e|ive)|substitute|dn[pi])"
)
_MARKS = re.compile("^(is)?(cancel|void|delet|storn|obsolet|inactive|dnp|alt(ernat|group)|substitut)")  # as headings
_DESCRIBES = re.compile(  # one line of a list, or the buying of its part
    ".*(id|no|nr|num|number|code|sku|name|desc(ription)?|line|pos(ition)?|seq(uence)?|op(eration)?|step|ref(erence)?s?"
    "|designators?|notes?|comments?|remarks?|weight|mass|cost|price|value|bin|location|date)|item|ean|upc|"
    "safetystock|min(imum)?(stock|level).*|reorder.*|"
)
_FULFILLED = re.compile(r"(fully |order )?(closed|received|delivered|completed?|done|fulfilled|arrived|invoiced)\b.*")
_RECEIVED = re.compile("received|delivered|arrived|closed|completed?|^actual|^grn?(date)?$|goodsreceipt")  # as headings
_ENDS = re.compile(
    "^(date)?end|end(date)?$|expir|until|thru|through|(valid|effective|date)to$|^todate|out(date)?$|discont"
)
_STARTS = re.compile("start|begin|from|^effective(date|on)?$")
_COSTS = re.compile("^(?!.*(selling|sales?|retail|msrp)).*(cost|price|ordervalue)$")
_SELECTS = re.compile("^(bom)?(rev|alt|valid|option)|version|variant|status|bom(id|n|code)")  # among several lists
_PLACES = re.compile("plant|site|location|date")
_ADJUSTS = re.compile("disc(ount|$)|rebate|rabatt|(pack|case)(size|qty)|unitsper|exchangerate|multiplier")  # in sales


def _all(test: Callable[[str], object]) -> Test:
    return lambda cells: bool(cells) and all(test(text_of(cell)) for cell in cells)


UNMISTAKABLE = {
    "unit": _all(is_measure),
    "currency": _all(lambda text: read_unit(text) == Unit(currency=text.casefold())),
    "time_unit": _all(lambda text: re.fullmatch("(working |business |calendar )?(day|week|month)s?", text.casefold())),
}


def check_marks(table: Table, counted: pd.Series) -> None:
    """Refuse `counted` rows that a column without a role marks as not real."""
    _refuse_marked(table, counted, _MARKS, _CANCELLED, "marks a row that may not count")
    for heading in _undecided(table):
        kinds = each(table.others[heading], text_of)[counted].unique()
        if re.search("status|statut|estado|状态", key_of(heading)) and len(kinds) > 1:
            table.warn(f"counted every {heading}: {quoted(list(kinds))}; pick some with {table.flags}where")


def check_open(table: Table, ordered: pd.Series) -> None:
    """Refuse orders that a status or a date of receipt marks as no longer on their way."""
    _refuse_marked(table, ordered, _RECEIVED, _FULFILLED, "marks an order that may have come already")


def check_in_force(table: Table) -> None:
    """Refuse lines of a parts list whose dates say that they have ended, or have yet to start."""
    today = datetime.date.today().toordinal()
    for heading in _undecided(table):
        days = each(table.others[heading], possible_days)
        if _ENDS.search(key_of(heading)):
            has_ended = days.map(lambda possible: min(possible, default=today) < today)
            _refuse_rows(table, heading, has_ended, "has passed, so the line may no longer count")
        elif _STARTS.search(key_of(heading)):
            is_early = days.map(lambda possible: max(possible, default=today) > today)
            _refuse_rows(table, heading, is_early, "is still to come, so the line may not count yet")


def check_costs(table: Table, cost: pd.Series, quantity: pd.Series) -> None:
    """Refuse a price or a cost without a role in a parts list, unless it is only a line's total."""
    for heading in table.others:
        key = key_of(heading)
        is_selling_price = "component" not in table and key.endswith("price")
        if not _COSTS.search(key) or is_selling_price:
            continue
        numbers = _numbers(table, heading)
        is_total = (numbers - cost * quantity.fillna(1)).abs() <= 0.01 * numbers + 0.005
        remedy = f'pass {table.flags}column "cost={heading}" if it is that of one unit, or {_ignoring(table, heading)}'
        table.refuse((numbers > 0) & ~is_total, heading, f"may be a cost that counts; {remedy}")


def check_adjustments(table: Table) -> None:
    """Refuse a discount, a pack size or the like beside a price. Sales have many other numbers, which play no part."""
    for heading in filter(lambda heading: _ADJUSTS.search(key_of(heading)), table.others):
        remedy = "name what was paid for all units with --revenue-column, or if the price allows for it pass"
        bad = _not_neutral(table, heading, "disc" not in key_of(heading))
        table.refuse(bad, heading, f"may change the price; {remedy} {_ignoring(table, heading)}")


def check_no_price(table: Table) -> None:
    """Sales without a price are fitted as fixed demand. Refuse a column that may be the price under another name."""
    for heading in _undecided(table):
        numbers = _numbers(table, heading)
        is_money = numbers % 1 > 0
        if re.search("price|preis|prix|prec|prezz|rate|amount|value", key_of(heading)):
            is_money = numbers > 0
        remedy = f"pass --price-column {heading!r} or --revenue-column {heading!r}, or else {_ignoring(table, heading)}"
        table.refuse(is_money, heading, f"may be what was paid; {remedy}")


def check_list(table: Table, products: Collection[str] = ()) -> None:
    """Refuse a column of a list of parts or stock that has no role, unless it only labels or describes the lines."""
    for role in table.headings:
        is_error = table.texts(role).str.fullmatch(r"#(N/A|[A-Z/0]+[!?])")
        table.refuse(is_error, role, "is a spreadsheet's error; correct it, or leave the cell empty")
    if "unit" in table:
        remedy = f'if it says how many a cost is for, pass {table.flags}column "per={table.headings["unit"]}"'
        table.refuse(table.texts("unit").str.contains(r"\b\d"), "unit", f"is no unit of measure; {remedy}")
    check_marks(table, table.watched)
    for heading in _undecided(table):
        for bad, problem in _problems(table, heading, set(map(name_key, products))):
            table.refuse(bad, heading, f"{problem}, or pass {_ignoring(table, heading)}")
    if unused := list(table.others):
        table.warn(f"did not use the column{'s' * (len(unused) > 1)} {quoted(unused, 50)}")


def _problems(table: Table, heading: str, products: set[str]) -> Iterator[tuple[pd.Series, str]]:
    """The rows in which a column may be a parent, a unit, a factor or a choice, and what settles that."""
    texts, key = each(table.others[heading], lambda cell: name_key(text_of(cell))), key_of(heading)
    filled, giving = texts[texts != ""], f"give the column a role with {table.flags}column ROLE=HEADING"
    owners, parts, units = (
        table.texts(role).map(name_key) if role in table else table.sheet_titles()
        for role in ("product", "component", "unit")
    )
    if filled.isin({*parts, *owners, *products}).all():
        remedy = f'name that in every row and pass {table.flags}column "product={heading}"'
        yield ~texts.isin(["", *products]) & (texts != owners) & (texts != parts), f"may be the parent; {remedy}"
    is_choice = bool(_SELECTS.search(key))
    if not is_choice and not _DESCRIBES.fullmatch(key):
        if are_numbers(list(filled)):
            is_rival = re.search("qty|quantit|menge", key) and "quantity" not in table.layout.columns
            bad = _not_neutral(table, heading, not is_rival and not re.search("%|scrap", heading.casefold()))
            yield bad, f"may change what the other numbers mean; {giving}"
        elif all(is_measure(text.partition(" of ")[0]) for text in filled):
            yield (texts != "") & (texts != units), f"is a unit, but of what is not known; {giving}"
        else:
            is_choice = bool(filled.isin(YES_NO).all())
    if is_choice:
        remedy = f'pick rows with {table.flags}where "{heading}=VALUE"'
        yield texts != texts.groupby(owners).transform("first"), f"may set this line apart from the others; {remedy}"


def check_repeats(table: Table, keys: pd.DataFrame) -> None:
    """Lines with the same `keys` add up, unless a column sets them apart as it would two plants."""
    for heading, cells in table.others.loc[keys.index].items():
        if _PLACES.search(key_of(heading)) or not _DESCRIBES.fullmatch(key_of(heading)):
            differs = cells != cells.groupby([keys[key] for key in keys]).transform("first")
            remedy = f'pick one with {table.flags}where "{heading}=VALUE", or add up with {_ignoring(table, heading)}'
            table.refuse(differs, heading, f"sets this line apart from an earlier one of the same part; {remedy}")
    table.report(keys.duplicated(), "added {} to an earlier line of the same part")


def _refuse_marked(table: Table, counted: pd.Series, headings: re.Pattern, words: re.Pattern, problem: str) -> None:
    """A row is marked by anything but a no under one of the `headings`, or by one of the `words` in any column."""
    for heading in _undecided(table):
        texts = each(table.others[heading], lambda cell: text_of(cell).casefold())
        if headings.search(key_of(heading)):
            marked = ~texts.isin(["", "0.0", "-"]) & (texts.map(YES_NO) != 0)
        else:
            marked = each(texts, words.fullmatch).notna()
        _refuse_rows(table, heading, counted & marked, problem)


def _refuse_rows(table: Table, heading: str, bad: pd.Series, problem: str) -> None:
    """Refuse rows, with the flags that leave them out or count them."""
    values = each(table.others[heading], text_of)[bad.astype(bool)].unique()
    conditions = [f"{heading}!={value}" for value in values] if len(values) < 6 else [f"{heading}="]
    flags = " ".join(f'{table.flags}where "{condition}"' for condition in conditions)
    remedy = f"leave such rows out with {flags}, or count them with {_ignoring(table, heading)}"
    table.refuse(bad, heading, f"{problem}; {remedy}")


def _undecided(table: Table) -> list[str]:
    """The headings without a role, apart from those whose values the user has listed."""
    listed = [name for name in table.layout.where if not name.endswith("!")]
    return [heading for heading in table.others if not any(places_of(name, [heading]) for name in listed)]


def _ignoring(table: Table, heading: str) -> str:
    return f'{table.flags}ignore-column "{heading}"'


def _numbers(table: Table, heading: str) -> pd.Series:
    """A column without a role, with NaN for what is no number."""
    column = table.with_column("other", table.others[heading], "").lenient()
    return read_amounts(column, ["other"], ["other"], ["other"])["other"]


def _not_neutral(table: Table, heading: str, is_factor: bool) -> pd.Series:
    """The rows with a number other than 0, unless the column could be a factor and is always 1."""
    numbers = _numbers(table, heading)
    filled = each(table.others[heading], text_of) != ""
    return filled & (numbers != 0) & ~(is_factor & (numbers[filled] == 1).all())
