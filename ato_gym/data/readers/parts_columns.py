"""The columns of a parts list, and their values in periods or per period."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from ato_gym._utils.files import PathLike
from ato_gym.data.readers import qualifiers
from ato_gym.data.readers.amounts import are_numbers, read_amounts, units_of
from ato_gym.data.readers.cells import each, text_of
from ato_gym.data.readers.finding import LABELS, picked, read_table
from ato_gym.data.readers.headings import Schema, holds_any, key_of
from ato_gym.data.readers.periods import Calendar, periods_per_unit
from ato_gym.data.readers.sales_columns import PRODUCT_NAMES
from ato_gym.data.readers.table import Layout, Table
from ato_gym.instances.supply_schema import MAX_LEAD_TIME

_ID = "(name|id|code|no|nr|num|number|sku)"
COMPONENT_NAMES = "component, component name, component id, part, part name, part number, part no, material, child, "
COMPONENT_NAMES += f"(component|child|part|material) (item|part)? {_ID}?, ingredient"
ON_HAND_NAMES = "on hand, inventory, stock, in stock, stock on hand, qoh, "
ON_HAND_NAMES += "(current|opening|closing)? (qty|quantity|units|inventory)? (on hand|in stock|stock|inventory) "
ON_HAND_NAMES += "(qty|quantity|level)?"
ROLES = {
    "product": f"product, parent (item|part|product|assembly)? {_ID}?, {PRODUCT_NAMES}, finished good, assembly {_ID}",
    "component": COMPONENT_NAMES,
    "level": "level, (bom|indent|explosion) level, lvl",
    "quantity": "quantity, qty, quantity per, qty per, quantity per unit, qty per unit, units, usage, amount, count, "
    "(component|bom)? (qty|quantity) (required|needed|used|per (assembly|assy|parent|product))?",
    "batch": "(base|output) (qty|quantity)",
    "cost": "unit cost, cost, component cost, part cost, cost per unit, procurement, procurement cost, purchase price, "
    "(std|standard|purchase|material) (unit)? cost, cost price",
    "holding": "holding cost, holding, carrying cost, storage cost, (inventory)? (holding|carrying) (cost)? (rate)?",
    "lead_time": "lead time, (supplier|vendor|purchase|procurement|avg|average) lead time, lead, lt, delivery time",
    "capacity": "capacity, order limit, max order, (supplier|supply) capacity, max(imum)? order (qty|quantity)?",
    "minimum_order": "minimum order, moq, min(imum)? (order|purchase|buy) (qty|quantity|size)?, min(imum)? lot size",
    "order_multiple": "order multiple, (order|purchase|buy)? (qty|quantity)? (multiples?|increment), rounding value",
    "inventory": ON_HAND_NAMES,
    "assembly": "assembly cost, assembly, labour cost, labor cost",
    "shortage": "shortage cost, shortage, backlog cost, backorder cost, stockout cost",
    "fill_rate": "fill rate, (target)? (fill rate|service level) (target|goal)?",
} | qualifiers.ROLES
_NUMBERING = re.compile("(item|line|pos(ition)?|seq(uence)?|wbs|outline)?(id|no|nr|num|number)?")  # a row's heading
PER_COMPONENT = ("cost", "holding", "lead_time", "capacity", "minimum_order", "order_multiple", "inventory")
PER_PRODUCT = ("assembly", "shortage", "fill_rate")
_NUMERIC = ("quantity", "batch", *PER_COMPONENT, *PER_PRODUCT)
_COUNTS = ("quantity", "batch", "lead_time", "capacity", "minimum_order", "order_multiple", "inventory", "fill_rate")
_RATES = ("holding", "capacity", "shortage")


def parts_table(path: PathLike, products: Sequence[str], layout: Layout) -> Table:
    has_products = holds_any(products)
    required = [["product", "level", "component"], ["component", "level", *PER_COMPONENT, *PER_PRODUCT]]
    tests = {"product": has_products, **dict.fromkeys(_NUMERIC, are_numbers)}
    labels = {"product": lambda heading: has_products([heading])}
    schema = Schema(ROLES, required, tests, qualifiers.UNMISTAKABLE, ["quantity"], labels, flags="--bom-")
    table = read_table(path, schema, layout)
    if "product" in table and "component" in table and "product" not in layout.columns:
        names = table.texts("product")
        is_count = list(names) == list(map(str, range(1, len(names) + 1)))
        if not has_products(list(names)) and (is_count or _is_outline(names)):
            table = table.recast("product", None)  # An "item number" only numbers the rows.
    if "per" in table and "cost" not in table:
        table = table.recast("per", None)
    table = table if "level" in table else _with_levels(table)
    if "level" in table and "component" not in table:  # Its one column of names has the parts too.
        table = table.recast("product", "component")
    if "product" not in table and has_products(list(table.sheet_titles())):
        table = table.with_column("product", table.sheet_titles(), "the sheets")
    if "product" in table and "component" in table and "level" not in table:  # It may be named in its first row only.
        table = table.filled_down("product")
    if table.headings.get("product") == LABELS:  # A matrix has a cell for every pair, used or not.
        table = table.keep(~table.texts("quantity").isin(["", "0", "-"]))
    return picked(table)


def _with_levels(table: Table) -> Table:
    """The table with the levels that its rows' numbers show, or else the indents of its names."""
    for heading in filter(lambda heading: _NUMBERING.fullmatch(key_of(heading)), table.others):
        if _is_outline(numbers := each(table.others[heading], text_of)):
            return table.with_column("level", numbers.str.replace("-", "."), heading)
    names = table.cells.get("component", pd.Series()).astype(str)
    indents = names.str.len() - names.str.lstrip(" .\xa0").str.len()
    indents = (indents - indents.min())[names != ""]
    step = np.gcd.reduce(indents.to_numpy(int))
    if step < 2 or len(indents) < len(names) or indents.iloc[0] or indents.diff().max() > step:
        return table
    table.report(indents > 0, "the indents in {} are taken for levels; remove them if they are none")
    table = table.with_column("component", names.str.lstrip(" .\xa0"))
    return table.with_column("level", indents / step + 1, "the indents")


def _is_outline(texts: pd.Series) -> bool:
    """Whether the cells are such as 1, 2, 2.1, 2.2, 3."""
    paths = [re.split("[.-]", text) for text in texts if text]
    is_nested = all(path[:-1] == above[: len(path) - 1] for above, path in pairwise([[], *paths]))
    return is_nested and any(len(path) > 1 for path in paths) and all("".join(path).isdigit() for path in paths)


def read_numbers(table: Table, calendar: Calendar) -> pd.DataFrame:
    """A column per numeric role. A holding cost that is a percentage goes to "holding_share"."""
    rows = read_amounts(table, _NUMERIC, ("lead_time", *_RATES), ["holding", "fill_rate"], _COUNTS)
    rows = rows.reindex(columns=[*_NUMERIC, "holding_share"])
    for role in _NUMERIC:
        table.refuse(rows[role] < 0, role, "is negative; give 0 or more")
    for role in (role for role in _RATES if role in table):
        rows[role] /= periods_per_unit(table, role, calendar)
    if "holding" in table:
        units, given = units_of(table, "holding"), rows["holding"].notna()
        percent, timed = units["percent"], units["time"] != ""
        vague = (percent & ~timed) | (~percent & ("rate" in table.headings["holding"].casefold()))
        advice = "is a rate without its units; head the column as in 'holding cost (% per year)'"
        table.refuse(given & vague, "holding", advice)
        rows["holding_share"] = rows["holding"].where(percent) / 100
    if "fill_rate" in table:
        is_percent = units_of(table, "fill_rate")["percent"] | (rows["fill_rate"] > 1)
        rows["fill_rate"] = rows["fill_rate"].mask(is_percent, rows["fill_rate"] / 100)
        table.refuse(rows["fill_rate"] > 1, "fill_rate", "is no fill rate; give a share, as in 0.95 or 95%")
    if "lead_time" in table:
        rows["lead_time"] = _whole_periods(table, rows["lead_time"], calendar)
    return rows


def _whole_periods(table: Table, lead_time: pd.Series, calendar: Calendar) -> pd.Series:
    exact = lead_time * periods_per_unit(table, "lead_time", calendar)
    whole = np.ceil(exact - 0.02 * exact.clip(upper=3))  # The slack makes 31 days one month.
    bare = units_of(table, "lead_time")["time"].isin(["", "period"])
    remedy = "if it is in days, say so in the heading"
    advice = f"is not a whole number of periods from 0 to {MAX_LEAD_TIME}; {remedy}"
    table.refuse((bare & (exact % 1 > 0)) | (whole > MAX_LEAD_TIME), "lead_time", advice)
    table.report(whole - exact > 0.05, f"rounded the lead time in {{}} up to periods of {calendar.length}")
    if not table.units["lead_time"] and calendar.periods_in("day") < 1:
        table.report(bare & (exact >= 7), f"the lead time in {{}} is taken as periods of {calendar.length}; {remedy}")
    return whole
