"""Where the unbounded state space is cut off, and whether the cut is in a policy's way."""

from typing import NamedTuple

import numpy as np

from ato_gym.baselines.policies.lead_time_demand import use_variance
from ato_gym.baselines.solvers.dp.position import is_position_enough
from ato_gym.model.formulas import economic_order_quantity, newsvendor_level, overage_costs, stockout_chance
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array

NEGLIGIBLE = 1e-8  # the chance below which a position, an order or a backlog counts as never met
_HUGE = 2.0**40
_LIKELIEST_SHORTAGE = 0.3  # that the first cut allows for


class StateTruncation(NamedTuple):
    """The most of each quantity that a state can hold."""

    position: AnyArray  # (I,) stock on hand plus on order
    order: AnyArray  # (I,)
    backlog: AnyArray  # (J,)


def first_cut(instance: Instance) -> StateTruncation:
    """A guess from the newsvendor's safety stock and the economic order quantity."""
    assert instance.counts
    bom, demand = instance.bom, instance.riskless_demand
    use, variance = demand @ bom.T, use_variance(instance, slice(None), demand)
    carrying = np.maximum(overage_costs(instance) / instance.discount, 1e-12)
    # A unit short costs the harmonic mean of what it would cost each of the component's products.
    inverses = (bom / np.maximum(instance.allocation_weight, 1e-12)[:, None]).sum(axis=2)
    shortage = np.count_nonzero(bom, axis=1) / np.maximum(inverses, 1e-300)
    chance = np.minimum(stockout_chance(carrying, shortage).min(axis=0), _LIKELIEST_SHORTAGE)
    batch = np.zeros(len(bom))
    if instance.ordering_cost is not None:
        batch = economic_order_quantity(instance.ordering_cost.max(axis=0), use.max(axis=0), carrying.min(axis=0))
        batch = np.minimum(batch, instance.capacity.max(axis=0))
        batch = batch if instance.endless else np.minimum(batch, use.sum(axis=0))
    batch = np.maximum(batch, instance.smallest_order)

    def level(mean: Array, variance: Array) -> Array:
        return newsvendor_level(mean, np.sqrt(variance), chance, 1).max(axis=0) + batch + _margin(instance)

    position = level(instance.over_lead_time(use), instance.over_lead_time(variance))
    backlog = np.zeros(len(instance.products))
    if not instance.lost_sales:
        mean = demand.max(axis=0) * (1 + (instance.lead_time[:, None] * (bom > 0)).max(axis=0))
        most = instance.counts.rarely_above(demand.max(axis=0) if is_position_enough(instance) else mean, NEGLIGIBLE)
        backlog = instance.initial_backlog + np.maximum(np.ceil(most - mean), 0)
        backlog += is_position_enough(instance) * (1 + instance.smallest_order.max())
    return _possible(instance, StateTruncation(position + bom @ backlog, level(use, variance), backlog))


def wider_cut(instance: Instance, cut: StateTruncation, used: StateTruncation) -> StateTruncation | None:
    """A cut with more room where a policy that met `used` came near this one. None if it came near nowhere."""
    margin = _margin(instance)
    wanted = _possible(instance, StateTruncation(used.position + margin, used.order + margin, used.backlog + 1))
    if all((want <= have).all() for want, have in zip(wanted, cut, strict=True)):
        return None
    position, order, backlog = (
        np.where(want > have, want + have // share, have)
        for want, have, share in zip(wanted, cut, (6, 3, 2), strict=True)
    )
    return _possible(instance, StateTruncation(position + instance.bom @ (backlog - cut.backlog), order, backlog))


def _margin(instance: Instance) -> Array:
    """(I,) room that must stay free: for one more product or least order, and under a fixed cost a period's use."""
    margin = np.maximum(instance.bom.max(axis=1), np.maximum(instance.smallest_order, 1))
    if instance.ordering_cost is None:
        return margin
    return margin + instance.ordering_cost.any(axis=0) * np.ceil(instance.upper @ instance.bom.T).max(axis=0)


def _possible(instance: Instance, cut: StateTruncation) -> StateTruncation:
    """`cut` in whole numbers, holding the start, and with nothing in it that the capacity rules out."""
    start = instance.initial_state().position
    supply = np.where(instance.capacity.any(axis=0), np.inf, 0) if instance.endless else instance.capacity.sum(axis=0)
    position = np.clip(cut.position, start, start + supply)
    # Only an order in transit is part of the state, and only lost sales keep it well below the position.
    order = np.where(instance.lost_sales & (instance.lead_time > 0), np.minimum(cut.order, position), position)
    order = np.maximum(np.minimum(order, instance.capacity.max(axis=0)), instance.initial_pipeline.max(0, initial=0))
    parts = position, order, cut.backlog * (not instance.lost_sales)
    return StateTruncation(*(np.ceil(np.minimum(part, _HUGE)).astype(int) for part in parts))
