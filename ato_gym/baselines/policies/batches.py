"""How much the heuristic orders at once, under fixed costs, order sizes or lost sales. This is our own extension."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ato_gym.baselines.policies.lead_time_demand import (
    LeadTimeDemand,
    at_arrival,
    usable,
    use_variance,
    usual_lead_time,
)
from ato_gym.baselines.pricing import best_demand
from ato_gym.baselines.search import bisect
from ato_gym.model.formulas import overage_costs, stockout_chance
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array

_LOGISTIC = 0.58  # the scale of a logistic distribution whose expected shortfall is near a standard normal's
_TINY = 1e-100  # keeps a ratio finite, in any unit of money


class Batches(NamedTuple):
    """(T, I) each. An order is placed below the level less `slack`, up to the level plus `extra`."""

    slack: Array
    extra: Array
    most: Array  # the largest order


def shortage_weight(instance: Instance, demand: Array) -> Array:
    """(T, J) cost of a unit's shortage in the demand over a lead time, at the prices of (T, J) `demand`.

    A lost sale leaves its components for the periods that follow. So the shortage over L + 1 periods is spread
    over between 1 and L + 1 of them; the midpoint is taken.
    """
    weight = np.array([instance.allocation_weights(t, instance.price(t, q)) for t, q in enumerate(demand)])
    holding, lead = instance.holding_cost @ instance.bom, (instance.mean_lead_time * (instance.bom.T > 0)).max(axis=1)
    return holding + (weight - holding) / (1 + lead / 2) if instance.lost_sales else weight


def part_shortage_costs(instance: Instance, demand: Array, runs_out: bool = False) -> Array:
    """(T, I) mean cost of a unit short of each component alone, at (T, J) list demands.

    The myopic rule takes a shortage from the products that lose least, and priority from the last in its order. Each
    gives up at most its own demand, and a shortage is taken to be the standard deviation of a period's use.
    First come first served takes it from the last while that has new demand, and then from any.

    runs_out: whether the stock runs out altogether, as between two batches, so that all its products go short.
    """
    bom, rows = instance.bom, slice(1 if instance.endless else None)
    weight = np.maximum(instance.discount * shortage_weight(instance, demand)[rows, None], _TINY)
    cost, use = weight / np.where(bom > 0, bom, 1), bom * demand[rows, None]  # (T, I, J) each
    order = instance.priority_order[None, None, ::-1]
    if instance.allocation == "myopic":
        order = np.argsort(cost, kind="stable")
    cost, use = np.take_along_axis(cost, order, axis=2), np.take_along_axis(use, order, axis=2)
    shortage = np.sqrt(use_variance(instance, rows, demand[rows])) + 1e-6 * use.sum(axis=2)
    taken = use if runs_out else np.diff(np.minimum(use.cumsum(axis=2), shortage[..., None]), prepend=0)

    def mean_cost(units: Array) -> Array:
        return np.maximum((cost * units).sum(axis=2) / (units.sum(axis=2) + _TINY), _TINY)

    mean = np.sqrt(mean_cost(taken) * mean_cost(use)) if instance.backlog_ages else mean_cost(taken)
    return np.broadcast_to(mean, instance.holding_cost.shape)


def list_cost(instance: Instance, t: int) -> Array:
    """(J,) cost of a product whose components are ordered for it, as in problem (4)."""
    lead = np.minimum(usual_lead_time(instance), np.inf if instance.endless else t).astype(int)
    bought = instance.procurement_cost[np.maximum(t - lead, 0), np.arange(len(lead))]
    return instance.assembly_cost[t] + bought / instance.discount ** (lead + 1) @ instance.bom


def batches(instance: Instance, safety: Array, demand: Array) -> Batches:
    """For (T, I) safety stocks and (T, J) list demands."""
    none = np.zeros_like(safety)
    slack, extra = (none, none) if instance.ordering_cost is None else _cycles(instance, demand)
    if instance.smallest_order.any():
        # Rounding an order up spreads the position over a range, whose two ends should cost the same.
        beyond = instance.smallest_order - demand @ instance.bom.T - extra
        width = np.maximum(beyond, 0 if instance.batch is None else instance.batch)
        cost = _newsvendor(instance, demand)[0]
        lower = bisect(lambda shift: cost(-shift) < cost(width - shift), none, width)
        slack, extra = np.maximum(slack, lower), extra - lower
    most = instance.capacity
    if instance.lost_sales:  # What was lost needs no making up, so an order need not cover more than its own period.
        spread = np.sqrt(at_arrival(instance, use_variance(instance, slice(None), demand)))
        enough = at_arrival(instance, demand @ instance.bom.T) + np.maximum(safety, spread)
        enough = usable(instance, enough, up=True)
        most = np.where((instance.lead_time > 0) & (slack == 0), np.minimum(most, enough), most)
    return Batches(slack, extra, most)


def supply_variance(instance: Instance, use: Array) -> Array:
    """(T, I) what outages add to the variance of a period's `use`, as it is felt over many periods."""
    if instance.failure is None or instance.recovery is None:
        return np.zeros_like(use)
    persistence = 2 / (instance.failure + instance.recovery) - 1
    return use**2 * (1 / instance.availability - 1) * persistence


def usable_capacity(instance: Instance) -> Array:
    """(T, I) what list demands may use: the largest allowed order, in the periods in which the supplier is up.

    With no last period, a backlog would grow without limit at full use. So some is left spare for the noise, and for
    catching up after an outage.
    """
    if not instance.endless or instance.lost_sales:
        return instance.largest_order * instance.availability
    spare = 0.4 * np.sqrt(use_variance(instance, slice(None), instance.riskless_demand))
    return np.maximum(instance.largest_order * instance.availability**1.5 - spare, 0)


def on_menu(instance: Instance, period: int | slice, demand: Array, rounding: Any = np.rint) -> Array:
    """`demand`, brought to the price menu if there is one."""
    if not instance.levels:
        return demand
    lower = instance.lower[period]
    step = (instance.upper[period] - lower) / max(instance.levels - 1, 1)
    return lower + step * rounding((demand - lower) / np.where(step > 0, step, np.inf) + 1e-6)


def within_capacity(instance: Instance, demand: Array) -> Array:
    """(T, J) `demand` at the nearest entry of a menu, or at the one below where a capacity would be passed."""
    nearest, lower = on_menu(instance, slice(None), demand), on_menu(instance, slice(None), demand, np.floor)
    return np.where((nearest @ instance.bom.T > usable_capacity(instance)) @ instance.bom > 0, lower, nearest)


def no_noise_demand(instance: Instance) -> Array:
    """(T, J) demands that would earn most with no noise, within the capacities."""
    demand, bom, capacity = instance.riskless_demand.copy(), instance.bom, usable_capacity(instance)
    cost = instance.assembly_cost + instance.procurement_cost @ bom
    for t in np.flatnonzero((demand @ bom.T > capacity).any(axis=1)).tolist():
        room = np.maximum(capacity[t], bom @ instance.lower[t])
        demand[t] = best_demand(instance.curve, t, cost[t], bom, room[None], instance.lower[t], instance.upper[t])[0]
    return demand


def list_demand(instance: Instance) -> Array:
    """(T, J) `no_noise_demand`, on the menu."""
    return within_capacity(instance, no_noise_demand(instance))


def batch_holding(instance: Instance, demand: Array) -> Array:
    """(T, J) cost of holding a product's components for half the cycle between orders, at (T, J) list demands."""
    if instance.ordering_cost is None:
        return np.zeros_like(demand)
    cycle = _cycles(instance, demand)[1][0] / instance.typical_sizes[0, : len(instance.bom)]
    return instance.holding_cost * cycle / 2 @ instance.bom


def _cycles(instance: Instance, demand: Array) -> tuple[Array, Array]:
    """An order covers the periods that make its cost per period least, as in Silver and Meal's rule.

    It is put off for as long as a period without it costs less than that.
    """
    assert instance.ordering_cost is not None
    periods, lead_time = instance.periods, usual_lead_time(instance)
    overage = at_arrival(instance, np.maximum(overage_costs(instance), 0))
    use, extra, per_period = demand @ instance.bom.T, np.zeros_like(overage), np.zeros_like(overage)
    for t, i in np.ndindex(1 if instance.endless else periods, len(instance.bom)):
        coming = use[0 if instance.endless else min(t + lead_time[i], periods - 1) :, i]
        held, order = np.arange(len(coming)), np.cumsum(coming)
        average = (instance.ordering_cost[t, i] + overage[t, i] * np.cumsum(held * coming)) / (held + 1)
        last = np.argmin(np.where((order > instance.capacity[t, i]) & (held > 0), np.inf, average))
        rows = slice(None) if instance.endless else t
        extra[rows, i], per_period[rows, i] = order[last] - coming[0], average[last]
    cost, reach = _newsvendor(instance, demand)
    slack = bisect(lambda shift: cost(-shift) - cost(0 * shift) < per_period, 0 * extra, reach + use.sum(axis=0))
    return slack * (per_period > 0), extra


def _newsvendor(instance: Instance, demand: Array) -> tuple[Callable[[Array], Array], Array]:
    """The rough (T, I) cost of a period as positions move from their best levels, and the moves that matter."""
    overage = at_arrival(instance, np.maximum(overage_costs(instance), 0))
    short = at_arrival(instance, part_shortage_costs(instance, demand, runs_out=True))
    scale = _LOGISTIC * LeadTimeDemand(instance, demand).spread + 1e-12
    service = np.clip(1 - stockout_chance(overage, short), 0.01, 0.999)
    best = scale * np.log(service / (1 - service))

    def cost(shift: Array) -> Array:
        return overage * shift + short * scale * np.logaddexp(0, -(best + shift) / scale)

    return cost, np.abs(best) + 4 * scale
