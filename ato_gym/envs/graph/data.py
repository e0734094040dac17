"""The graph's columns that come from the instance. Each has a row for each period, or one row for all."""

from functools import partial

import numpy as np

from ato_gym.envs.graph.columns import HORIZON, Columns
from ato_gym.envs.sizes import order_levels
from ato_gym.model.formulas import overage_costs
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array


def mean_sizes(instance: Instance) -> tuple[Array, Array]:
    """(I,) use and (J,) demand in an average period, at the prices that would earn most with no noise; all positive."""
    use, demand = np.split(instance.typical_sizes.mean(axis=0), [len(instance.bom)])
    return use, demand


def component_data(instance: Instance) -> Columns:
    use, money = mean_sizes(instance)[0], _money(instance)
    lead_demand, reach, top = order_levels(instance)
    offsets = np.arange(instance.longest_lead_time + 1)[:, None] - instance.mean_lead_time
    columns = {
        "log_use": np.log(use),
        "holding": overage_costs(instance) * use / money,
        "unit_cost": instance.procurement_cost[:-1] * use / money,
        "ordering": 0.0 if instance.ordering_cost is None else instance.ordering_cost / money,
        "lead_time": instance.mean_lead_time,
        "lead_time_std": np.sqrt((offsets**2 * instance.lead_time_distribution).sum(axis=0)),
        "longest_lead_time": instance.lead_time,
        "load": use / np.maximum(instance.largest_order, 0.01 * use),
        "smallest_order": instance.smallest_order / use,
        "failure": 0.0 if instance.failure is None else instance.failure,
        "outage": 0.0 if instance.recovery is None else (instance.availability < 1) / instance.recovery,
        "lead_demand": lead_demand / use,
        "reach": reach / use,
        "top": top / use,
    }
    return _as_rows(instance, columns, len(use))


def product_data(instance: Instance) -> Columns:
    size, money = mean_sizes(instance)[1], _money(instance)
    demand = instance.riskless_demand[: 1 if instance.endless else None]
    price = instance.by_period(instance.price, demand)
    counted = instance.random_counts.variance(instance.riskless_demand) if instance.random_counts else 0.0
    width = instance.upper - instance.lower
    columns = {
        "log_demand": np.log(size),
        "demand_std": np.sqrt(instance.additive.spread**2 + counted) / size,
        "shared_std": instance.multiplicative.spread,
        "level_std": instance.factor_spread,
        "persistence": _persistence(instance),
        "weight": instance.allocation_weight * size / money,
        "price": price * size / money,
        "price_slope": _price_slope(instance, demand, price) * size**2 / money,
        "lower": instance.lower / size,
        "upper": instance.upper / size,
        "menu_step": width / (instance.levels - 1) / size if instance.levels else 0.0,
        "market_effect": _market_effect(instance, demand) / size,
        "fill_rate": 0.0 if instance.fill_rate is None else instance.fill_rate,
        "rank": np.argsort(instance.priority_order) / len(size),
        "by_priority": instance.allocation == "priority",
        "fcfs": instance.allocation == "fcfs",
    }
    later = np.tile(demand, (HORIZON, 1)) if instance.endless else np.pad(demand, ((0, HORIZON - 1), (0, 0)))
    coming = np.lib.stride_tricks.sliding_window_view(later / size, HORIZON, axis=0).swapaxes(1, 2)
    return _as_rows(instance, columns, len(size)) | {"coming": coming}


def _money(instance: Instance) -> float:
    """What it costs to hold a period's use of every component; if that is nothing, to be short of all demand."""
    use, demand = mean_sizes(instance)
    holding = np.maximum(overage_costs(instance), 0).mean(axis=0) @ use
    return float(holding or np.abs(instance.allocation_weight).mean(axis=0) @ demand or 1.0)


def _persistence(instance: Instance) -> Array | float:
    """The factor's autocorrelation at a lag of one period; on a history, that of the train dates."""
    if not instance.history:
        return instance.drift.persistence if instance.drift else 0.0
    deviation = instance.history.factors[: instance.history.train_dates] - 1
    axis = 0 if instance.history.is_by_product else None
    return (deviation[1:] * deviation[:-1]).sum(axis) / np.maximum((deviation**2).sum(axis), 1e-300)


def _price_slope(instance: Instance, demand: Array, price: Array) -> Array:
    """(R, J) by how much each price falls for a unit more demand, when all demands rise by the same share."""
    higher = instance.by_period(instance.price, 0.999 * demand)
    return (higher - price) / np.maximum(0.001 * demand, 1e-300)


def _market_effect(instance: Instance, demand: Array) -> Array | float:
    """(R, J) by how much each demand rises at the same prices, in a market whose level is 1 higher."""
    if not instance.vary:
        return 0.0
    return instance.by_period(partial(instance.true_demand, market=np.array([[2.0], [1.0]])), demand) - demand


def _as_rows(instance: Instance, columns: Columns, items: int) -> Columns:
    """With the columns that describe the whole system."""
    ending = 0.0 if instance.endless else 1 / np.arange(instance.periods, 0, -1)[:, None]
    columns = columns | {"ending": ending, "whole_units": instance.whole_units, "lost_sales": instance.lost_sales}
    rows = {name: np.atleast_2d(column) + np.zeros(items) for name, column in columns.items()}
    return {name: column[: 1 if instance.endless else None] for name, column in rows.items()}
