"""Industry's practice: each component has its own base stock, from the service levels of its products."""

import numpy as np

from ato_gym.baselines.methods import require
from ato_gym.baselines.policies.batches import list_demand
from ato_gym.baselines.policies.lead_time_demand import LeadTimeDemand, at_arrival, usable, use_unit
from ato_gym.baselines.policies.rules.policy import RulePolicy
from ato_gym.baselines.policies.trials import worth_stocking
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.formulas import RARE, economic_order_quantity, overage_costs, stockout_chance
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array


class ServiceLevelPolicy(RulePolicy):
    """List prices, each part's newsvendor level, and an economic order quantity where orders have a fixed cost.

    A part is stocked for the highest critical ratio of its products, as a chance of no shortage, or else to fill the
    highest of their fill-rate targets. A product with no demand asks for nothing, and without a target nor does one
    whose sales are cheaper to lose.
    """

    def __init__(self, instance: InstanceLike) -> None:
        require("service-level", instance := load_instance(instance))
        demand = list_demand(instance)
        stock = _stock_for_service(instance, demand)
        # By the time a reorder point is seen to be passed, half a period's use is missing too.
        extra = usable(instance, np.maximum(_economic_order(instance, demand) - demand @ instance.bom.T / 2, 0))
        reorder_point = np.where(extra > 0, stock - use_unit(instance), stock) if instance.whole_units else stock
        is_stocked = worth_stocking(instance, RulePolicy(instance, stock + extra, reorder_point, np.inf, demand))
        if instance.fill_rate is not None:
            is_stocked |= instance.bom @ instance.fill_rate > 0
        super().__init__(instance, is_stocked * (stock + extra), is_stocked * reorder_point, expected_demand=demand)


def _stock_for_service(instance: Instance, demand: Array) -> Array:
    """(T, I) positions that give each component the service of its most demanding product, at (T, J) mean demands."""
    cover, overage = LeadTimeDemand(instance, demand), np.maximum(overage_costs(instance), 0)
    serves = (instance.bom > 0) & demand.any(axis=0)
    weights = [instance.allocation_weights(t, instance.price(t, q)) for t, q in enumerate(demand)]
    by_product = stockout_chance(overage @ instance.bom, instance.discount * np.array(weights))
    by_part = np.array([np.where(serves, chances, 1).min(axis=1) for chances in by_product])
    stock = cover.newsvendor_level(at_arrival(instance, by_part))
    if (is_free := overage == 0).any():
        most = demand * (instance.vary.level[1] if instance.vary else 1)
        stock = np.where(is_free, LeadTimeDemand(instance, most).newsvendor_level(RARE), stock)
    if instance.fill_rate is not None:
        target = (serves * instance.fill_rate).max(axis=1)
        stock = np.where(target > 0, cover.filling(np.minimum(target, 1 - RARE)), stock)
    return np.broadcast_to(stock, overage.shape)


def _economic_order(instance: Instance, demand: Array) -> Array:
    """(T, I) orders that balance the fixed cost against holding, but are no more than the use that is still to come."""
    use, overage = demand @ instance.bom.T, overage_costs(instance)
    if instance.ordering_cost is None:
        return np.zeros_like(use)
    order = economic_order_quantity(instance.ordering_cost, at_arrival(instance, use), overage)
    if instance.endless:  # What costs nothing to hold is ordered once an episode.
        return np.where(overage > 0, order, np.minimum(order, instance.periods * use))
    still_to_come = np.cumsum(use[::-1], axis=0)[::-1]
    return np.minimum(order, at_arrival(instance, still_to_come))
