"""Where a fitted instance starts: the sales that it remembers, and the stock that it is assumed to have."""

from dataclasses import dataclass

import numpy as np

from ato_gym.data.fitting.costs import Cost
from ato_gym.data.fitting.drift import DriftFit
from ato_gym.data.fitting.regression import DemandFit
from ato_gym.data.readers.history import History
from ato_gym.data.readers.parts import Parts
from ato_gym.model.formulas import newsvendor_level
from ato_gym.model.types import Array

_LONGEST_PAST = 32  # periods. Older errors count for little in a forecast's safety stock.


@dataclass(frozen=True, eq=False)
class Start:
    time: int  # of the first planned period
    past_sales: Array  # (W, J) oldest first, as they would have been in the season of the first planned period
    past_prices: Array  # (W, J)
    stock: Array  # (I,) enough to last until a first order arrives; 0 for a component without a lead time


def find_start(
    history: History, fit: DemandFit, drift: DriftFit, parts: Parts, costs: dict[str, Cost], known: int
) -> Start:
    """The start of a plan that follows the first `known` records of the history."""
    demand = fit.demand_in(history)[0]
    expected = drift.factor[:-1] * fit.predict(history)
    first = history.time[known - 1] + 1

    # A period without a record is given what was expected of the one before it.
    times = np.arange(max(first - _LONGEST_PAST, history.time[0]), first)
    rows = np.maximum(np.searchsorted(history.time, times, "right") - 1, 0)
    on_record = (history.time[rows] == times)[:, None] & history.seen[rows]
    season = fit.scale(np.array([first])) / fit.scale(history.time[rows])
    past_sales = season[:, None] * np.where(on_record, demand[rows], expected[rows])

    lead_time = np.nan_to_num(parts.given["lead_time"]).astype(int)
    scale_so_far = np.cumsum([0, *fit.scale(first + np.arange(lead_time.max()))])
    sales = drift.factor[known] * fit.level
    use = parts.bom @ sales
    spread = np.sqrt((lead_time + 1) * (parts.bom**2 @ np.nanmean((demand - expected) ** 2, axis=0)))
    holding = costs["holding"].values
    shortage = (parts.bom > 0) @ (costs["shortage"].values * sales) / np.maximum(use, 1e-300)
    stock = newsvendor_level(scale_so_far[lead_time] * use, spread, holding, shortage + holding)
    return Start(int(first), past_sales, history.price[rows], np.where(lead_time > 0, np.maximum(stock, 0), 0.0))
