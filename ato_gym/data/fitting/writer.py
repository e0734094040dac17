"""The commented instance file of a fit.

tomlkit writes each key and value. They are joined line by line, since its tables take seconds for 1,000 keys.
"""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np
import tomlkit

from ato_gym._utils.text import printable
from ato_gym.data.fitting.findings import Findings
from ato_gym.data.fitting.limits import MOST_RELATED
from ato_gym.data.fitting.noise import EmpiricalFit
from ato_gym.data.readers.cells import as_list
from ato_gym.instances.schema import FORMAT
from ato_gym.model.counts import Counts
from ato_gym.model.types import Array

_COSTS = {
    "procurement": "per unit of a component",
    "assembly": "per unit of a product, on top of its components",
    "holding": "per unit of a component left at the end of a period",
    "shortage": "per unit of a product, for each period that a customer waits",
}
_ALL_DIGITS = 12  # for the user's own figures


def instance_file(found: Findings, warnings: Sequence[str]) -> str:
    """TOML in which users' text is only ever inside a string or a one-line comment."""
    sections = [_heading(found, warnings), _system(found), _bom(found), *_costs(found), _demand(found), _drift(found)]
    sections += [_vary(found), _supply(found), _initial(found), _noise(found), _origin(found)]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _heading(found: Findings, warnings: Sequence[str]) -> list[str]:
    history, errors = found.history, found.held_out.errors()
    first, last = (found.calendar.label(time) for time in history.time[[0, -1]])
    lines = _comment(f"Fitted by `ato-gym fit` to {found.source}: {len(history):,} periods, {first} to {last}.")
    if errors["error"] is not None:
        held_out = f"Error on the last {len(found.held_out.actual)} periods, held out: {errors['error']:.1%}"
        baseline = f", against {errors['no_price_error']:.1%} without prices" * history.reading.priced
        lines += _comment(f"{held_out} of the units sold{baseline}.")
    return lines + [line for warning in warnings for line in _comment(f"Warning: {warning}.")]


def _system(found: Findings) -> list[str]:
    planned = found.planned_periods
    span = f"period 0 is {planned[0]}, the first after the history; the last is {planned[-1]}"
    return [
        _line("format", FORMAT),
        _line("name", found.name.encode(errors="replace").decode()),  # A file's name need not be valid Unicode.
        _line("periods", len(planned), span),
        _line("components", list(found.parts.components)),
        _line("products", list(found.history.products)),
    ]


def _bom(found: Findings) -> list[str]:
    parts = found.parts
    lines = ["[bom]  # " + ("made to stock: a product is its own component" if parts.to_stock else "from your table")]
    for j, product in enumerate(found.history.products):
        takes = ", ".join(_line(name, _number(count)) for name, count in parts.of(j).items())
        lines.append(f"{tomlkit.key(product).as_string()} = {{ {takes} }}")
    return lines


def _costs(found: Findings) -> list[list[str]]:
    meanings = _COSTS | ({"shortage": "per lost sale, on top of the lost margin"} if found.lost_sales else {})
    sections = []
    for key, cost in found.costs.items():
        entries = zip(cost.items, cost.values, cost.origins, strict=True)
        lines = [_line(item, _number(value), origin) for item, value, origin in entries]
        sections.append([f"[costs.{key}]  # {meanings[key]}", *lines])
    return sections


def _demand(found: Findings) -> list[str]:
    lines = _curve(found) if found.history.reading.priced else _fixed_demand(found)
    if found.drift:
        lines.append(_line("window", len(found.start.past_sales), "periods of the past that a policy sees"))
    if found.lost_sales:
        lines.append(_line("unmet", "lost", "customers who find no stock do not come back"))
    return lines + _by_name("fill_rate", found.history.products, found.parts.given["fill_rate"])


def _fixed_demand(found: Findings) -> list[str]:
    return [
        "[demand]  # the sales have no prices, so none is chosen; lists are in the order of `products`",
        _line("model", "fixed"),
        *_by_period("mean", np.outer(found.limits.scale, found.demand.level), found),
        _line("price", _numbers(found.demand.centre), "ASSUMED: the unit cost over --cost-share, or else 1"),
    ]


def _curve(found: Findings) -> list[str]:
    demand, limits = found.demand, found.limits
    lines = [
        "[demand]  # expected demand = scale * (intercept - slope @ price); lists are in the order of `products`",
        _line("model", "linear"),
        _line("intercept", _numbers(demand.intercept, 8)),
    ]
    if np.isfinite(demand.settings.shrinkage):
        lines += _comment("A row per product: the units it loses as each price rises by 1. Negative for a substitute.")
        lines += _rows("slope", demand.slope, found.history.products, 8)
    else:
        lines.append(_line("slope", _numbers(np.diag(demand.slope), 8), "the units lost as the own price rises by 1"))
    if demand.settings.harmonics:
        lines.append(_line("scale", _numbers(limits.scale), f"a season of {demand.settings.season:g} periods"))
    lines += _comment("Bounds on expected demand, set so that sales and prices stay within what the history has seen.")
    return lines + _by_period("lower", limits.lower, found) + _by_period("upper", limits.upper, found)


def _drift(found: Findings) -> list[str]:
    if not (drift := found.drift):
        return []
    return [
        "[demand.drift]  # a factor on each product's demand, which moves from period to period",
        _line("persistence", _numbers(drift.persistence), "the share of a departure that is left a period later"),
        _line("std", _numbers(drift.std, 3), "of the factor's logarithm"),
        _line("common", round(drift.common, 2), "the correlation between the products' moves"),
    ]


def _noise(found: Findings) -> list[str]:
    noise, products = found.noise, found.history.products
    if isinstance(noise, Counts):
        lines = ["[demand.counts]  # demand and orders are whole units", _line("distribution", noise.distribution)]
        if noise.distribution != "poisson":
            meaning = "the variance over the mean; 1 is Poisson"
            lines.append(_line("dispersion", _numbers(np.ravel(noise.dispersion)), meaning))
        return lines
    if isinstance(noise, EmpiricalFit):
        count = len(noise.outcomes)
        return [
            "[demand.additive]  # noise: each period draws a row of the fit's residuals, spikes included",
            _line("distribution", "discrete"),
            _line("probabilities", _numbers([1 / count] * count, 8)),
            *_rows("values", noise.outcomes, [""] * count, 7),
        ]
    lines = [
        "[demand.additive]  # noise, from the fit's residuals",
        _line("distribution", "normal"),
        _line("std", _numbers(noise.std)),
        "# 3 std, or `lower` where that is less, so that demand is never negative.",
        *_by_period("clip", noise.clip, found),
    ]
    if 1 < len(products) <= MOST_RELATED:
        lines += _rows("correlation", noise.correlation, products)
    return lines


def _vary(found: Findings) -> list[str]:
    if not (errors := found.uncertainty):
        return []
    lines = ["[vary]  # each episode draws a market; its demand is off by as much as the fit's standard error"]
    for key, widths in (("level", errors.level), ("sensitivity", errors.sensitivity)):
        for name, width in zip(found.history.products, widths, strict=True):
            lines.append(_line([key, name], _numbers([1 - width, 1 + width], 4)))
    return lines


def _supply(found: Findings) -> list[str]:
    lines = _given(found, "lead_time", "lead_time") + _given(found, "capacity", "capacity")
    lines += _given(found, "minimum_order", "minimum_order", round_up=True)
    lines += _given(found, "batch", "order_multiple", round_up=True)
    return ["[supply]  # from your table", *lines] if lines else []


def _initial(found: Findings) -> list[str]:
    lines = _given(found, "inventory", "inventory")
    meaning = "ASSUMED: enough until a first order arrives; `decide` does not count it"
    lines += [_line(["inventory", name], stock, meaning) for name, stock in _assumed_stock(found).items()]
    if found.drift:
        start = found.start
        labels = [found.calendar.label(time) for time in range(start.time - len(start.past_sales), start.time)]
        lines += _comment("The latest sales, in period 0's season. A gap or a stock-out has what the fit expects.")
        lines += _rows("past_sales", start.past_sales.round() if found.counts else start.past_sales, labels)
        if found.history.reading.priced:
            lines += _rows("past_prices", start.past_prices, labels)
    if not lines:
        return ["# The plan starts with nothing in stock, on order or backlogged. An [initial] table changes that."]
    return ["[initial]  # nothing is on order or backlogged", *lines]


def _assumed_stock(found: Findings) -> dict[str, float]:
    """Of the components whose stock the parts list does not give."""
    stock = np.where(found.whole, np.ceil(found.start.stock), found.start.stock)
    is_assumed = np.isnan(found.parts.given["inventory"]) & (stock > 0)
    return {found.parts.components[i]: _number(stock[i]) for i in np.flatnonzero(is_assumed)}


def _origin(found: Findings) -> list[str]:
    history, layout = found.history, found.layout
    lines = [
        "[fitted]  # what this file was made from, for `decide` and `benchmark`; the model ignores it",
        _line("last_period", found.calendar.label(history.time[-1])),
        _line("period_length", found.calendar.length),
        _line("rows", history.reading.rows),
    ]
    choices = {"per": found.per, "one_per_row": layout.one_per_row, "ignore": as_list(layout.ignore)}
    choices["whole"] = list(compress(found.parts.components, found.whole))
    lines += [_line(key, choice) for key, choice in choices.items() if choice]
    lines += [_line(["columns", role], heading) for role, heading in layout.columns.items()]
    lines += [_line(["where", heading], as_list(values)) for heading, values in layout.where.items()]
    lines += [_line(["measures", name], measure) for name, measure in found.parts.measures.items()]
    if found.promise:
        for key, value in asdict(found.promise).items():
            lines.append(_line(["replay", key], round(value, 4) if isinstance(value, float) else value))
    if history.reading.priced:
        for name, *ends in zip(history.products, *history.price_range, strict=True):
            lines.append(_line(["prices", name], _numbers(ends)))
    for key, cost in found.costs.items():
        if key == "assembly" and found.parts.to_stock:  # Its unit cost is all that such a product costs.
            continue
        values = dict(zip(cost.items, cost.values, strict=True))
        lines += [_line(["assumed", key, item], _number(values[item])) for item in cost.assumed]
    return lines + [_line(["assumed_stock", name], stock) for name, stock in _assumed_stock(found).items()]


def _given(found: Findings, key: str, role: str, round_up: bool = False) -> list[str]:
    """What the parts list says of each component, in whole units if the instance is."""
    values = found.parts.given[role]
    if found.counts:
        values = np.ceil(values - 1e-9) if round_up else np.floor(values + 1e-9)
    return _by_name(key, found.parts.components, values)


def _by_name(key: str, names: Sequence[str], values: Array) -> list[str]:
    pairs = zip(names, values, strict=True)
    return [_line([key, name], _number(value, _ALL_DIGITS)) for name, value in pairs if not np.isnan(value)]


def _by_period(key: str, rows: Array, found: Findings) -> list[str]:
    return [_line(key, _numbers(rows[0]))] if (rows == rows[0]).all() else _rows(key, rows, found.planned_periods)


def _rows(key: str, rows: Array, labels: Sequence[str], digits: int = 6) -> list[str]:
    texts = [tomlkit.item(_numbers(row, digits)).as_string() for row in rows]
    body = [
        f"    {text},  # {printable(label)}".removesuffix("  # ") for text, label in zip(texts, labels, strict=True)
    ]
    return [f"{key} = [", *body, "]"]


def _line(key: str | list[str], value: Any, remark: str = "") -> str:
    """key: a list makes a dotted one."""
    line = f"{tomlkit.key(key).as_string()} = {tomlkit.item(value).as_string()}"
    return f"{line}  # {remark}" if remark else line


def _numbers(values: Iterable[float], digits: int = 6) -> list[float]:
    return [_number(value, digits) for value in values]


def _number(value: float, digits: int = 6) -> float:
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), 118, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)
