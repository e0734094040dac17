"""The columns of the files that say what is in stock and on order, and which of the two a bare quantity is."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import PathLike
from ato_gym.data.readers import qualifiers
from ato_gym.data.readers.amounts import are_numbers
from ato_gym.data.readers.cells import as_list
from ato_gym.data.readers.finding import headings_in, picked, read_table
from ato_gym.data.readers.headings import Schema, holds_any, key_of, places_of
from ato_gym.data.readers.parts_columns import COMPONENT_NAMES, ON_HAND_NAMES
from ato_gym.data.readers.sales_columns import PRODUCT_NAMES
from ato_gym.data.readers.table import Layout, Table, naming_columns

ROLES = {
    "item": f"item, name, {COMPONENT_NAMES}, {PRODUCT_NAMES}",
    "stock": ON_HAND_NAMES,
    "on_order": "on order, (qty|quantity|units)? (on order|in transit|incoming) (qty|quantity)?, open orders?",
    "open": "open quantity, (qty|quantity|units)? (open|outstanding|remaining) (qty|quantity|units)?",
    "quantity": "quantity, qty, units, count, (order(ed)?|po) (qty|quantity), (qty|quantity|units) ordered",
    "wait": "arrives in, (due|arriving|arrival) in",
    "due": "due, due date, eta, (expected)? (arrival|delivery|receipt) (date)?, expected (date)?, promised? date",
    "backlog": "backlog, (qty|quantity|units)? back ?order(s|ed)? (qty|quantity)?",
    "age": "age, order age, ordered ago, periods ago",
    "ordered": "(order|po) date, (date)? (ordered|placed) (on)?",
    "down": "supplier (is)? down, down, disrupted",
    "up": "supplier (is)? up",
} | {role: qualifiers.ROLES[role] for role in ("unit", "time_unit")}
NUMERIC = ("stock", "on_order", "wait", "age", "backlog")
ORDER_NUMBER = re.compile("(po|(purchase)?order)(id|no|nr|num|number)?")
_TIMING = ("wait", "due", "age", "ordered")


def stock_tables(
    paths: Sequence[PathLike], orders: Sequence[PathLike], components: Sequence[str], layout: Layout
) -> list[Table]:
    """A table for each file or named sheet. In those of `orders`, a bare quantity is on order."""
    tests = {"item": holds_any(components), **dict.fromkeys([*NUMERIC, "open", "quantity"], are_numbers)}
    required = [["item"], ["stock", "on_order", "open", "quantity", "backlog"]]
    schema = Schema(ROLES, required, tests, qualifiers.UNMISTAKABLE)
    tables = []
    for path, own in _layouts([*paths, *orders], layout):
        table = read_table(path, schema, own)
        with naming_columns(table.headings):
            tables.append(_with_orders_settled(picked(table), path in orders))
    giving_stock = [table for table in tables if "stock" in table or "quantity" in table]
    for table in giving_stock:
        if "quantity" in table and len(giving_stock) > 1:
            remedy = "head it 'on hand' if it is stock, or pass the file as --orders"
            raise InputError(f"{table.source}: {table.headings['quantity']!r} may be stock or open orders; {remedy}")
    return [table.recast("quantity", "stock") if "quantity" in table else table for table in tables]


def _layouts(paths: Sequence[PathLike], layout: Layout) -> list[tuple[PathLike, Layout]]:
    """Each file or named sheet, with the user's choices for the columns that it has."""
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("a file of stock or orders is named twice; keep one")
    workbooks = [path for path in paths if Path(path).suffix.lower().startswith(".xls")] or paths
    sheets: list[str | None] = [*dict.fromkeys(as_list(layout.sheet))] if layout.sheet else [None]
    sources = [(path, sheet) for path in paths for sheet in (sheets if path in workbooks else [None])]
    headings = [headings_in(path, sheet, layout.encoding) for path, sheet in sources]

    def concerns(name: str, own: list[str]) -> bool:
        """A column that no file has concerns all, so that it is reported as missing."""
        return bool(places_of(name, own)) or not any(places_of(name, others) for others in headings)

    layouts = []
    for (path, sheet), own in zip(sources, headings, strict=True):
        columns = {role: name for role, name in layout.columns.items() if concerns(name, own)}
        where = {name: values for name, values in layout.where.items() if concerns(name.removesuffix("!"), own)}
        layouts.append((path, replace(layout, sheet=sheet, columns=columns, where=where)))
    return layouts


def _with_orders_settled(table: Table, holds_orders: bool) -> Table:
    """The table with its open orders under "on_order". A "quantity" that is left can only be stock."""
    if "open" in table:  # What is still open of an order counts, not its whole quantity.
        table = table.recast("open", None if "on_order" in table else "on_order")
        if "quantity" in table:
            table = table.without("quantity")
    if "quantity" not in table:
        return table
    if "stock" in table or (holds_orders and "on_order" in table):
        return table.recast("quantity", None)
    keys = [key_of(heading) for heading in table.others]
    is_ordered = bool(re.search("order|^po", key_of(table.headings["quantity"])))
    if not holds_orders and any(re.search("customer|salesorder", key) for key in keys):
        remedy = f'pass --column "backlog={table.headings["quantity"]}" if they are owed now, or else --orders FILE'
        raise InputError(f"{table.source} may list customers' orders; {remedy}")
    if "on_order" in table:
        return table.recast("quantity", None) if is_ordered else table
    lists_orders = any(role in table for role in _TIMING) or any(map(ORDER_NUMBER.fullmatch, keys))
    return table.recast("quantity", "on_order") if holds_orders or is_ordered or lists_orders else table
