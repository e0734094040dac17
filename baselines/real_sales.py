"""Does a fit's promise hold on real sales? Fits the first three fifths of each history, and replays the rest.

Every product is made to stock at one fixed price, with a lead time of 3, a backlog and the costs that `fit` assumes.
A CSV file has the period in its first column, and the columns `product` and `quantity`. `grocery` stands for the 30
largest categories of the grocer that ships with the package.
"""

import argparse
import json
import tempfile
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from ato_gym import Decision, Instance, State, backtest, benchmark
from ato_gym._utils.text import table
from ato_gym.data.fitting import fit_sales, read_history
from ato_gym.model.formulas import newsvendor_level, overage_costs
from ato_gym.model.types import Array

LEAD_TIME = 3
RATE, ERROR_RATE = 0.2, 0.05  # at which plain smoothing follows the sales, and its squared errors


class PlainSmoothing:
    """The textbook's rule: exponential smoothing, and the newsvendor's safety stock for its errors.

    sales: (N, J) the whole history, with NaN for no record. In period t it has seen the first `fitted` + t rows.
    """

    def __init__(self, instance: Instance, sales: Array, fitted: int) -> None:
        mean, square = np.nanmean(sales[:fitted], axis=0), np.nanvar(sales[:fitted], axis=0)
        echo = np.linalg.norm(1 + RATE * np.arange(LEAD_TIME + 1))
        overage, shortage = overage_costs(instance)[0], instance.allocation_weight[0]
        levels = []
        for sold in sales:
            levels.append(newsvendor_level((LEAD_TIME + 1) * mean, echo * np.sqrt(square), overage, shortage))
            error = np.nan_to_num(sold - mean)
            mean = mean + RATE * error
            square = np.where(np.isnan(sold), square, square + ERROR_RATE * (error**2 - square))
        self.instance, self.levels = instance, levels[fitted:]

    def decide(self, state: State) -> Decision:
        in_time = state.period + LEAD_TIME < self.instance.periods
        level = self.levels[state.period] + state.backlog if in_time else state.position
        return Decision(np.maximum(level, state.position), self.instance.lower[state.period])


def sales_of(source: str) -> pd.DataFrame:
    """Periods, counted from 0, by products."""
    if source == "grocery":
        grocer = json.loads(files("ato_gym.instances").joinpath("builtin/grocery.json").read_bytes())
        sales = pd.DataFrame(grocer["sales"], columns=grocer["series"])
        return sales[sales.sum().nlargest(30).index]
    rows = pd.read_csv(source)
    if not {"product", "quantity"} <= set(rows):
        raise SystemExit(f"{source} needs the headings product and quantity in its first line")
    return rows.pivot_table("quantity", rows.columns[0], "product", "sum").reset_index(drop=True)


def measure(source: str, folder: Path) -> list[str]:
    sales = sales_of(source)
    fitted = 3 * len(sales) // 5
    sales_file, parts_file = folder / "sales.csv", folder / "parts.csv"
    sales.rename_axis(index="period", columns="product").stack().dropna().rename("quantity").to_csv(sales_file)
    pd.DataFrame({"product": sales.columns, "lead time": LEAD_TIME}).to_csv(parts_file, index=False)
    instance = fit_sales(sales_file, parts_file, until=fitted - 1, replay=False).instance
    later = read_history(sales_file, instance)

    smoothing = PlainSmoothing(instance, sales[list(instance.products)].to_numpy(float), fitted)
    policies = {"forecasting": "forecasting", "heuristic": "heuristic", "smoothing": smoothing}
    replayed = backtest(instance, later.price, later.sales, policies)
    promised = benchmark(instance, ["forecasting"], episodes=400)["forecasting"]
    costs = {row.name: row.parts["holding"] + row.parts["shortage"] for row in replayed.policies}
    return [
        Path(source).stem,
        f"{len(instance.products)} x {len(sales)}",
        *(f"{row.fill_rate:.1%}" for row in (promised, replayed["forecasting"], replayed["smoothing"])),
        *(f"{costs[name] / costs['smoothing']:.2f}" for name in ("forecasting", "heuristic")),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", help="CSV files, or grocery")
    sources = parser.parse_args().sources
    header = ["history", "products x periods", "promised", "replayed", "smoothing's", "cost", "heuristic's cost"]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=UserWarning):
        print(table(header, [measure(source, Path(folder)) for source in sources], style="pipe"))
