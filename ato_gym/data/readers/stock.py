"""Reading what is in stock, on order and owed to customers, from one file or several."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ato_gym._utils.errors import InputError, suggestion
from ato_gym._utils.files import PathLike
from ato_gym.data.readers import qualifiers
from ato_gym.data.readers.amounts import in_one_measure, read_amounts
from ato_gym.data.readers.cells import YES_NO, each, name_key
from ato_gym.data.readers.dates import coded_dates, plain, read_days
from ato_gym.data.readers.headings import key_of
from ato_gym.data.readers.periods import Calendar, periods_per_unit
from ato_gym.data.readers.stock_columns import NUMERIC, ORDER_NUMBER, ROLES, stock_tables
from ato_gym.data.readers.table import Layout, Table, naming_columns
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array

_BINS = re.compile(".*(bin|loc(ation)?|warehouse|wh|site|plant|store|shelf|slot|rack|aisle|zone|lot)(id|no|code|name)?")


class _Listing(NamedTuple):
    """The rows of one table whose item is in the instance."""

    table: Table
    rows: pd.DataFrame  # the item, and a column for each numeric role
    whole: Table  # with the other rows too

    @property
    def is_stranger(self) -> pd.Series:
        return ~self.whole.cells.index.to_series().isin(self.rows.index)

    def report(self) -> None:
        """Warn of the rows that were left out or added up."""
        self.whole.report(self.is_stranger, "skipped {}, whose item is not in the instance")
        for role in ("stock", "backlog"):
            repeats = self.rows.loc[self.rows[role] > 0, "item"].duplicated()
            self.table.report(repeats, "added {} to an earlier row of the same item; --where picks some")

    def having(self, role: str) -> set[str]:
        return set(self.rows.loc[self.rows[role] > 0, "item"])

    def total(self, values: pd.Series, role: str, names: Sequence[str], kind: str) -> Array:
        """The sum of `values` for each of the `names`, which are all the items of one `kind`."""
        items = self.rows["item"].map(name_key)
        keys = list(map(name_key, names))
        self.table.refuse((values > 0) & ~items.isin(keys), role, f"is given for an item that is no {kind}")
        return values.groupby(items).sum().reindex(keys, fill_value=0).to_numpy(float)


def read_stock(
    paths: Sequence[PathLike],
    instance: Instance,
    layout: Layout,
    calendar: Calendar,
    measures: Mapping[str, str],
    orders: Sequence[PathLike],
) -> dict[str, Array]:
    """The fields of a `State` that the files have columns for, added up over files and rows.

    calendar: of the periods from this one on, which lets orders be due on dates or in days.
    measures: those that the instance counts its components in, where they are known.
    orders: more files, whose quantities are open orders.
    """
    listings = []
    for table in stock_tables(paths, orders, instance.components, layout):
        with naming_columns(table.headings):
            listings.append(_listing(table, instance, measures))
    _check_all_counted(listings, instance.components)
    _check_counted_once(listings)
    state: dict[str, Array] = {}
    for listing in listings:
        with naming_columns(listing.table.headings):
            for field, values in _fields(listing, instance, calendar).items():
                state[field] = state.get(field, 0) + values
    for listing in listings:
        listing.report()
    if "down" in state:
        state["supplier_up"] = (state.pop("down") == 0).astype(float)
    return state


def _listing(whole: Table, instance: Instance, measures: Mapping[str, str]) -> _Listing:
    names = {name_key(name): name for name in instance.products + instance.components}
    items = whole.names("item").map(name_key).map(names)
    known = items.notna()
    table = whole.keep(known)
    items = items[known].astype(object)
    rows = read_amounts(table, NUMERIC, ["wait", "age"], counts=NUMERIC).reindex(columns=NUMERIC)
    bins = [heading for heading in table.others if _BINS.fullmatch(key_of(heading))]
    numbers = [heading for heading in table.others if ORDER_NUMBER.fullmatch(key_of(heading))]
    qualifiers.check_open(table, rows["on_order"] > 0)
    qualifiers.check_list(replace(table, others=table.others.drop(columns=bins + numbers)))
    rows, base = in_one_measure(table, rows, items, measures)
    table.report((base != "piece") & ~items.isin(measures), "the units in {} are taken to be the instance's")
    for role in ("stock", "on_order", "age", "backlog"):
        table.refuse(rows[role] < 0, role, "is negative; give 0 or more, and what customers are owed as backlog")
    if "on_order" in table and "stock" not in table:
        table.report(rows["on_order"].isna(), "skipped {}, with no quantity")
    rows["item"] = items
    _check_rows_add_up(table, rows[rows["stock"] > 0], "stock", bins)
    _check_rows_add_up(table, rows[rows["backlog"] > 0], "backlog", bins if "stock" in table else bins + numbers)
    return _Listing(table, rows, whole)


def _check_rows_add_up(table: Table, rows: pd.DataFrame, role: str, bins: list[str]) -> None:
    """An item's rows add up, unless they may be one figure said again, or counts from different days."""
    others = table.others.loc[rows.index]
    in_same_bin = others[bins].assign(item=rows["item"]).duplicated()
    same_figure = rows[["item", role]].duplicated()
    remedy = "give its total in one row only, or tell the rows apart in a column 'bin'"
    table.refuse(in_same_bin & (same_figure | ("on_order" in table)), role, f"is the item's second figure; {remedy}")
    for heading in (heading for heading in others if re.search("date|asof|week|month|period", key_of(heading))):
        differs = others[heading] != others[heading].groupby(rows["item"]).transform("first")
        remedy = f'pick one with --where "{heading}=VALUE", or add up with --ignore-column "{heading}"'
        table.refuse(in_same_bin & differs, heading, f"may be another count of the same item; {remedy}")


def _check_all_counted(listings: Sequence[_Listing], components: Sequence[str]) -> None:
    listings = [listing for listing in listings if "stock" in listing.table]
    counted = {item for _, rows, _ in listings for item in rows.loc[rows["stock"].notna(), "item"]}
    if listings and (missing := [name for name in components if name not in counted]):
        sources = " and ".join(listing.table.source for listing in listings)
        strangers = sorted(name for listing in listings for name in listing.whole.names("item")[listing.is_stranger])
        hint = suggestion(missing[0], strangers, "give it, as 0 if there is none")
        raise InputError(f"{sources} has no stock for the component {missing[0]!r}; {hint}")


def _check_counted_once(listings: Sequence[_Listing]) -> None:
    """Two lists of one kind add up. But a list of stock may carry the total of a list of orders, and the reverse."""
    for one, other in combinations(listings, 2):
        kinds = [[role for role in ("stock", "on_order", "backlog") if role in table] for table, *_ in (one, other)]
        for role in kinds[0]:
            if not (shared := one.having(role) & other.having(role)):
                continue
            both = f"both {one.table.source} and {other.table.source} give {one.table.headings[role]!r}"
            if kinds[0] != kinds[1]:
                raise InputError(f"{both} for {min(shared)!r}; set one column aside with --ignore-column, or remove it")
            warnings.warn(f"{both} for {min(shared)!r}, and they are added up", stacklevel=2)


def _fields(listing: _Listing, instance: Instance, calendar: Calendar) -> dict[str, Array]:
    table, rows, _ = listing
    fields = {}
    if "stock" in table:
        fields["inventory"] = listing.total(rows["stock"], "stock", instance.components, "component")
    if "backlog" in table:
        fields["backlog"] = listing.total(rows["backlog"], "backlog", instance.products, "product")
    if "on_order" in table:
        listing.total(rows["on_order"], "on_order", instance.components, "component")
        fields["pipeline"] = _pipeline(table, rows[rows["on_order"] > 0], instance, calendar)
    for role in (role for role in ("down", "up") if role in table):
        marks = table.texts(role).str.casefold().map(YES_NO | {"": float(role == "up")})
        table.refuse(marks.isna(), role, "is no yes or no")
        is_down = marks == (role == "down")
        if instance.failure is None:
            table.refuse(is_down, role, "cannot be, as the instance has no disruptions")
        else:
            fields["down"] = listing.total(is_down, role, instance.components, "component")
    return fields


def _pipeline(table: Table, orders: pd.DataFrame, instance: Instance, calendar: Calendar) -> Array:
    """An order's row is the wait for it or, from its age, the longest that the wait can be."""
    component = orders["item"].map({name: i for i, name in enumerate(instance.components)}).to_numpy(int)
    lead_time = pd.Series(instance.lead_time[component], orders.index)
    is_random = pd.Series(instance.lead_time_spread[component] > 0, orders.index)
    table.refuse(lead_time == 0, "on_order", "is for a component with no lead time; count it as on hand")

    wait = np.ceil(_periods(table, orders, "wait", "due", calendar) - 1e-9).mask(is_random)
    if (wait.isna() & (lead_time > 1)).any():
        age = np.floor(_periods(table, orders, "age", "ordered", calendar) + 1e-9)
        wait = wait.fillna(lead_time - age.clip(lower=1))
    unknown = wait.isna() & (lead_time > 1)
    remedy = "add 'age' or 'order date'"
    table.refuse(unknown & is_random, "on_order", f"has a random lead time, so its age counts; {remedy}")
    table.refuse(unknown, "on_order", "has no time of arrival; add 'arrives in', 'due', 'age' or 'order date'")
    table.report(wait < 0, "the order in {} is overdue, and counts as arriving now")
    table.report(wait >= lead_time, "the order in {} is due after the lead time, and counts as the latest possible")

    pipeline = np.zeros_like(instance.initial_pipeline)
    places = wait.fillna(0).clip(0, lead_time - 1).to_numpy(int)
    np.add.at(pipeline, (places, component), orders["on_order"].to_numpy(float))
    return pipeline


def _periods(table: Table, orders: pd.DataFrame, count: str, date: str, calendar: Calendar) -> pd.Series:
    """The orders' waits or ages, from the column `count` of periods or days, or else from the column `date`."""
    if count in table:
        return orders[count] * periods_per_unit(table, count, calendar)[orders.index]
    if date not in table:
        return orders[count]
    texts = each(table.cells[date], plain)[orders.index]
    texts = texts[texts != ""]
    if texts.empty:
        return orders[count]
    if calendar.unit == "period":
        remedy = f"give '{ROLES[count].split(',')[0]}' in periods"
        raise InputError(f"{table.source} has {date} dates, but the instance has no dates; {remedy}")
    serial = coded_dates(texts.astype(int), False) if texts.str.fullmatch(r"\d{1,9}").all() else None
    days = read_days(table, date, texts if serial is None else serial)
    found = days.map(calendar.first_from) if date == "due" else 1 - (days + 1).map(calendar.first_from)
    return found.reindex(orders.index)
