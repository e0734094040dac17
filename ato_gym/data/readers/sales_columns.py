"""The columns of a sales file, and their values row by row."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import PathLike
from ato_gym.data.readers import qualifiers
from ato_gym.data.readers.amounts import are_numbers, currency_of, in_one_measure, read_amounts, units_of
from ato_gym.data.readers.cells import YES_NO, Cell, each, text_of
from ato_gym.data.readers.finding import LABELS, picked, read_table
from ato_gym.data.readers.headings import Schema, key_of, role_of
from ato_gym.data.readers.periods import are_dates, are_periods, is_period
from ato_gym.data.readers.table import Layout, Table

PRODUCT_NAMES = (
    "product, product name, item, item name, sku, product id, product code, item id, item code, item no, item number, "
    "article, model, upc, ean, (sku|stock|article|model|product) (id|code|no|nr|nbr|num|number|name), item nbr, "
    "(product|item)? desc(ription)?, produkt, artikel, produit, producto, 商品(名称|名)?, 产品(名称)?, 单品(名称|编码)"
)
_IN_STOCK = "in stock|(on shelf)? availab(le|ility)"
_OWN_ROLES = {
    "period": "period, date, week start, week starting, week beginning, week commencing, week of, week end, "
    "week ending, order date, sales date, sale date, invoice date, transaction date, "
    "(week (start|end)(ing)?|calendar|trans|txn|purchase|posting|billing|business|report) date, "
    "(order|sales?|invoice|transaction|purchase)? (timestamp|date time), year week, "
    "week, week no, week number, wk, (calendar|fiscal|iso|sales)? week (id|num|nr)?, year month, month, month id, "
    "month year, quarter, day, time, datum, woche, semaine, fecha, (销售)?日期",
    "product": PRODUCT_NAMES,
    "price": "price, unit price, price per unit, selling price, sale price, sales price, sell price, net price, "
    "average price, avg price, retail price, price each, asp, "
    "(avg|average|net|actual)? (unit|item|product)? (selling|sales?|checkout|shelf)? price (paid)?, "
    "(einzel)?preis, prix, precio, (销售)?(单价|价格)",
    "quantity": "quantity, units, units sold, quantity sold, qty, qty sold, unit sales, sales units, sales quantity, "
    "sales qty, sales volume, volume, sold, demand, "
    "(total|net|order|sold|transaction|item)? (quantity|qty|units|volume) (sold|ordered|shipped)?, "
    "(items|number|pieces) sold, menge, quantité, cantidad, (销售)?数量, 销量, sales",
    "cost": "unit cost, cost per unit, cost price, cost each, purchase price, wholesale price, cost, (单位)?成本",
    "revenue": "revenue, turnover, sales value, sales amount, net sales, umsatz, total (revenue|sales), (销售)?金额, "
    "销售额, sales, line (total|amount), total amount, amount, total",
    "stockout": f"(is)? (out of stock|stock ?outs?|oos|sold out) (flag|days)?, days out of stock, 缺货, {_IN_STOCK}",
    "year": "year, year id, jahr",
}
ROLES = _OWN_ROLES | {role: qualifiers.ROLES[role] for role in ("per", "unit", "currency")} | {"figure": "figure"}
_AMOUNTS = ("price", "quantity", "cost", "revenue")


def _name_figures(cells: Sequence[Cell]) -> bool:
    """Whether a column says of each row that it holds prices, or quantities, and so on."""
    roles = {role_of(text_of(cell), ROLES) for cell in set(cells)} if len(set(cells)) < 6 else set()
    return len(roles) > 1 and roles <= {*_AMOUNTS, "stockout"}


_SCHEMA = Schema(
    ROLES,
    required=[["period"], ["quantity", "revenue"]],
    tests={"period": are_periods, "stockout": lambda _: True, **dict.fromkeys(_AMOUNTS, are_numbers)},
    unmistakable={"period": are_dates, "figure": _name_figures, **qualifiers.UNMISTAKABLE},
    wide=(*_AMOUNTS, "stockout"),
    labels={"product": lambda _: False, "period": is_period},
    flagged=set(_OWN_ROLES) - {"year"},
    preferred=("price", "revenue", "figure"),
    hints={"quantity": "; if each row is one unit sold, pass --one-per-row"},
)
_WITHOUT_QUANTITIES = replace(_SCHEMA, required=[["period"], ["product", "price", "revenue"]])


def sales_table(path: PathLike, layout: Layout) -> Table:
    table = read_table(path, _WITHOUT_QUANTITIES if layout.one_per_row else _SCHEMA, layout)
    if layout.one_per_row:
        if "quantity" in table:
            raise InputError(
                f"{table.source} has quantities in {table.headings['quantity']!r}; leave out --one-per-row"
            )
        table = table.with_column("quantity", pd.Series(1.0, table.cells.index, object), "one per row")
    for role in (role for role in ("period", "product") if role in table):  # A pivot table names each only once.
        is_empty, filled = table.texts(role) == "", table.filled_down(role)
        if is_empty.mean() > 1 / 3 and not filled.cells.filter(["period", "product", "year"]).duplicated().any():
            table.report(is_empty, f"the empty {role} in {{}} is taken to be the one above")
            table = filled
    table = picked(table)
    if "figure" in table:
        table = _with_a_column_per_figure(table)
    if table.headings["period"] == LABELS and "quantity" in table:  # There an empty cell is like a missing row.
        table = table.keep(table.texts("quantity") != "")
    return table


def _with_a_column_per_figure(table: Table) -> Table:
    """From a table with one column of numbers, in which a row has a price or a quantity as its "figure" says."""
    numbers, figures = "quantity" if "quantity" in table else "revenue", table.texts("figure")
    roles = each(figures, lambda figure: role_of(figure, ROLES))
    table.refuse(~roles.isin(_SCHEMA.wide), "figure", "is no figure such as price or quantity")
    places = [column for _, column in table.others.items() if not are_numbers(list(column.unique()[:50]))]
    labels = [table.cells[role] for role in ("period", "product", "year") if role in table] + places
    records = figures.groupby([label.replace("", None).ffill() for label in labels], dropna=False).ngroup()
    table.refuse(pd.concat([records, roles], axis=1).duplicated(), "figure", "repeats for its product and period")
    cells, table = table.cells[numbers], table.recast(numbers, None).recast("figure", None)
    for role, titles in figures.groupby(roles):
        column = records.map(cells[titles.index].set_axis(records[titles.index])).fillna("")
        table = table.with_column(role, column, titles.iloc[0])
        table = replace(table, units=table.units | {role: " ".join(re.findall(r"\((.*?)\)", titles.iloc[0]))})
    return replace(table, others=table.others[[column.name for column in places]]).keep(~records.duplicated())


def is_priced(table: Table) -> bool:
    return "price" in table or "revenue" in table


def read_values(table: Table, products: pd.Series) -> tuple[pd.DataFrame, Table]:
    """Each row's price, quantity, cost and stockout, and the table with only the columns that gave them."""
    if "price" not in table and "quantity" not in table:
        remedy = "name a --quantity-column or a --price-column, or pass --one-per-row if each row is one unit sold"
        raise InputError(f"{table.source} has revenue alone; {remedy}")
    is_unnamed = table.headings["period"] == LABELS and is_period(table.blocks[0].headings.get("quantity", ""))
    if is_unnamed or (key_of(table.headings.get("quantity", "")) == "sales" and "quantity" not in table.layout.columns):
        table = _with_sales_settled(table)
    by_revenue = "price" not in table or ("revenue" in table.layout.columns and "price" not in table.layout.columns)
    if not is_priced(table):
        qualifiers.check_no_price(table)
    elif not by_revenue:
        qualifiers.check_adjustments(table)
    if "quantity" in table and (spare := "price" if by_revenue else "revenue") in table:
        _compare_revenue(table)
        table = table.recast(spare, None)
    rows = read_amounts(table, _AMOUNTS, ("quantity", "revenue"), counts=["quantity"])
    rows = in_one_measure(table, rows, products[rows.index])[0]
    if "price" not in rows:
        rows["price"] = rows["revenue"] / rows["quantity"].replace(0, np.nan) if "revenue" in rows else 1.0
    if "quantity" not in rows:
        rows["quantity"] = (rows["revenue"] / rows["price"].replace(0, np.nan)).round(6).mask(rows["revenue"] == 0, 0)
        fractions = (rows["quantity"] - rows["quantity"].round()).abs() > 0.02
        if "revenue" not in table.layout.columns and fractions.mean() > 0.1:
            remedy = "name it with --revenue-column if it is money, or with --quantity-column if it is units"
            raise InputError(f"{table.source}: {table.headings['revenue']!r} is no multiple of the price; {remedy}")
    rows["stockout"] = _stockouts(table) if "stockout" in table else False
    return rows.reindex(columns=["price", "quantity", "cost", "stockout"]), table


def _with_sales_settled(table: Table) -> Table:
    """A column headed "sales" is money if it has a currency, or is always a whole number of times the price."""
    rows = read_amounts(table.lenient(), ["price", "quantity"], ["quantity"]).dropna()
    if "price" in table and "revenue" not in table:
        rows = rows[rows["price"] > 0]
        times = rows["quantity"] / rows["price"]
        multiples = rows["price"].nunique() > 2 and (times - times.round()).abs().max() < 0.02 and times.max() >= 1
        if multiples or currency_of(table, ["quantity"]):
            return table.recast("quantity", "revenue")
    if not is_priced(table) and currency_of(table, ["quantity"]):
        raise InputError(f"{table.source}: {table.headings['quantity']!r} is money; name a --quantity-column")
    if (rows["quantity"] % 1 != 0).any():
        remedy = "if it is money, name it with --revenue-column"
        table.warn(f"{table.headings['quantity']!r} is taken for units sold; {remedy}")
    return table


def _compare_revenue(table: Table) -> None:
    try:
        rows = read_amounts(table.lenient(), ["price", "quantity", "revenue"], ("quantity", "revenue"))
    except InputError:  # The column that is left out need not be readable.
        return
    differs = (rows["price"] * rows["quantity"] - rows["revenue"]).abs() > 0.05 * rows["revenue"].abs()
    if differs[table.watched].mean() > 0.1:
        table.report(
            differs,
            f"in {{}}, {table.headings['revenue']!r} is not price times quantity; say which was paid with "
            "--price-column or --revenue-column",
        )


def _stockouts(table: Table) -> pd.Series:
    """From words, or from numbers such as the days without stock or the share of the time with it."""
    in_stock = bool(re.match(_IN_STOCK.replace(" ", ""), key_of(table.headings["stockout"])))
    words = YES_NO | {"in stock": float(in_stock)} | dict.fromkeys(["out of stock", "sold out"], float(not in_stock))
    cells = each(table.cells["stockout"], lambda cell: words.get(text_of(cell).casefold(), cell))
    marks = table.with_column("stockout", cells)
    numbers = read_amounts(marks.lenient(), ["stockout"], ["stockout"], ["stockout"])["stockout"]
    unclear = numbers.isna() & (marks.texts("stockout") != "")
    table.report(unclear, f"in {{}}, {table.headings['stockout']!r} is no yes, no or number, and is taken as in stock")
    whole = np.where(units_of(marks, "stockout")["percent"], 100, 1)
    return numbers < whole if in_stock else numbers > 0
