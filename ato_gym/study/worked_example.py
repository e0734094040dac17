"""Figure 1: how the last period's optimal decisions depend on the backlog, in the paper's worked example."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ato_gym._utils.intervals import half_width
from ato_gym._utils.runner import Task
from ato_gym.baselines import last_period_policy
from ato_gym.baselines.policies.w_model import W_BOM
from ato_gym.instances.loading import load_instance
from ato_gym.study.experiment import Row, Settings
from ato_gym.study.findings import Finding, Lines, all_positive
from ato_gym.study.plotting import line_with_intervals, new_figure

# The paper writes N(0, 10), which is read as a variance. The clip and the lower bound keep demand from going negative.
EXAMPLE = {
    "name": "worked-example",
    "periods": 1,
    "components": ["c1", "c2", "common"],
    "products": ["p1", "p2"],
    "bom": [list(row) for row in W_BOM],
    "costs": {"procurement": [5, 5, 45], "assembly": 0, "holding": [4, 4, 36], "shortage": [1, 50]},
    "demand": {
        "model": "linear",
        "intercept": [100, 100],
        "slope": [1.6, 1.6],
        "lower": 7,
        "upper": 20,
        "additive": {"distribution": "normal", "std": 10**0.5, "clip": 6.3},
        "multiplicative": {"distribution": "discrete", "values": [0.9, 1.1], "probabilities": [0.5, 0.5]},
    },
}
RISKLESS_DEMAND = 10.0
_BACKLOGS = [0, 1, 2, 3, 4, 5, 6, 8]
_REPLICATES, _SCENARIOS = 8, 1024
_DEMANDS = {"demand_1": "product 1", "demand_2": "product 2"}
_STOCKS = {f"net_base_stock_{i}": f"component {i}" for i in (1, 2, 3)}


def solve_example(instance: dict[str, Any], backlogs: list[float], scenarios: int, replicate: int) -> list[list[float]]:
    """For each backlog of product 1, q*(s) and then y*(s) - B s."""
    example, backlog = load_instance(instance), np.outer(backlogs, [1.0, 0.0])
    decision = last_period_policy(example, backlog, scenarios, replicate)
    return np.hstack([decision.expected_demand, decision.order_up_to - backlog @ example.bom.T]).tolist()


class WorkedExample:
    title = "Figure 1. The last period's optimal policy depends on the backlog"

    def tasks(self, settings: Settings) -> list[Task]:
        shared = {"instance": EXAMPLE, "backlogs": _BACKLOGS, "scenarios": _SCENARIOS}
        first = settings.seed * _REPLICATES
        return [Task(solve_example, shared | {"replicate": first + k}) for k in range(_REPLICATES)]

    def rows(self, results: Sequence[Any]) -> list[Row]:
        rows: list[Row] = [{"backlog_1": backlog} for backlog in _BACKLOGS]
        for row, columns in zip(rows, np.moveaxis(np.array(results), 0, -1), strict=True):
            for key, samples in zip(_DEMANDS | _STOCKS, columns, strict=True):
                row |= {key: float(samples.mean()), f"{key}_ci95": half_width(samples)}
        return rows

    def findings(self, rows: list[Row]) -> list[Finding]:
        lines = _lines(rows)
        (change, width), (first, last) = lines.change(0, -1), lines.value.T[[0, -1]]
        off = first[:2] - RISKLESS_DEMAND

        def judged(claim: str, margin: Any, width: Any, shown: list[int]) -> Finding:
            evidence = "; ".join(f"{lines.names[k]} goes from {first[k]:.2f} to {last[k]:.2f}" for k in shown)
            return all_positive(claim, margin, width, evidence)

        falling, rising, nearer = [0, 2, 4], [1, 3], np.abs(off) - np.abs(last[:2] - RISKLESS_DEMAND)
        return [
            judged("with no backlog, q1 is above 10 and q2 below", off * [1, -1], lines.ci95[:2, 0], [0, 1]),
            judged("q1 and net base stocks 1 and 3 fall with the backlog", -change[falling], width[falling], falling),
            judged("q2 and net base stock 2 rise with the backlog", change[rising], width[rising], rising),
            judged("both demands move towards 10", nearer, width[:2], [0, 1]),
        ]

    def draw(self, rows: list[Row]) -> Figure:
        figure, (left, right) = new_figure(self.title, (8.4, 3.8), columns=2)
        backlogs = [row["backlog_1"] for row in rows]
        left.axhline(RISKLESS_DEMAND, color="0.5", linestyle=":", label="with no risk")
        for panel, columns, label in (
            (left, _DEMANDS, "expected demand q*"),
            (right, _STOCKS, "net base stock y* - Bs"),
        ):
            for k, (key, name) in enumerate(columns.items()):
                values, ci95 = ([row[column] for row in rows] for column in (key, f"{key}_ci95"))
                line_with_intervals(panel, backlogs, values, ci95, k, name)
            panel.set(xlabel="backlog of product 1", ylabel=f"{label} (95% intervals)")
            panel.legend(frameon=False)
        return figure


def _lines(rows: list[Row]) -> Lines:
    value, ci95 = (np.array([[row[key + end] for row in rows] for key in _DEMANDS | _STOCKS]) for end in ("", "_ci95"))
    return Lines(value, ci95, [str(row["backlog_1"]) for row in rows], ["q1", "q2", "stock 1", "stock 2", "stock 3"])
