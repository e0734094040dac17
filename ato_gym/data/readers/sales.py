"""Reading a sales history into a record per period and product."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ato_gym._utils.errors import InputError, one_of, suggestion, whole_number
from ato_gym._utils.files import PathLike
from ato_gym._utils.text import quoted
from ato_gym.data.readers.amounts import DECIMALS, currency_of
from ato_gym.data.readers.cells import name_key, text_of
from ato_gym.data.readers.dates import DATE_ORDERS
from ato_gym.data.readers.history import History, Reading
from ato_gym.data.readers.logs import KINDS, check_one_product, idle_periods, kind_of, lists_sales, without_totals
from ato_gym.data.readers.periods import UNITS, Calendar, read_periods
from ato_gym.data.readers.qualifiers import check_marks
from ato_gym.data.readers.sales_columns import is_priced, read_values, sales_table
from ato_gym.data.readers.table import Layout, Table, naming_columns
from ato_gym.data.readers.units import read_unit
from ato_gym.instances.schema import MAX_PRODUCTS

LEAST_PERIODS = 12


def read_sales(
    path: PathLike,
    layout: Layout,
    per: str | None = None,
    only: Sequence[str] = (),
    *,
    top: int | None = None,
    until: object = None,
    least: int = LEAST_PERIODS,
) -> tuple[History, Calendar, dict[str, str]]:
    """The history, its calendar, and the heading of each column that was used.

    only, top: the products to keep, by name, or how many of those with the most revenue.
    until: the last period to keep.
    least: a product with sales in fewer periods is left out.
    """
    _check_options(layout, per, top)
    table = sales_table(path, layout)
    with naming_columns(table.headings):
        whole = without_totals(table)
        undated = whole.texts("period") == ""
        table = whole if undated.all() else whole.keep(~undated)
        kind = layout.rows or ("log" if layout.one_per_row or lists_sales(table) else None)
        time, calendar = read_periods(table, per, kind == "log")
        last = int(time.max()) if until is None else min(calendar.time_of(until), int(time.max()))
        if last < 0:
            raise InputError(f"--until {until} is before the first period, {calendar.label(0)}")
        table = table.keep(~(time > last))

        lone = only[0] if len(only) == 1 and not least else "product"
        written = whole.texts("product") if "product" in table else pd.Series(lone, whole.cells.index, object)
        names = table.unified(written, tell=())
        chosen = _chosen(table, names, time, only, top, least)
        table.unified(written, tell=chosen)
        whole.report(names == "", "skipped {}, with no product")
        whole.report(undated & names.isin(chosen), "skipped {}, with no period")

        rows, table = read_values(replace(table, watched=names[table.cells.index].isin(chosen)), names)
        check_marks(table, rows["quantity"] > 0)
        _check_rate(table, calendar, per)
        rows = rows.assign(time=time, product=names)
        table.report(rows["time"].isna(), f"skipped {{}}, with dates in an incomplete first or last {per}")
        named = rows["time"].notna() & (rows["product"] != "")
        kind = kind_of(table.keep(named), rows[named], calendar, kind)
        if kind == "log" and "product" not in table:
            check_one_product(table, rows["price"])
        history = _history(table, rows[named], chosen, last if kind == "log" else None, least)
        currency = currency_of(table, ["price", "revenue", "cost"])
    later = 0 if until is None else int(time.max() - history.time[-1])
    reading = Reading(kind, currency, tuple(table.others), later, is_priced(table))
    return replace(history, reading=reading), calendar, table.headings


def _check_options(layout: Layout, per: str | None, top: int | None) -> None:
    choices = [("per", per, UNITS), ("date order", layout.date_order, DATE_ORDERS), ("rows", layout.rows, KINDS)]
    for name, value, allowed in [*choices, ("decimal", layout.decimal, tuple(DECIMALS))]:
        if value is not None:
            one_of(name, value, allowed)
    if top is not None:
        whole_number("top", top, 1, MAX_PRODUCTS)


def _check_rate(table: Table, calendar: Calendar, per: str | None) -> None:
    for role in ("quantity", "revenue"):
        time = read_unit(table.units.get(role, "")).time
        if role in table and not per and abs(calendar.periods_in(time) - 1) > 0:
            raise InputError(
                f"{table.source}: {table.headings[role]!r} is per {time}, but a period is {calendar.length}; give what "
                "each period sold in all"
            )


def _chosen(
    table: Table, names: pd.Series, time: pd.Series, only: Sequence[str], top: int | None, least: int
) -> list[str]:
    known = {name_key(name): name for name in names.unique() if name}
    for name in only:
        if name_key(text_of(name)) not in known:
            hint = suggestion(name, known.values())
            hint = hint if len(hint) < 400 else f"its products include {quoted(list(known.values()))}"
            raise InputError(f"{table.source} has no product {name!r}; {hint}")
    chosen = [known[name_key(text_of(name))] for name in only] or list(known.values())
    if top is None and len(chosen) <= MAX_PRODUCTS:
        return chosen
    with warnings.catch_warnings(action="ignore"):
        rows = read_values(table.lenient(), names)[0].assign(time=time, product=names)
    rows = rows[rows["product"].isin(chosen) & (rows["price"] > 0)]
    selling = rows[rows["quantity"] > 0].groupby("product")["time"].nunique()
    revenue = (rows["price"] * rows["quantity"]).groupby(rows["product"]).sum()[selling.index[selling >= least]]
    if top is None and len(revenue) > MAX_PRODUCTS:
        remedy = f"choose up to {MAX_PRODUCTS:,} with --top N or --only NAME ..."
        raise InputError(f"{table.source} has {len(revenue):,} products; {remedy}")
    return list(revenue.nlargest(top).index) if top and len(revenue) else chosen


def _usable(table: Table, rows: pd.DataFrame) -> pd.Series:
    """Which rows can be added up. The others are counted aloud."""
    price = "price" if "price" in table else "revenue"
    table.refuse(rows["cost"] < 0, "cost", "is a negative cost; correct it, or leave the cell empty")
    sold = rows["quantity"].notna() & (rows["quantity"] != 0)
    faults = {"no quantity": rows["quantity"].isna(), f"no {price}": sold & rows["price"].isna()}
    faults[f"a {price} of 0 or less"] = sold & (rows["price"] <= 0)
    for why, bad in faults.items():
        table.report(bad, f"skipped {{}}, with {why}")
    return ~pd.DataFrame(faults).any(axis=1)


def _history(table: Table, every: pd.DataFrame, chosen: Sequence[str], log_end: int | None, least: int) -> History:
    """log_end: for a log, its last period."""
    mine = every[every["product"].isin(chosen)]
    rows = mine[_usable(table, mine)]
    sums = rows[["time", "product", "quantity", "stockout"]].copy()
    for name in ("price", "cost"):  # Averages over a period's rows, weighted by quantity.
        weight = rows["quantity"].clip(lower=1e-12).where(rows[name] > 0)
        sums[name], sums[f"{name} weight"] = rows[name] * weight, weight
    returned = (sums.groupby(["time", "product"])["quantity"].transform("sum") < 0) & (rows["quantity"] < 0)
    sums = sums.groupby(["time", "product"]).sum(min_count=1)
    count = int((sums["quantity"] < 0).sum())
    table.report(returned, f"took the sales as 0 in {count:,} period{'s' * (count > 1)} of net returns ({{}})")
    kept = _selling(table, sums, chosen, least)
    wide = sums[sums.index.isin(kept, "product")].unstack("product")
    if log_end is not None:
        wide = wide.reindex(range(log_end + 1))
    sold = wide["quantity"][kept].clip(lower=0)
    has_rows = pd.crosstab(mine["time"], mine["product"]).reindex(index=sold.index, columns=kept, fill_value=0) > 0
    if log_end is not None:
        sold = sold.mask(idle := idle_periods(sold, every["time"].value_counts()) & ~has_rows, 0.0)
        if count := int(idle.to_numpy().sum()):
            table.warn(f"taken for a log, so {count:,} missing records count as no sales; else pass --rows summary")
    elif count := int((~has_rows & has_rows.cummax() & has_rows[::-1].cummax()).to_numpy().sum()):
        table.warn(f"taken for a summary, so {count:,} missing records are left out; if nothing sold, pass --rows log")
    price, cost = ((wide[name] / wide[f"{name} weight"])[kept] for name in ("price", "cost"))
    recorded = sold.notna().any(axis=1)
    price, quantity, cost = (frame[recorded].to_numpy(float) for frame in (price.ffill().bfill(), sold, cost))
    sold_out = wide["stockout"][kept][recorded].to_numpy(float) > 0
    censored = sold_out & ~np.isnan(quantity)
    return History(tuple(kept), sold.index[recorded].to_numpy(int), price, quantity, cost, censored)


def _selling(table: Table, sums: pd.DataFrame, chosen: Sequence[str], least: int) -> list[str]:
    """The products that sold in enough periods, in alphabetical order."""
    selling = (sums["quantity"] > 0).groupby("product").sum().reindex(list(dict.fromkeys(chosen)), fill_value=0)
    kept = sorted(selling.index[selling >= max(least, 1)], key=lambda name: (name.casefold(), name))
    if not kept:
        most = max(selling, default=0)
        raise InputError(f"{table.source}: a fit needs {least} periods with sales, and no product has over {most}")
    if rare := [name for name in selling.index if name not in kept]:
        table.warn(f"left out {quoted(rare)}, with sales in under {max(least, 1)} periods")
    return kept
