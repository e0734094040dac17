"""The result of a benchmark, in words and tables."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ato_gym._utils.text import printable, table
from ato_gym.baselines.bracket import Bound
from ato_gym.evaluation.gaps import share_below
from ato_gym.evaluation.results import Results, Row
from ato_gym.model.instance import Instance

Cells = list[list[str]]  # a table, header first
_MOST_NAMED = 4  # products


def percent(value: float | None, ci95: float | None) -> str:
    return "-" if value is None or ci95 is None else f"{100 * value:z,.2f} +- {100 * ci95:,.2f}"


def decimals(rows: Sequence[Any]) -> int:
    """Enough to tell the best of these profits apart."""
    size = abs(max(row.profit for row in rows))
    return 1 + (size < 1000) + (size < 100) + (size < 1)


def headline(results: Results) -> list[str]:
    """What was run, and what is known of the optimum."""
    bound, tight = results.bound, results.tight_bound
    lines = [f"{printable(results.instance)}: {results.episodes:,} episodes, seed {results.seed}; +- is a 95% interval"]
    if results.system.endless:
        lines.append(f"profits are per period, after a warm-up of {results.warm_up:,} periods")
    if results.system.history:
        lines.append("the episodes share the test dates of one history, so the intervals hold for that history only")
    if results.system.vary:
        lines.append(f"each episode draws its market, which is {results.market}; regret is against being told it")
    if results.allocation == "agent":
        who = _some([printable(row.name) for row in results.policies if row.allocates])
        lines.append(f"gaps are to the optimum over the allocation too; policies that choose it: {who}")
    lines.append(bound_line("upper bound", bound))
    if bound.value <= 0:
        so = "the cost gap is a share of the least cost" if bound.value else "a gap has no meaning"
        lines.append(f"the bound is not positive, so {so}")
    if tight and tight is not bound:
        lines.append(bound_line("tight bound", tight))
    lines += _open_bracket(results)
    if results.policies[0].excess_cost_low is not None:
        unit = f"as a share of the cost of uncertainty ({results.cost_of_uncertainty:,.{decimals(results.policies)}f})"
        if results.policies[0].excess_cost is None:
            lines.append(f"excess cost is at least the distance to the best policy known, {unit}")
        else:
            lines.append(f"report the excess cost: the distance to the best bound, {unit}")
    return lines


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED + 1
    return f"{', '.join(names[: _MOST_NAMED - 1])} and {more} more" if more > 1 else ", ".join(names) or "none"


def bound_line(title: str, bound: Bound) -> str:
    if bound.kind == "none":
        return f"no {title} is known: {bound.reason}"
    line = f"{title} ({bound.kind}): {bound}"
    return line if bound.reason else f"{line}, {bound.scope}"


def _open_bracket(results: Results) -> list[str]:
    bracket, digits = results.bracket, decimals(results.policies)
    if not bracket or bracket.closed:
        return []
    lines = [
        f"best policy known ({printable(bracket.policy)}): {bracket.profit:z,.{digits}f} +- {bracket.ci95:,.{digits}f}"
    ]
    if results.cost_of_uncertainty and not bracket.bound.reason:
        width, part = (amount / results.cost_of_uncertainty for amount in (bracket.width, bracket.allocation))
        lines.append(f"the optimum is between the two, {width:.2%} of the cost of uncertainty apart")
        lines.append(bracket.why_open)
        if part >= 5e-5:
            lines.append(f"{part:.2%} is allocation, which the bound chooses freely and the environment by its rule")
    elif not bracket.bound.reason:
        lines.append(f"the optimum is between the two: {bracket.why_open}")
    return lines


def cells(results: Results) -> Cells:
    """The main table, header first."""
    digits, bound, tight = decimals(results.policies), results.bound, results.tight_bound

    def money(value: float | None, ci95: float | None, sign: str = "") -> str:
        return "-" if value is None else f"{value:{sign}z,.{digits}f} +- {ci95:,.{digits}f}"

    def below(limit: Bound) -> Callable[[Row], str]:
        return lambda row: percent(*share_below(limit, row.profit, row.ci95))

    columns: dict[str, Callable[[Row], str]] = {
        "policy": lambda row: row.name,
        "source": lambda row: "reference" if row.reference else row.source,
    }
    has_excess = results.policies[0].excess_cost is not None
    if has_excess:
        columns["excess cost %"] = lambda row: percent(row.excess_cost, row.excess_cost_ci95)
    if results.policies[0].excess_cost_low is not None and results.bracket and not results.bracket.closed:
        title = "at least %" if has_excess else "excess cost %, at least"
        columns[title] = lambda row: percent(row.excess_cost_low, row.excess_cost_low_ci95)
    columns["profit"] = lambda row: money(row.profit, row.ci95)
    if _is_a_unit(bound):
        columns["gap %" if bound.value > 0 else "cost gap %"] = below(bound)
    if tight and tight is not bound:
        columns["optimality gap %"] = below(tight)
    if not _is_a_unit(tight or bound) and results.policies[0].excess_cost_low is None:
        columns["behind the best %"] = lambda row: "-" if row.gap_to_best is None else f"{100 * row.gap_to_best:z.2f}"
    if results.system.vary:
        columns["regret"] = lambda row: money(row.regret, row.regret_ci95)
    columns["vs heuristic"] = lambda row: money(row.vs_heuristic, row.vs_heuristic_ci95, "+")
    columns["fill rate"] = lambda row: f"{row.fill_rate:.1%}"
    return [list(columns), *([cell(row) for cell in columns.values()] for row in results.policies)]


def _is_a_unit(bound: Bound) -> bool:
    """Whether a gap can be a share of it."""
    return 0 < abs(bound.value) < math.inf


def _fill_rate(row: Any, product: str) -> str:
    ci95 = getattr(row, "fill_rates_ci95", {}).get(product)
    return f"{100 * row.fill_rates[product]:.1f}" + ("" if ci95 is None else f" +- {100 * ci95:.1f}")


def _with_targets(instance: Instance) -> list[str]:
    if instance.fill_rate is None:
        return list(instance.products)
    return [f"{name} (target {100 * rate:g})" for name, rate in zip(instance.products, instance.fill_rate, strict=True)]


def service(instance: Instance, rows: Sequence[Any]) -> Cells:
    """Each policy's fill rates for a few products, or its lowest and highest of many, and the targets missed."""
    products, has_targets = instance.products, instance.fill_rate is not None
    if len(products) == 1 and not has_targets:
        return []

    def extreme(row: Any, choose: Callable[..., str]) -> str:
        product = choose(products, key=row.fill_rates.get)
        return f"{_fill_rate(row, product)} ({product})"

    if len(products) <= _MOST_NAMED:
        header = ["fill rate %", *_with_targets(instance)]
        body = [[row.name, *(_fill_rate(row, product) for product in products)] for row in rows]
    else:
        header = ["fill rate %", f"lowest of {len(products)}", "highest"]
        body = [[row.name, extreme(row, min), extreme(row, max)] for row in rows]
    if has_targets:
        header.append("targets missed")
        body = [[*line, _some(row.missed_targets)] for line, row in zip(body, rows, strict=True)]
    return [header, *body]


def every_product(instance: Instance, rows: Sequence[Any]) -> Cells:
    """All the fill rates, where `service` leaves some out."""
    if len(instance.products) <= _MOST_NAMED:
        return []
    labels = zip(_with_targets(instance), instance.products, strict=True)
    body = [[label, *(_fill_rate(row, product) for row in rows)] for label, product in labels]
    return [["fill rate %", *(row.name for row in rows)], *body]


def used_parts(rows: Sequence[Any]) -> list[str]:
    return [part for part in rows[0].parts if any(row.parts[part] for row in rows)] or ["revenue"]


def as_text(lines: list[str], main: Cells, instance: Instance, rows: Sequence[Any]) -> str:
    """A headline and a main table, then the rows' parts of profit, service and notes."""
    used = used_parts(rows)
    parts = [[row.name, *(f"{row.parts[part]:z,.{decimals(rows)}f}" for part in used)] for row in rows]
    blocks = ["\n".join(lines), table(main[0], main[1:], left=2), table(["parts of profit", *used], parts)]
    if rates := service(instance, rows):
        blocks.append(table(rates[0], rates[1:]))
    notes = "\n".join(printable(f"{row.name}: {row.note}") for row in rows if row.note)
    return "\n\n".join(filter(None, [*blocks, notes]))
