"""The period column: numbers or dates, placed on a regular grid."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ato_gym._utils.errors import InputError
from ato_gym.data.readers.amounts import units_of
from ato_gym.data.readers.cells import Cell, each
from ato_gym.data.readers.dates import DATE_ORDERS, coded_dates, day_of, plain, read_days
from ato_gym.data.readers.table import Table
from ato_gym.data.readers.units import how_many, read_unit, words_of

UNITS = ("week", "month", "quarter")
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_PLACES_IN = {"week": 7, **_MONTHS_IN}
_NUMBERED = re.compile(r"(?:(week|wk|w|kw|period|p|t|day|d|month|m)[ .#_-]*)?(-?\d{1,9})(?:[.,]0*)?")


@dataclass(frozen=True)
class Calendar:
    """Names the periods, which count from 0 at the first one of the history."""

    unit: str  # "period" for plain numbers, or "day", "week", "month", "quarter" or "year"
    origin: int  # the first period's number, its day's ordinal, or its month counted from year 0
    step: int
    counting: str = "period"  # what plain numbers count, where their heading says

    @classmethod
    def starting(cls, label: str, length: str) -> "Calendar":
        """The calendar whose period 0 has this `label`, and whose periods have this `length`."""
        match = re.fullmatch(r"(one|[1-9]\d*) (period|day|week|month|quarter|year)s?", length)
        number, day = _number(label), day_of(label)
        if not match or (number is None and (day is None or match[2] == "period")):
            raise InputError(f"{label!r} and {length!r} are not a period and its length, such as '52' and 'one week'")
        count, unit = int(match[1].replace("one", "1")), match[2]
        if number is not None:
            return cls("period", number, count, unit)
        return cls(unit, _place(day or 0, unit), count * _PLACES_IN.get(unit, 1))

    def label(self, time: int) -> str:
        place = self.origin + self.step * int(time)
        if self.unit == "period":
            return str(place)
        if self.unit in _MONTHS_IN:
            return f"{place // 12}-{place % 12 + 1:02}"
        return datetime.date.fromordinal(place).isoformat()

    def time_of(self, label: object) -> int:
        """The period that holds a number, or a date whose year comes first."""
        text = plain(str(label))
        if self.unit == "period" and (number := _number(text)) is not None:
            return (number - self.origin) // self.step
        if self.unit != "period" and re.match(r"\d{4}\D|\d{8}$", text) and (day := day_of(text)):
            return (_place(day, self.unit) - self.origin) // self.step
        raise InputError(f"{str(label)!r} is not a period of this history; write it like {self.label(0)}")

    def first_from(self, day: int) -> int:
        """The first period that starts on or after a day's ordinal."""
        return (_place(day - 1, self.unit) - self.origin) // self.step + 1

    @property
    def span(self) -> tuple[int, str]:
        """How many of which unit a period lasts."""
        return self.step // _PLACES_IN.get(self.unit, 1), self.counting if self.unit == "period" else self.unit

    @property
    def length(self) -> str:
        """Words for how long a period is."""
        count, unit = self.span
        return f"one {unit}" if count == 1 else f"{count} {unit}s"

    def periods_in(self, time: str) -> float:
        """How many periods make one day, week and so on; NaN if the length of a period is not known."""
        count, unit = self.span
        if time in ("", "period"):
            return 1.0
        return np.nan if unit == "period" else how_many(unit, time) / count


PLAIN_PERIODS = Calendar("period", 0, 1)


def periods_per_unit(table: Table, role: str, calendar: Calendar) -> pd.Series:
    """For each row, how many periods make the unit of time that its cell or its heading states; 1 if none does."""
    periods = each(units_of(table, role)["time"], calendar.periods_in, float)
    problem = "cannot be converted, as the length of a period is not known; date the sales, or head their column 'week'"
    table.refuse(periods.isna() & (table.texts(role) != ""), role, problem)
    return periods


def are_dates(cells: Sequence[Cell]) -> bool:
    """Whether most of the cells are, and not all the same one."""
    texts = list(dict.fromkeys(map(plain, cells)))[:20]
    likely = [
        text for text in texts if len(text) < 40 and re.search(r"\d[-/. 年]\d+[-/. 月]\d|\d{4}[-/]|/\d{4}|[a-z]", text)
    ]
    found = [text for text in likely if any(day_of(text, order) for order in DATE_ORDERS)]
    return len(found) > max(len(texts) / 2, 1)


def are_periods(cells: Sequence[Cell]) -> bool:
    """Whether the cells are dates, or whole numbers that are too many for a flag or a day of the week."""
    return len({_number(plain(cell)) for cell in cells} - {None}) > 7 or are_dates(cells)


def is_period(heading: str) -> bool:
    text = plain(heading)
    return _number(text) is not None or any(
        day_of(words, order) for order in DATE_ORDERS for words in (text, f"{text} 2000") if 2 < len(text) < 40
    )


def read_periods(table: Table, per: str | None, every: bool) -> tuple[pd.Series, Calendar]:
    """Each row's period, counted from the first. With `per`, NaN in a first or last period that is incomplete.

    every: whether each number, day or week between two rows is a period too, however far apart the rows are.
    """
    texts, heading = each(table.cells["period"], plain), table.headings["period"].casefold()
    table.refuse(texts == "", "period", "is empty; give the period in every row")
    if "year" in table:
        texts = _with_years(table, texts, heading)
    quarters = each(texts, re.compile(r"(?<![a-z])q ?\d").search).notna()
    table.refuse(quarters & ~quarters.all(), "period", "is a quarter among other periods; remove such totals")
    numbered = each(texts, _number, float)
    if numbered.notna().mean() <= 0.5:
        return _grid(table, read_days(table, "period", texts), per, every)
    table.refuse(numbered.isna(), "period", "is not a whole number, as the other periods are")
    numbers = numbered.astype(int)
    if (dates := coded_dates(numbers, "w" in heading)) is not None:
        return _grid(table, read_days(table, "period", dates), per, every)
    words = words_of(re.sub(r"\d", " ", f"{table.headings['period']} {texts.iloc[0]}"))
    counting = next(filter(None, (read_unit(word).time for word in words)), "period")
    if per and per != counting:
        raise table.error(numbers.index[0], "period", f"--per {per} needs dates, and these are plain numbers")
    step = 1 if every or per else max(int(np.gcd.reduce(numbers - numbers.min())), 1)
    return (numbers - numbers.min()) // step, Calendar("period", int(numbers.min()), step, counting)


def _number(text: str) -> int | None:
    return int(match[2]) if (match := _NUMBERED.fullmatch(text)) else None


def _place(day: int, unit: str) -> int:
    date = datetime.date.fromordinal(day)
    return (12 * date.year + date.month - 1) // _MONTHS_IN[unit] * _MONTHS_IN[unit] if unit in _MONTHS_IN else day


def _with_years(table: Table, texts: pd.Series, heading: str) -> pd.Series:
    """Join a separate year column to weeks, months or quarters that start again each year."""
    years, numbers = table.texts("year"), each(texts, _number, float)
    if numbers.between(1, 53).all():
        mark = "w" if numbers.max() > 13 or "w" in heading else "q" if heading.startswith("q") else ""
        joined = years + "-" + mark + each(numbers, lambda number: f"{number:.0f}")
    elif all(re.fullmatch(r"[a-z]+\.?|q[1-4]", text) for text in texts.unique()):
        joined = texts + " " + years
    else:
        return texts
    table.refuse(each(years, lambda year: not re.fullmatch(r"\d{4}", year)), "year", "is not a year of four digits")
    return joined


def _grid(table: Table, days: pd.Series, per: str | None, every: bool) -> tuple[pd.Series, Calendar]:
    distinct = np.unique(days)
    gap = int(np.quantile(np.diff(distinct), 0.5, method="lower")) if len(distinct) > 1 else 1
    spans = {"month": range(28, 32), "quarter": range(89, 93), "year": range(364, 372)}
    monthly = (np.diff(distinct) % 28).any()  # Four-week periods are no months.
    unit = per or next((name for name, span in spans.items() if gap in span and monthly), "")
    if every:
        gap = 1 if (np.diff(distinct) % 7).any() else 7
    unit = unit or ("day" if gap % 7 else "week")
    to_monday = (days - 1) % 7 if per == "week" else 0
    places = each(days - to_monday, lambda day: _place(int(day), unit), int)
    step = _MONTHS_IN.get(unit, 7 if per else gap)
    if per:
        counts = days.groupby(places).nunique()
        partial = [end for end in counts.index[[0, -1]] if counts[end] < counts.iloc[1:-1].quantile(0.25)]
        places = places.mask(places.isin(partial))
    time = ((places - places.min()) / step).round()
    if not per:
        earliest = days.groupby(time).transform("min")
        advice = "falls between the other periods; correct it, or add dates up with --per week or --per month"
        table.refuse(days != earliest, "period", advice)
    return time, Calendar(unit, int(places.min()), step)
