"""What the rows of a sales file are: a log of single sales, or a summary of each period, perhaps by store."""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from ato_gym._utils.text import quoted
from ato_gym.data.readers.amounts import are_numbers
from ato_gym.data.readers.cells import each, text_of
from ato_gym.data.readers.dates import time_of_day
from ato_gym.data.readers.headings import key_of
from ato_gym.data.readers.periods import Calendar
from ato_gym.data.readers.table import Table

KINDS = ("log", "summary")
_SALE = re.compile(r"(order|invoice|transaction|trans|txn|receipt|ticket|basket)(id|no|nr|num|number)?")
_PLACE = re.compile(
    "store|shop|region|location|branch|outlet|channel|market|country|state|city|warehouse|site|cent(er|re)|retailer|"
    "filiale|门店|地区"
)
_NO_PRODUCT = re.compile(
    f"^{_SALE.pattern}$|customer|client|buyer|user|email|cashier|staff|pay|card|status|note|comment|day|time|date|"
    "week|month|year|hour"
)
_NAMES = re.compile("(id|no|nr|num|number|code)$")
_OWN_PRICE = 0.5  # share of the variance in price that is left within a column's groups
_ALL_PLACES = re.compile(r"(grand )?total.*|all( \w*(stores|shops|regions|channels))?|.* total", re.IGNORECASE)
_SCATTERED = 1 / 3  # share of a product's periods with a row that a period without one follows
_MANY_REPEATS = 0.05
_REGULAR = 0.5  # share of the periods that a store has a row for; a customer has fewer
_BUSY = 10  # rows in a typical period, from which a period with none is a hole in the records


def without_totals(table: Table) -> Table:
    """Leave out the rows of a store or region that is called the total of the others."""
    for heading in filter(_is_place, table.others):
        totals = each(table.others[heading], lambda cell: bool(_ALL_PLACES.fullmatch(text_of(cell))), bool)
        if totals.any() and not totals.all():
            names = quoted(list(map(text_of, table.others.loc[totals, heading].unique())))
            table.warn(f"skipped the rows of {heading} {names}, which look like totals; --where picks them")
            table = table.keep(~totals)
    return table


def lists_sales(table: Table) -> bool:
    """Whether the rows have order numbers or times of day."""
    times = {time_of_day(cell) for cell in table.cells["period"].unique()[:1000]} - {""}
    is_timed = len(times) > 2  # A summary may have one time, and another in summer.
    return is_timed or any(_SALE.fullmatch(key_of(heading)) for heading in table.others)


def kind_of(table: Table, rows: pd.DataFrame, calendar: Calendar, given: str | None) -> str:
    """Tell a log from a summary by its rows, and explain those that share a date and a product."""
    if given == "log":
        places = [heading for heading in filter(_is_place, table.others) if table.others[heading].nunique() > 1]
        _tell_added(table, places[:1])
        return given
    stamps = rows.assign(time=table.cells["period"], year=table.cells.get("year", 0))[["time", "year", "product"]]
    stamps = pd.Series(stamps.groupby(list(stamps), sort=False).ngroup(), rows.index)
    repeats = stamps.duplicated()
    if repeats.any() and not _split_by_place(table, rows, stamps):
        row = repeats.idxmax()
        if not given and pd.concat([rows, table.others], axis=1, keys=[0, 1]).duplicated().sum() == repeats.sum():
            original = (stamps == stamps[row]).idxmax() // len(table.blocks)
            remedy = "delete it, or pass --rows log if each row is one sale"
            table.refuse(repeats, "period", f"repeats row {original}; {remedy}")
        restarts = calendar.unit == "period" and calendar.origin + calendar.step * rows["time"].max() <= 53
        hint = "; if period numbers start again each year, add a year column" if restarts else ""
        if given or restarts or repeats.mean() < _MANY_REPEATS:
            table.report(repeats, "added {} to earlier rows of the same period and product" + hint)
        if not given and repeats.mean() >= _MANY_REPEATS and calendar.span[0] == 1:
            return kind_of(table, rows, calendar, "log")
    if not given and calendar.span[0] > 1:
        table.warn(f"its rows are {calendar.length} apart, which is a period; if nothing sold between, pass --rows log")
        return "summary"
    return given or ("log" if _lacks_its_zeros(rows) else "summary")


def check_one_product(table: Table, price: pd.Series) -> None:
    """A log without a product column adds up all its rows. Refuse that if some other column may name products."""
    for heading, labels in table.others.items():
        key = key_of(heading)
        if _is_place(heading) or _NO_PRODUCT.search(key) or not 1 < labels.nunique() <= len(labels) / 2:
            continue
        within = (price - price.groupby(labels).transform("mean")).var()
        by_chance = 1 - labels.nunique() / len(labels)  # the share of the variance that any such groups would leave
        sets_price = within < _OWN_PRICE * by_chance * price.var()
        if sets_price or _NAMES.search(key) or not are_numbers(list(labels.unique()[:50])):
            remedy = f"pass --product-column {heading!r}, or --ignore-column {heading!r} if all rows are one product"
            table.refuse(labels != labels.iloc[0], heading, f"may be another product than the rows above; {remedy}")
    table.warn("has no product column, so all its rows count as one product; else pass --product-column")


def idle_periods(sold: pd.DataFrame, rows_per_period: pd.Series) -> pd.DataFrame:
    """Where a log's lack of rows means no sales, as a mask like `sold`, which has every period and NaN for no row."""
    time = sold.index.to_numpy()[:, None]
    has_row = sold.notna().to_numpy()
    first = has_row.argmax(axis=0)
    last = len(sold) - 1 - has_row[::-1].argmax(axis=0)
    wait = (last - first) / np.maximum(has_row.sum(axis=0) - 1, 1)  # A product is on sale some time before it sells.
    counts = rows_per_period.reindex(sold.index, fill_value=0).to_numpy()[:, None]
    on_record = (counts > 0) | (np.median(counts) < _BUSY)
    return sold.isna() & (time - time[0] > first - wait) & on_record


def _is_place(heading: str) -> bool:
    return bool(_PLACE.search(key_of(heading)))


def _lacks_its_zeros(rows: pd.DataFrame) -> bool:
    """Whether no row says 0, while some product's rows keep skipping periods."""
    periods = rows[["product", "time"]].drop_duplicates().sort_values("time")
    skips = (periods.groupby("product")["time"].diff().dropna() > 1).groupby(periods["product"]).agg(["mean", "size"])
    return not (rows["quantity"] == 0).any() and ((skips["mean"] >= _SCATTERED) & (skips["size"] >= 6)).any()


def _split_by_place(table: Table, rows: pd.DataFrame, stamps: pd.Series) -> bool:
    """Whether one or two other columns, such as a store, tell the repeated rows apart. If so, say that they add up."""
    codes = pd.DataFrame({heading: pd.factorize(column)[0] for heading, column in table.others.items()}, rows.index)
    labels = [heading for heading in codes if 0 < codes[heading].max() < len(rows) / 6]
    labels = sorted(labels, key=lambda heading: (not _is_place(heading), codes[heading].max()))[:8]
    split, short = [], 0.0
    for columns in map(list, [*combinations(labels, 1), *combinations(labels, 2)]):
        groups = codes.groupby(columns).ngroup()
        if (stamps * (groups.max() + 1) + groups).duplicated().mean() < 0.01 * stamps.duplicated().mean():
            present = groups.groupby([rows["product"], stamps]).nunique()
            if present.div(groups.groupby(rows["product"]).nunique(), level="product").mean() >= _REGULAR:
                split, short = columns, (present < 0.9 * present.groupby("product").transform("max")).mean()
                break
    unplaced = [heading for heading in split if not _is_place(heading)]
    if "product" not in table and (unplaced or not split):
        hint = f"pass --product-column {unplaced[0]!r}" if unplaced else "name it with --product-column"
        problem = f"repeats, and there is no product column; {hint}, or --rows log to add the rows up"
        table.refuse(stamps.duplicated(), "period", problem)
    _tell_added(table, split, f", though {short:.0%} of the sums lack over a tenth of them" if short > 0.05 else "")
    return bool(split)


def _tell_added(table: Table, headings: list[str], remark: str = "") -> None:
    if headings:
        values = f"{len(table.others[headings].drop_duplicates()):,} values of {' and '.join(map(repr, headings))}"
        example = f"{headings[0]}={text_of(table.others[headings[0]].iloc[0])}"
        table.warn(f'added up the rows of {values}{remark}; to fit one, pass --where "{example}"')
