"""Dates, weeks, months and quarters as people write them."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd
from dateutil import parser

from ato_gym.data.readers.cells import Cell, each, text_of
from ato_gym.data.readers.table import Table

DATE_ORDERS = ("dmy", "mdy", "ymd")
_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()
_WEEKDAY = re.compile(
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b\.?|\(\D{1,3}\)|(星期|周)\D|\D(曜日|요일)"
)
_TIME = re.compile(
    r"(?<=[\d.日일])(?:t|,? +)\d\d?(?::\d\d| ?[ap]m\b).*"  # 9:30, 9 pm
    r"|(?<=^(?:19|20)\d{6})[t _]?\d{4}(?:\d\d.*|z)?$"  # 20240105T0930
)
_SHORT_DATE = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)\.?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年년m ] ?(\d\d?)(?:[-/.月월 ] ?(\d\d?))?[.月월日일]?|(\d{4})(\d\d)(\d\d)")
_MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_TWO_YEARS = 730  # days


def plain(cell: Cell) -> str:
    """A period's cell in lower case, without a day of the week or a time of day."""
    text = _without_weekday(cell)
    return text if re.search(r":\d\d.* \d{4}$", text) else _TIME.sub("", text)  # C's format has the year last.


def time_of_day(cell: Cell) -> str:
    """The part of a period's cell that gives one, if any does."""
    found = _TIME.search(_without_weekday(cell))
    return found[0] if found else ""


def day_of(text: str, order: str = "ymd") -> int | None:
    """The ordinal of the first day that a `plain` text names, if it names any."""
    try:
        date = _date(text, order)
    except (ValueError, OverflowError):
        return None
    return date.toordinal() if 1800 <= date.year <= 2200 else None


def read_days(table: Table, role: str, texts: pd.Series) -> pd.Series:
    """The ordinals of `plain` texts from the column `role`."""
    order = table.layout.date_order or _date_order(table, role, texts)
    days = each(texts, lambda text: day_of(text, order), float)
    table.refuse(days.isna(), role, "is not a period; write a number, or a date with its year, as in 2024-01-31")
    days = days.astype(int)
    _check_not_swapped(table, role, texts, days)
    return days


def coded_dates(numbers: pd.Series, weeks: bool) -> pd.Series | None:
    """Texts for numbers such as 20240131, 202405 (a week or a month) and a spreadsheet's 45322, if they are such."""
    if numbers.between(19000101, 21001231).all():
        return each(numbers, str)
    if numbers.between(190001, 210053).all():
        mark = "w" if weeks or (numbers % 100).max() > 12 else ""
        return each(numbers, lambda n: f"{n // 100}-{mark}{n % 100}")
    if numbers.between(25_000, 75_000).all():
        return each(numbers, lambda n: datetime.date.fromordinal(n + _EXCEL_EPOCH).isoformat())
    return None


def possible_days(cell: Cell) -> list[int]:
    """The ordinal of each day that a cell on its own could mean."""
    text = plain(cell)
    if re.fullmatch(r"\d{5}", text):
        return [int(text) + _EXCEL_EPOCH]
    return [day for order in DATE_ORDERS if (day := day_of(text, order))]


def _without_weekday(cell: Cell) -> str:
    text = unicodedata.normalize("NFKC", text_of(cell)).casefold()
    return _WEEKDAY.sub("", text).replace("()", "").strip(" ,") or text


def _date_order(table: Table, role: str, texts: pd.Series) -> str:
    """The one order in which all dates such as 01/02/2024 can be read."""
    short = [text for text in texts.unique() if _SHORT_DATE.fullmatch(text)]
    if not short:
        return "ymd"
    readings = {order: [day_of(text, order) for text in short] for order in DATE_ORDERS}
    valid = {order: np.array(days) for order, days in readings.items() if None not in days}
    if not valid:  # The caller refuses the dates that the best reading leaves.
        return min(readings, key=lambda order: readings[order].count(None))
    # 24-01-15 and 15-01-24 are told apart by the years: the wrong reading is spread over decades.
    shortest = min(np.ptp(days) for days in valid.values())
    first, *others = [order for order, days in valid.items() if np.ptp(days) <= shortest + _TWO_YEARS]
    for other in others:
        unsure = np.array(short)[valid[first] != valid[other]]
        advice = f"can be read in two ways; pass --date-order {first} or --date-order {other}"
        table.refuse(texts.isin(unsure), role, advice)
    return first


def _check_not_swapped(table: Table, role: str, texts: pd.Series, days: pd.Series) -> None:
    """A spreadsheet that expects the other order makes wrong dates of days 1 to 12, and leaves later days as text."""
    dates = pd.to_datetime(days - datetime.date(1970, 1, 1).toordinal(), unit="D").dt
    day, month, year = dates.day, dates.month, dates.year
    is_text = each(texts, _SHORT_DATE.fullmatch).notna()
    if (is_text != (day > 12)).any():
        return
    were_months = month.nunique() == 1 and year.nunique() > 1 and day.nunique() > 6  # 1 February is now 2 January.
    if is_text.any() or were_months:
        problem = (
            "may have its day and month swapped, as a spreadsheet does to days 1 to 12 when it expects the other "
            "order; use the file as it was exported, or write every date as in 2024-01-31"
        )
        table.refuse(~is_text & (day != month), role, problem)


def _date(text: str, order: str) -> datetime.date:
    if match := _SHORT_DATE.fullmatch(text):
        parts = dict(zip(order, map(int, match.groups()), strict=True))
        century = 0 if parts["y"] >= 100 else 1900 if parts["y"] >= 70 else 2000
        return datetime.date(century + parts["y"], parts["m"], parts["d"])
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, *day = (int(number) for number in match.groups() if number)
        return datetime.date(year, month, day[0] if day else 1)
    if match := re.fullmatch(r"(\d\d?)[-/. ](\d{4})", text):
        return datetime.date(int(match[2]), int(match[1]), 1)
    text = re.sub(r"^((?:w|wk|week|kw|q) ?\d\d?)[-/, ]+(\d{4})$", r"\2-\1", text)
    if match := re.fullmatch(r"(\d{4})[-/ ]?(?:w|wk|week|kw) ?(\d\d?)", text):
        return datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"(\d{4})[-/ ]?q ?(\d)", text):
        return datetime.date(int(match[1]), 3 * int(match[2]) - 2, 1)
    return _with_month_name(text)


def _with_month_name(text: str) -> datetime.date:
    """dateutil reads only these, since it would guess which of two numbers is the month."""
    if not _MONTH_NAME.search(text):
        raise ValueError("no month is named")
    text = re.sub(r"^([a-z]{3,9})[-' ]+(\d\d)$", r"\1 20\2", text)  # Excel's Jan-24
    first, second = (
        parser.parse(text.upper(), default=datetime.datetime(year, 1, 1), dayfirst=True, ignoretz=True)
        for year in (2000, 2004)
    )
    if first != second:
        raise ValueError("the year is missing")
    return first.date()
