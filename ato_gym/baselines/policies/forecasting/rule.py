"""Orders and prices for a forecast. Arrays have the items first and the N systems last, unless they say otherwise."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ato_gym.baselines.policies.batches import list_demand, on_menu, part_shortage_costs
from ato_gym.baselines.policies.forecasting.projection import AMPLE, Outlook, PartSet, Projection
from ato_gym.baselines.policies.forecasting.smoothing import Smoother, ToldSmoother
from ato_gym.baselines.policies.lead_time_demand import (
    at_arrival,
    orderable,
    periods_covered,
    usable,
    usual_lead_time,
)
from ato_gym.model.formulas import RARE, economic_order_quantity, overage_costs, stockout_chance
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.types import Array, Decision, State

_HELD_BACK = 0.5  # of a quick part's excess over the slower ones, since a shortage may fall on other products
_LOGISTIC = 0.58  # the scale of a logistic distribution that is near a standard normal one


class Settings(NamedTuple):
    """One number each, or one for each of the N systems. The first three are those of `Smoother.forecast`."""

    haste: Array
    damping: Array
    prior: Array
    common: Array  # the correlation between the products' errors
    pooling: Array  # how much of the holding cost of the parts that go with it a part's safety stock answers for
    safety: Array  # standard deviations beyond the newsvendor's
    threshold: Array  # standard deviations by which a quick part's stock may exceed that of the slower ones
    pricing: Array  # the share of the stock's shadow price that prices answer


class ForecastingRule:
    def __init__(self, instance: Instance, told: bool = False) -> None:
        self.instance, self.told, self.list_demand = instance, told, list_demand(instance)
        self._smoother = ToldSmoother(instance) if told else Smoother(instance)
        self._projection = Projection(instance)
        self._all, self._lead_time = PartSet(instance, np.ones(len(instance.bom))), usual_lead_time(instance)
        self.has_quick_parts = any(len(set(self._lead_time[column > 0])) > 1 for column in instance.bom.T)

        lengths, chances = periods_covered(instance)
        mean_length = (lengths * chances).sum(axis=0)
        self._delay = (mean_length - self._lead_time - 1)[:, None]  # periods, from outages and rounding
        self._delay_variance = (chances * (lengths - mean_length) ** 2).sum(axis=0)[:, None]
        self._overage = at_arrival(instance, np.maximum(overage_costs(instance), 0))
        self._pooled = self._overage @ self._going_with().T
        self._shortage = at_arrival(instance, part_shortage_costs(instance, self.list_demand))

    def _going_with(self) -> Array:
        """(I, I) units of each other part that lie idle with a unit of this one, as far as their uses are correlated.

        Those of another lead time count half, which is midway between Shang and Song's bounds for a series system.
        """
        instance = self.instance
        errors = instance.bom * np.maximum(instance.factor_spread, 0.1) * self.list_demand.mean(axis=0)
        covariance = errors @ errors.T
        spread = np.sqrt(np.diag(covariance)) + 1e-100
        correlation = covariance / spread / spread[:, None]
        np.fill_diagonal(correlation, 0)
        return correlation**2 * spread / spread[:, None] * np.where(self._lead_time[:, None] == self._lead_time, 1, 0.5)

    def decide(self, state: State, settings: Settings) -> Decision:
        """For a batch of states."""
        instance, t = self.instance, state.period
        outlook = self._outlook(state, settings)
        net = (state.position - state.backlog @ instance.bom.T).T
        order = self._order(t, net, outlook, settings)
        demand = np.tile(self.list_demand[t], (len(order), 1))
        if Option.PRICING in instance.options:
            demand = self._repriced(t, settings.pricing * self._shadow_cost(t, net + order.T, outlook))
        return Decision(state.position + order, demand)

    def _outlook(self, state: State, settings: Settings) -> Outlook:
        instance, periods = self.instance, self._projection.periods
        forecast = self._smoother.forecast(state, periods, settings.haste, settings.damping, settings.prior)
        usual = np.zeros(forecast.factor.shape)
        for ahead in range(periods if instance.endless else min(periods, instance.periods - state.period)):
            t = 0 if instance.endless else state.period + ahead
            offer = np.broadcast_to(self.list_demand[t], state.backlog.shape)
            usual[ahead] = np.maximum(instance.true_demand(t, offer, state.market), 0).T
        return self._projection.outlook(state, forecast.factor * usual, forecast.variance * usual**2, settings.common)

    def _order(self, t: int, net: Array, outlook: Outlook, settings: Settings) -> Array:
        """(N, I) what raises the `net` position to the use until the order arrives, and a newsvendor's safety stock."""
        instance, rate = self.instance, outlook.rate
        use = outlook.use + self._delay * rate
        spread = np.sqrt(outlook.spread**2 + self._delay_variance * rate**2)
        overage = self._overage[t, :, None] + settings.pooling * self._pooled[t, :, None]
        chance = np.minimum(stockout_chance(overage, self._shortage[t, :, None]), 1 - RARE)
        level = _lognormal_level(use, spread, settings.safety - special.ndtri(chance))
        level -= _HELD_BACK * np.maximum(level - use - spread * (outlook.matched + settings.threshold), 0)
        if instance.lost_sales:  # What is lost before the order arrives needs no making up.
            level -= outlook.lacking

        top_up = self._top_up(t, rate)
        if instance.ordering_cost is not None or instance.smallest_order.any():
            batch = 0.0 if instance.batch is None else instance.batch[:, None]
            cycle = np.maximum(np.maximum(top_up, instance.smallest_order[:, None] - rate / 2), batch)
            level -= _shift_for_cycles(cycle, spread, chance)
        order = usable(instance, np.where(net < level, level + top_up - net, 0).T)
        return orderable(instance, t, order)

    def _periods_left(self, t: int) -> Array:
        """(I,) in which an order of period t can be used."""
        periods = np.full(len(self._lead_time), float(self.instance.periods))
        return periods if self.instance.endless else np.maximum(periods - t - self._lead_time, 0)

    def _top_up(self, t: int, rate: Array) -> Array:
        """(I, N) from the reorder point to the level, for an economic order. The position falls past the point too."""
        if self.instance.ordering_cost is None:
            return np.zeros(rate.shape)
        quantity = economic_order_quantity(self.instance.ordering_cost[t, :, None], rate, self._overage[t, :, None])
        return np.maximum(np.minimum(quantity, self._periods_left(t)[:, None] * rate) - rate / 2, 0)

    def _shadow_cost(self, t: int, net: Array, outlook: Outlook) -> Array:
        """(J, N) what selling one more unit now adds in shortages, less the holding that it saves.

        Each period until a part's order arrives counts, and then the period of arrival, with the `net` position.
        """
        instance, ahead = self.instance, np.arange(self._projection.periods)[:, None]
        left = self._periods_left(t)[:, None]
        on_arrival = np.where(left > 0, (net - outlook.use) / outlook.spread, AMPLE)
        short = special.ndtr(-np.concatenate([outlook.cover, [self._all.scarcest(on_arrival)]]))
        held = np.vstack([ahead < self._lead_time, np.ones(len(net))]) * instance.holding_cost[t] @ instance.bom
        if not instance.endless:
            short[instance.periods - t : -1] = held[instance.periods - t : -1] = 0
        weight = instance.allocation_weight[t, :, None]
        if instance.lost_sales:  # A sale is lost once, and a backlog is paid for in each period.
            cost = weight * short.max(axis=0) - (held[..., None] * (1 - short)).sum(axis=0)
        else:
            cost = weight * short.sum(axis=0) - held.sum(axis=0)[:, None]
        # Stock beyond three standard deviations waits on, until it is used or the last period ends.
        excess = np.maximum(net - outlook.use - 3 * outlook.spread, 0)
        waiting = np.minimum(excess / (outlook.rate + 1e-100), left)
        return cost - instance.bom.T @ (self._overage[t, :, None] * waiting)

    def _repriced(self, t: int, shadow_cost: Array) -> Array:
        """(N, J) list demands, moved as the best demands would be by that much more cost. No factor changes those."""
        instance = self.instance
        cost = instance.assembly_cost[t] + instance.parts_cost[t]
        rise = 0.01 * np.abs(instance.price(t, self.list_demand[t]) - cost) + 1e-100
        fall = instance.curve.riskless_demand(t, cost) - instance.curve.riskless_demand(t, cost + rise)
        demand = self.list_demand[t] - np.maximum(fall, 0) / rise * shadow_cost.T
        return on_menu(instance, t, np.clip(demand, instance.lower[t], instance.upper[t]))


def _lognormal_level(mean: Array, spread: Array, z: Array) -> Array:
    """The quantile at the normal score `z`. Demand can rise further than it can fall."""
    variance = np.log1p((spread / np.maximum(mean, 1e-6 * spread)) ** 2)
    return mean * np.exp(z * np.sqrt(variance) - variance / 2)


def _shift_for_cycles(cycle: Array, spread: Array, chance: Array) -> Array:
    """How far below the newsvendor's level a range of positions as wide as `cycle` starts, to be short as often.

    It is exact for errors with a logistic distribution.
    """
    scale = _LOGISTIC * spread
    width = np.maximum(cycle / scale, 1e-9)
    lowest = np.log(-np.expm1((chance - 1) * width)) - np.log(-np.expm1(-chance * width)) - chance * width
    return np.where(cycle > 0, scale * (special.logit(1 - chance) - lowest), 0)
