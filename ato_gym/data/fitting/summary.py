"""A fit's figures as text."""

import textwrap
from itertools import compress
from typing import Any

from ato_gym._utils.text import printable, quoted, table
from ato_gym.data.readers.table import described
from ato_gym.evaluation.promise import Promise

_MOST_PRODUCTS, _FEW = 50, 10  # Of more products than the first, only a few are shown.
_MOST_PARTS = 12
_ROWS = {
    "log": "The file was taken for a log of sales: a period without a row sold nothing.",
    "summary": "The file was taken for a summary: a period without a row has no record.",
}


def summary(data: dict[str, Any]) -> str:
    """The text for a fit's `to_dict()`."""
    shown = data["products"]
    lines = _reading(data)
    if len(shown) > _MOST_PRODUCTS:
        lines.append(f"Shown are the {_FEW} of {len(shown):,} products with most revenue; --json has all.")
        shown = sorted(shown, key=lambda product: -product["typical_price"] * product["typical_sales"])[:_FEW]
    lines += _parts(shown, data["parts_measures"])
    moved = any(len(set(product["price_range"])) > 1 for product in data["products"])
    return "\n".join([*lines, "", _table(shown, data["held_out"], moved), "", *_remarks(data, moved)])


def _reading(data: dict[str, Any]) -> list[str]:
    history = data["history"]
    missing = f", {history['missing_periods']:,} missing" if history["missing_periods"] else ""
    length = "" if history["period_length"] == "one period" else f" of {history['period_length']}"
    unused = f"; others: {quoted(data['other_columns'], 8)}" if data["other_columns"] else ""
    lines = [
        f"Read {history['periods']:,} periods{length}, {history['first']} to {history['last']}{missing}.",
        _ROWS[history["rows"]],
        printable(f"Columns: {described(data['columns'])}{unused}."),
    ]
    if data["parts_columns"]:
        lines.append(printable(f"Columns of the parts: {described(data['parts_columns'])}."))
    if out_of_stock := sum(product["out_of_stock_periods"] for product in data["products"]):
        lines.append(f"Stock ran out in {out_of_stock:,} records, whose demand is taken as at least the sales.")
    return lines


def _table(products: list[dict[str, Any]], held_out: dict[str, Any], prices_moved: bool) -> str:
    rows = [
        [
            product["name"],
            amount(product["typical_price"]),
            amount(product["typical_sales"]),
            _elasticity(product) if len(set(product["price_range"])) > 1 else "",
            " to ".join(dict.fromkeys(map(amount, product["price_range"]))),
            *_errors(product),
        ]
        for product in products
    ]
    header = ["product", "price", "sales", "elasticity", "allowed prices", "error", "no-price error", "gain"]
    cells = [header, *rows, ["all", "", "", "", "", *_errors(held_out)]]
    kept = [prices_moved or name in ("product", "price", "sales", "error") for name in header]
    header, *rows = (list(compress(row, kept)) for row in cells)
    return table(header, rows)


def _remarks(data: dict[str, Any], prices_moved: bool) -> list[str]:
    planned, held_out = data["planned_periods"], data["held_out"]
    lines = [
        f"Errors are absolute, as a share of the units sold in the last {held_out['periods']} periods, held out",
        "from the fit that predicts them."
        + " The gain from knowing prices comes with its 95% interval." * prices_moved,
        f"The instance plans {planned[0]} (its period 0) to {planned[-1]}.",
    ]
    if factors := [product["latest_factor"] for product in data["products"] if product["drift_std"]]:
        now = " to ".join(dict.fromkeys(f"{factor:.1f}" for factor in (min(factors), max(factors))))
        lines.append(f"The level of demand moves, and is now {now} times the sales above.")
    if data["noise"] == "empirical":
        lines.append("The noise is not normal, so the instance draws it from the history.")
    elif data["noise"] != "normal":
        lines.append(f"Demand is in whole units ({data['noise']}).")
    if replay := data["replay"]:
        lines += textwrap.wrap(f"Fill rate: {Promise(**replay)}.", 100)
    if data["assumed_costs"]:
        lines.append(f"Assumed costs, marked ASSUMED in the file: {', '.join(data['assumed_costs'])}.")
    return lines


def _parts(products: list[dict[str, Any]], measures: dict[str, str]) -> list[str]:
    lines = []
    for product in (product for product in products if product["parts"]):
        parts = [f"{count:g} {measures.get(name, 'x')} {name}" for name, count in product["parts"].items()]
        more = f" and {len(parts) - _MOST_PARTS:,} more" if len(parts) > _MOST_PARTS else ""
        words = [f"{product['name']}:", *(f"{part}," for part in parts[:_MOST_PARTS])]
        words[-1] = f"{words[-1][:-1]}{more} (cost {amount(product['parts_cost'])})"
        lines.append(" ")
        for word in map(printable, words):  # A line breaks between parts, never within a name.
            lines[-1:] = [f"{lines[-1]} {word}"] if len(lines[-1] + word) < 118 else [lines[-1], f"      {word}"]
    return ["", "One unit takes these parts; the file's [bom] table has them all:", *lines] if lines else []


def amount(value: float) -> str:
    """A price or a quantity with the digits that a reader needs."""
    return f"{value:,.0f}" if value >= 1000 else f"{value:.2f}" if value >= 0.1 else f"{value:.2g}"


def _elasticity(product: dict[str, Any]) -> str:
    error = product["elasticity_standard_error"]
    return f"{product['elasticity']:.1f}" + ("" if error is None else f" ± {1.96 * error:.1f}")


def _errors(errors: dict[str, Any]) -> list[str]:
    if errors["error"] is None:
        return ["n/a"] * 3
    gain = f"{100 * errors['gain']:.1f} ± {errors['gain_ci95']:.1%}"
    return [f"{errors['error']:.1%}", f"{errors['no_price_error']:.1%}", gain]
