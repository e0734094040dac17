"""Where a state leads if nothing more is ordered: each part's stock until an order could arrive, and its products'."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ato_gym.envs.items.graph import ratio
from ato_gym.envs.items.moments import arrival_times
from ato_gym.envs.items.targets import Targets
from ato_gym.model.past import smoothed_factor
from ato_gym.model.types import AnyArray, State

AMPLE = 5.0  # standard deviations of stock
_LOGISTIC = 1.736  # A logistic curve of this slope has the normal's expected loss at zero.


@dataclass(frozen=True, eq=False)
class Outlook:
    """Arrays are (I, N) or (J, N), with 1 for N where the systems agree. "Slack" is stock in standard deviations."""

    state: State
    row: int  # of the targets
    demand: AnyArray  # the expected demand to ask for, before any answer to stock
    volume: AnyArray  # a component's use in this market and at the past's level, over that in the file's
    excess: AnyArray  # stock at the end of the period of arrival, less the reorder point's
    std: AnyArray  # of that stock
    unit: AnyArray  # of a component's features; unlike `std`, the same in every state
    lost: AnyArray  # use that will be lost until then
    slack: AnyArray  # of a component, at the end of this period
    blocked: AnyArray  # by how much slack its products' slower parts will fall short of its own target
    product_slack: AnyArray  # (J, H, N) the least of its parts' in each coming period, of those that cannot be mended
    risk: AnyArray  # a product's highest chance of a shortage in those periods
    scarcity: AnyArray  # the fall in expected demand that the cost of those shortages calls for
    surplus: AnyArray  # the rise that the saving in holding calls for


def column(values: Any) -> AnyArray:
    """(..., 1) in single precision."""
    return np.asarray(values, np.float32)[..., None]


def by_item(values: AnyArray) -> AnyArray:
    """(N, ...) with its axes reversed, in single precision."""
    return np.ascontiguousarray(values.T, np.float32)


class Projection:
    def __init__(self, targets: Targets) -> None:
        self.targets, self.instance, self.graph = targets, targets.instance, targets.graph
        self.periods = np.arange(targets.lead_time.max() + 1)
        self.can_mend = column(np.where(self.periods >= targets.lead_time[:, None], AMPLE, -AMPLE))
        is_random = self.instance.lead_time_chances is not None
        self.timing = arrival_times(self.instance, targets.lead_time).astype(np.float32) if is_random else None

    def __call__(self, state: State) -> Outlook:
        targets, graph, instance = self.targets, self.graph, self.instance
        t, lead_time = min(state.period, targets.rows - 1), targets.lead_time
        demand, volume = self._in_market(state, t)
        on_hand, arrivals = by_item(state.inventory) - graph.bom @ by_item(state.backlog), self._arrivals(state)
        stock, std, lost, slacks = self._project(t, on_hand, arrivals, volume)
        factor, use, gap = (column(x[t]) for x in (targets.safety_factor, targets.arrival_use, targets.gap))
        excess = stock - factor * std - column(targets.reserve[t])

        product_slack = graph.least(np.maximum(slacks, self.can_mend), AMPLE)
        partners = product_slack[graph.product, lead_time[graph.component]]
        blocked = graph.from_edges @ np.maximum(np.minimum(factor, AMPLE)[graph.component] - partners, 0)

        left = instance.periods - (0 if instance.endless else state.period)
        risk, scarcity = self._scarcity(t, product_slack[:, : max(left, 1)])
        # A unit sold now is not held until an order could have replaced it.
        held = column(lead_time) + ratio(np.maximum(excess, 0) - gap / 2, use)
        surplus = column(targets.response[t]) * (graph.bom.T @ (column(targets.overage[t]) * np.minimum(held, left)))
        unit = column(targets.std[t] + 0.1 * targets.gap[t])
        return Outlook(
            state,
            t,
            demand,
            volume,
            excess,
            std,
            unit,
            lost,
            slacks[:, 0],
            blocked,
            product_slack,
            risk,
            scarcity,
            surplus,
        )

    def _scarcity(self, t: int, slack: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Demand falls with the expected cost of a shortage, but by no more than would remove the shortage."""
        targets, chances = self.targets, 1 / (1 + np.exp(_LOGISTIC * slack))
        risk = chances.max(axis=1)
        fall = column(targets.response[t] * targets.underage[t]) * (
            risk if self.instance.lost_sales else chances.sum(1)
        )
        deficit = ((3 - slack) / column(np.sqrt(1 + self.periods[: slack.shape[1]]))).max(axis=1, initial=0)
        enough = deficit * column(targets.noise[t])
        return risk, ratio(fall * enough, fall + enough)

    def _in_market(self, state: State, t: int) -> tuple[AnyArray, AnyArray]:
        """The list demand and the volume, which follows the past's sales where demand moves.

        In a known market, one Newton step moves the price to that market's best.
        """
        instance, wanted = self.instance, self.targets.wanted[t]
        if state.market is None and not instance.moves:
            return column(wanted), np.ones((len(instance.bom), 1), np.float32)
        demand = wanted = np.broadcast_to(wanted, state.backlog.shape)
        if state.market is not None:
            mean, less = (instance.true_demand(t, share * wanted, state.market) for share in (1, 0.99))
            best = wanted - (ratio(mean * 0.01 * wanted, mean - less) - wanted) / 2
            demand = np.clip(best, instance.lower[t], instance.upper[t])
        factor = smoothed_factor(instance, state) if instance.moves else 1.0
        use = self.graph.bom @ by_item(factor * instance.true_demand(t, demand, state.market))
        return by_item(demand), np.maximum(ratio(use, column(self.targets.use[t])), 0.01)

    def _arrivals(self, state: State) -> AnyArray:
        """(I, H, N) what is expected to arrive in each coming period."""
        arrivals = np.zeros((len(self.instance.bom), len(self.periods), len(state.inventory)), np.float32)
        if state.pipeline is not None and self.timing is not None:
            return self.timing @ by_item(state.pipeline)
        if state.pipeline is not None:
            arrivals[:, :-1] = state.pipeline.T
        return arrivals

    def _project(self, t: int, stock: AnyArray, arrivals: AnyArray, volume: AnyArray) -> tuple[AnyArray, ...]:
        """The mean and spread of the stock after the lead time, the use lost before, and each period's slack.

        Where sales are lost, each period cuts the stock at zero, which raises its mean and narrows it.
        """
        targets, instance, rows = self.targets, self.instance, self.targets.ahead(t + self.periods)
        counts = self.periods[:, None] <= targets.lead_time
        uses, variances = column(targets.use[rows] * counts), column(targets.variance[rows] * counts)
        cut = column(self.periods[:, None] < targets.lead_time)
        slacks, lost, variance = np.empty_like(arrivals), np.zeros_like(stock), np.zeros_like(volume)
        for h in self.periods:
            stock = stock + arrivals[:, h] - uses[h] * volume
            variance = variance + variances[h] * (volume if instance.whole_units else 1)
            std = np.sqrt(variance)
            slacks[:, h] = slack = np.clip(stock / std, -2 * AMPLE, 2 * AMPLE)
            if instance.lost_sales and h < self.periods[-1]:
                odds = 1 + np.exp(-_LOGISTIC * slack)
                loss = cut[h] * np.maximum(std * np.log(odds) / _LOGISTIC, -stock)
                stock, lost = stock + loss, lost + loss
                variance = variance / (1 + cut[h] * (odds * np.sqrt(odds) - 1))
        return stock, std, lost, slacks
