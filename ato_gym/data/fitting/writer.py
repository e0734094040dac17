"""The commented instance file of a fit."""

import json
import re
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from ato_gym._utils.text import printable
from ato_gym.data.fitting.findings import Findings
from ato_gym.data.fitting.limits import MOST_RELATED
from ato_gym.data.readers.cells import as_list
from ato_gym.instances.schema import FORMAT
from ato_gym.model.types import Array

_COSTS = {
    "procurement": "per unit of a component",
    "assembly": "per unit of a product, on top of its components",
    "holding": "per unit of a component left at the end of a period",
    "shortage": "per unit of a product, for each period that a customer waits",
}


def instance_file(found: Findings, warnings: Sequence[str]) -> str:
    """TOML in which users' text is only ever inside a string or a one-line comment."""
    sections = [_heading(found, warnings), _system(found), *_costs(found), _demand(found), _noise(found)]
    sections += [_vary(found), _supply(found), _initial(found), _origin(found)]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _heading(found: Findings, warnings: Sequence[str]) -> list[str]:
    history, errors = found.history, found.held_out.errors()
    first, last = (found.calendar.label(time) for time in history.time[[0, -1]])
    lines = _comment(f"Fitted by `ato-gym fit` to {found.source}: {len(history):,} periods, {first} to {last}.")
    if errors["error"] is not None:
        lines += _comment(
            f"Error on the last {len(found.held_out.actual)} periods, held out: {errors['error']:.1%} of the units "
            f"sold, against {errors['no_price_error']:.1%} without prices."
        )
    return lines + [line for warning in warnings for line in _comment(f"Warning: {warning}.")]


def _system(found: Findings) -> list[str]:
    planned, parts, products = found.planned_periods, found.parts, found.history.products
    lines = [
        f"format = {FORMAT}",
        f"name = {_string(found.name)}",
        f"periods = {len(planned)}  # period 0 is {planned[0]}, the first after the history; the last is {planned[-1]}",
        f"components = [{', '.join(map(_string, parts.components))}]",
        f"products = [{', '.join(map(_string, products))}]",
        "",
        "[bom]  # " + ("made to stock: a product is its own component" if parts.to_stock else "from your table"),
    ]
    for j, product in enumerate(products):
        takes = [f"{_key(name)} = {_number(n)}" for name, n in parts.of(j).items()]
        lines.append(f"{_key(product)} = {{ {', '.join(takes)} }}")
    return lines


def _costs(found: Findings) -> list[list[str]]:
    meanings = _COSTS | ({"shortage": "per lost sale, on top of the lost margin"} if found.lost_sales else {})
    return [
        [f"[costs.{key}]  # {meanings[key]}"]
        + [
            f"{_key(item)} = {_number(value)}  # {origin}"
            for item, value, origin in zip(cost.items, cost.values, cost.origins, strict=True)
        ]
        for key, cost in found.costs.items()
    ]


def _demand(found: Findings) -> list[str]:
    demand, limits, products = found.demand, found.limits, found.history.products
    lines = [
        "[demand]  # expected demand = scale * (intercept - slope @ price); lists are in the order of `products`",
        'model = "linear"',
        *['unmet = "lost"  # customers who find no stock do not come back'] * found.lost_sales,
        f"intercept = {_list(demand.intercept, 8)}",
    ]
    if np.isfinite(demand.settings.shrinkage):
        lines.append(
            "# A row per product: the units it loses as each price rises by 1. A negative one marks a substitute."
        )
        lines += _rows("slope", demand.slope, products, 8)
    else:
        lines.append(f"slope = {_list(np.diag(demand.slope), 8)}  # the units lost as the own price rises by 1")
    if demand.settings.harmonics:
        lines.append(f"scale = {_list(limits.scale)}  # a season of {demand.settings.season:g} periods")
    return [
        *lines,
        "# Bounds on expected demand, set so that sales and prices stay within what the history has seen.",
        *_by_period("lower", limits.lower, found),
        *_by_period("upper", limits.upper, found),
    ]


def _noise(found: Findings) -> list[str]:
    limits, products = found.limits, found.history.products
    if counts := found.counts:
        lines = ["[demand.counts]  # demand and orders are whole units", f'distribution = "{counts.distribution}"']
        dispersion = f"dispersion = {_list(np.ravel(counts.dispersion))}  # the variance over the mean; 1 is Poisson"
        return lines + [dispersion] * (counts.distribution != "poisson")
    return [
        "[demand.additive]  # noise, from the fit's residuals",
        'distribution = "normal"',
        f"std = {_list(limits.std)}",
        "# 3 std, or `lower` where that is less, so that demand is never negative.",
        *_by_period("clip", limits.clip, found),
        *(_rows("correlation", limits.correlation, products) if 1 < len(products) <= MOST_RELATED else []),
    ]


def _vary(found: Findings) -> list[str]:
    if not (errors := found.uncertainty):
        return []
    return ["[vary]  # each episode draws a market; its demand is off by as much as the fit's standard error"] + [
        f"{key}.{_key(name)} = {_list([1 - width, 1 + width], 4)}"
        for key, widths in (("level", errors.level), ("sensitivity", errors.sensitivity))
        for name, width in zip(found.history.products, widths, strict=True)
    ]


def _origin(found: Findings) -> list[str]:
    history, layout = found.history, found.layout
    facts = {"last_period": found.calendar.label(history.time[-1]), "period_length": found.calendar.length}
    facts |= {"rows": history.reading.rows, "per": found.per or ""}
    facts |= {f"columns.{role}": name for role, name in layout.columns.items()}
    facts |= {f"measures.{_key(name)}": measure for name, measure in found.parts.measures.items()}
    lines = ["[fitted]  # what this file was made from, for `decide` and `benchmark --history`; the model ignores it"]
    lines += [f"{key} = {_string(text)}" for key, text in facts.items() if text]
    lists = {"ignore": layout.ignore} | {f"where.{_key(heading)}": values for heading, values in layout.where.items()}
    lines += [
        f"{key} = [{', '.join(map(_string, texts))}]" for key, values in lists.items() if (texts := as_list(values))
    ]
    for name, *ends in zip(history.products, *history.price_range, strict=True):
        lines.append(f"prices.{_key(name)} = {_list(ends)}")
    for key, cost in found.costs.items():
        if key == "assembly" and found.parts.to_stock:  # Its unit cost is all that such a product costs.
            continue
        values = dict(zip(cost.items, cost.values, strict=True))
        lines += [f"assumed.{key}.{_key(item)} = {_number(values[item])}" for item in cost.assumed]
    return lines


def _supply(found: Findings) -> list[str]:
    lines = [*_given(found, "lead_time"), *_given(found, "capacity")]
    return ["[supply]  # from your table", *lines] if lines else []


def _initial(found: Findings) -> list[str]:
    if lines := _given(found, "inventory"):
        return ["[initial]  # from your table; nothing is on order or backlogged", *lines]
    return ["# The plan starts with nothing in stock, on order or backlogged. An [initial] table changes that."]


def _given(found: Findings, key: str) -> list[str]:
    values = found.parts.given[key]
    pairs = zip(found.parts.components, np.floor(values + 1e-9) if found.counts else values, strict=True)
    return [f"{key}.{_key(name)} = {_number(value, 12)}" for name, value in pairs if not np.isnan(value)]


def _by_period(key: str, rows: Array, found: Findings) -> list[str]:
    return [f"{key} = {_list(rows[0])}"] if (rows == rows[0]).all() else _rows(key, rows, found.planned_periods)


def _rows(key: str, rows: Array, labels: Sequence[str], digits: int = 6) -> list[str]:
    body = [f"    {_list(row, digits)},  # {printable(label)}" for row, label in zip(rows, labels, strict=True)]
    return [f"{key} = [", *body, "]"]


def _list(values: Iterable[float], digits: int = 6) -> str:
    return f"[{', '.join(_number(value, digits) for value in values)}]"


def _number(value: float, digits: int = 6) -> str:
    return f"{float(f'{value:.{digits}g}') + 0.0:.12g}"


def _string(text: str) -> str:
    """JSON's escapes are TOML's too, which also forbids a bare DEL."""
    return json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False).replace("\x7f", r"\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), 118, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)
