"""A closed-form rule for each item: the list demand, the safety factor and the order quantity."""

import numpy as np

from ato_gym.envs.items.graph import Graph, ratio
from ato_gym.envs.items.moments import delay_moments, demand_moments, quantile, tail
from ato_gym.model.curves import FixedDemand, LinearDemand
from ato_gym.model.dynamics import offer
from ato_gym.model.formulas import economic_order_quantity
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array

_CHANCES = 1e-6, 0.9  # the range of a component's chance of a shortage
_LEAST_NOISE = 0.02  # of a period's use, so that a standard deviation can always serve as a unit


class Targets:
    """Arrays are (R, I) or (R, J) unless marked, with a row for each period, or one row if the instance is endless.

    Its overage cost and newsvendor level, which allow for skew and for shared parts, fix the released observations and
    actions by item. So they stay apart from `model.formulas`.

    demand: the expected demands that are planned for; by default those that would earn most with no noise.
    """

    def __init__(self, instance: Instance, demand: Array | None = None) -> None:
        self.instance, bom = instance, instance.bom
        rows = self.rows = 1 if instance.endless else instance.periods
        self.wanted = instance.riskless_demand[:rows] if demand is None else demand
        self.demand = np.array([offer(instance, t, q) for t, q in enumerate(self.wanted)])
        self.moments, covariance = demand_moments(instance, self.demand)
        usual = np.maximum(self.demand.mean(axis=0), 0.01 * instance.upper.mean(axis=0))
        self.usual_demand, self.usual_use = (np.where(size > 0, size, 1.0) for size in (usual, bom @ usual))  # no R
        self.noise = np.sqrt(self.moments.variance) + 0.1 * self.usual_demand

        cost = instance.procurement_cost
        interest = cost[:rows] / instance.discount - cost[1 : rows + 1]
        self.overage = np.maximum(instance.holding_cost[:rows] + interest, 0)
        self.underage = np.maximum(instance.allocation_weight[:rows], 0)  # with the holding of a product's parts
        self.graph = Graph(bom, usual, self.overage.mean(axis=0))
        self.lead_time = np.floor(instance.mean_lead_time + 0.5 + 1e-9).astype(np.int64)  # (I,)
        self.use, self.response = self.demand @ bom.T, _price_response(instance, self.demand)
        self.arrival_use = self.at_arrival(self.use)
        self.quantity = self._order_quantity()
        self.gap = np.maximum(self.quantity - self.arrival_use / 2, 0)  # Half a period's use overshoots the point.

        joint = bom @ covariance @ bom.T
        pooling = ratio(np.diag(joint), bom**2 @ np.diag(covariance))
        self._cover(np.maximum(self.moments.variance @ bom.T**2 * pooling, (_LEAST_NOISE * self.usual_use) ** 2))
        self.chance = self.shortage_chance(self._similarity(joint) @ (bom * self.overage.mean(axis=0)[:, None]))
        self.safety_factor = self._safety_factor()

    def at_arrival(self, values: Array, later: int = 0) -> Array:
        """Each component's value in the period in which an order placed now arrives, or `later`."""
        return np.take_along_axis(values, self.ahead(np.arange(self.rows)[:, None] + self.lead_time + later), axis=0)

    def ahead(self, periods: AnyArray | int) -> AnyArray:
        """The rows that stand for these periods, which may lie beyond the last."""
        return np.minimum(periods, self.rows - 1)

    def _over_lead_time(self, values: Array) -> Array:
        periods, coming = np.arange(self.rows), range(self.lead_time.max() + 1)
        return sum((values[self.ahead(periods + h)] * (h <= self.lead_time) for h in coming), 0 * values)

    def _order_quantity(self) -> Array:
        instance, use = self.instance, self.arrival_use
        fixed = 0 * use if instance.ordering_cost is None else instance.ordering_cost[: self.rows]
        to_come = use * instance.periods if instance.endless else self.at_arrival(np.cumsum(self.use[::-1], 0)[::-1])
        economic = np.where(self.overage > 0, economic_order_quantity(fixed, use, self.overage), to_come * (fixed > 0))
        economic = np.minimum(np.minimum(economic, to_come), instance.largest_order[: self.rows])
        return np.maximum(economic, instance.smallest_order)

    def _cover(self, variance: Array) -> None:
        """The spread and skew of what an order must cover: use over the lead time, delays, and waits for capacity."""
        instance, use = self.instance, self.arrival_use
        delay = delay_moments(instance, np.maximum(ratio(self.quantity, use), 1))
        capacity = instance.largest_order[: self.rows] * instance.availability
        self.load = np.where(capacity.any(axis=0), ratio(use.mean(axis=0), capacity.mean(axis=0)), 2)  # (I,)
        spare = np.maximum(capacity.mean(axis=0) - use.mean(axis=0), 0.2 * np.sqrt(variance))
        queue = variance / (2 * spare) * np.exp(-spare / np.sqrt(variance)) / (1 + instance.lost_sales)
        built_ahead = np.zeros_like(use)
        for t in reversed(range(self.rows - 1)):
            needed = np.maximum(built_ahead[t + 1] + use[t + 1] - capacity[t + 1], 0)
            built_ahead[t] = needed * (t + 1 + self.lead_time < self.rows)
        self.reserve = use * (delay.mean - self.lead_time) + queue + built_ahead
        from_supply = use**2 * delay.variance + queue**2
        self.variance = variance + from_supply / (self.lead_time + 1)
        self.std = np.sqrt(self._over_lead_time(self.variance))
        self.supply_risk = from_supply / self.std**2
        third = self._over_lead_time(self.moments.third @ instance.bom.T**3) + use**3 * delay.third + 2 * queue**3
        self.skew = np.clip(third / self.std**3, 0.01, 4)

    def _similarity(self, covariance: Array) -> Array:
        """(I, I) roughly the chance that part k is short too when part i is. A far cheaper part is kept out of that."""
        std, periods = np.sqrt(np.maximum(np.diag(covariance), 0)), self.lead_time + 1.0
        overlap = np.minimum.outer(periods, periods) / np.maximum.outer(periods, periods)
        scale = ratio(np.sqrt(np.maximum(1 - self.supply_risk.mean(axis=0), 0)), std)  # Delays are independent.
        similarity = np.clip(covariance * np.outer(scale, scale), 0, 1) ** 3 * overlap
        money = self.overage.mean(axis=0) * self.usual_use
        similarity *= np.sqrt(np.minimum(ratio(money[:, None], money), 1))
        np.fill_diagonal(similarity, 1)
        return similarity

    def shortage_chance(self, holding: Array) -> Array:
        """The newsvendor's chance of a shortage, if a unit of product j holds part i at the (I, J) cost `holding`."""
        change = ratio(self.overage, self.overage.mean(axis=0))
        chance = ratio(1, self.underage) @ (self.graph.use_share * holding).T * change
        worthless = (self.underage == 0) @ self.graph.use_share.T
        return np.clip(self.at_arrival(chance + worthless), *_CHANCES)

    def _safety_factor(self) -> Array:
        """The reorder point, in standard deviations, at which the chance of a shortage is right over an order cycle."""
        high = quantile(self.chance, self.skew)
        if not self.gap.any():
            return high
        cycle = (np.arange(0.5, 8) / 8)[:, None, None] * (self.gap + self.arrival_use / 2)
        above = np.minimum(self.gap + self.arrival_use / 2 - cycle, self.gap) / self.std
        low = high - self.gap / self.std
        for _ in range(16):
            middle = (low + high) / 2
            too_low = tail(middle + above, self.skew).mean(axis=0) > self.chance
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return high

    def marginal_cost(self) -> Array:
        """What one more unit of mean demand adds to the costs of ordering and of safety stock."""
        safety = self.std * np.maximum(quantile(self.chance, self.skew) + 0.5, 0) / 2 * self.instance.whole_units
        return (self.overage * ratio(safety + self.gap / 2, self.arrival_use)) @ self.instance.bom


def _price_response(instance: Instance, demand: Array) -> Array:
    """(R, J) by how much the best expected demand falls for each unit of money that its own cost rises."""
    curve, rows = instance.curve, len(demand)
    if isinstance(curve, FixedDemand):
        return np.zeros_like(demand)
    if isinstance(curve, LinearDemand):
        response = np.outer(curve.scale[:rows], np.diag(curve.slope)) / 2
    else:
        response = curve.sensitivity * demand * (1 - demand / (curve.market * curve.scale[:rows, None])) ** 2
    return response * (instance.lower < instance.upper)[:rows]


def planned_targets(instance: Instance) -> Targets:
    """Targets at the list demand, which allows for what stock costs."""
    first = Targets(instance)
    demand = np.clip(first.wanted - first.response * first.marginal_cost(), instance.lower[: first.rows], None)
    return first if np.array_equal(demand, first.wanted) else Targets(instance, demand)
