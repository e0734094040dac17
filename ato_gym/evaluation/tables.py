"""A benchmark's episodes as tables, for analysis elsewhere."""

import io
from typing import Any

import numpy as np

from ato_gym._utils.errors import whole_number
from ato_gym._utils.text import to_csv
from ato_gym.evaluation.results import Results
from ato_gym.simulation.evaluator import MonteCarloEvaluator


def replay(report: Results) -> MonteCarloEvaluator:
    """The report's episodes again."""
    return MonteCarloEvaluator(
        report.system, report.episodes, report.seed, market=report.market, warm_up=report.warm_up
    )


def episodes_csv(report: Results) -> str:
    """A row for each episode, and a column for each policy's profit in it."""
    names = [f"{name} profit" for name in report.profits]
    text = io.StringIO(newline="")
    text.write(to_csv([dict.fromkeys(["episode", *names])]).removesuffix("," * len(names) + "\r\n"))
    columns = np.column_stack([np.arange(report.episodes), *report.profits.values()])
    np.savetxt(text, columns, "%.12g", delimiter=",", newline="\r\n")
    return text.getvalue()


def trajectory_rows(report: Results, episodes: int) -> list[dict[str, Any]]:
    """Stock, orders in transit and backlog are those at the period's end. `profit` is the whole period's.

    `weight` is what the period counts for in the result: its discount, or its share of an endless instance's window.
    """
    first, system = slice(0, whole_number("episodes", episodes, 1, report.episodes)), report.system
    evaluator, rows = replay(report), list[dict[str, Any]]()
    for policy, player in report.players.items():
        for period, step in enumerate(evaluator.transitions(player, first)):
            end, weight = step.state, float(evaluator.weights[period])
            stock = {"order": step.order, "on_hand": end.inventory, "on_order": end.position - end.inventory}
            sales = {"price": step.price, "demand": step.demand, "assembled": step.assembled, "backlog": end.backlog}
            for kind, names, columns in (("component", system.components, stock), ("product", system.products, sales)):
                values = np.stack(list(columns.values()), axis=-1).tolist()
                rows += [
                    {"policy": policy, "episode": n, "period": period, "profit": float(step.profit[n]), "kind": kind}
                    | {"item": name, "weight": weight, **dict(zip(columns, item, strict=True))}
                    for n, items in enumerate(values)
                    for name, item in zip(names, items, strict=True)
                ]
    return rows
