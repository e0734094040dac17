"""The sizes behind scaled units and discrete actions. They come from the data, never from a solved policy."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ato_gym._kernels.scaling import KNEE
from ato_gym.envs.control_variate import component_noise
from ato_gym.model.curves import Vary
from ato_gym.model.formulas import economic_order_quantity
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array

CLOCK_SIZE = 24  # Longer horizons blend neighbouring entries, so an observation does not grow with T.
OUTLOOK = 2
MARKET_UNIT = 0.2  # A market's factors count as usual this far from 1.
_WIDEST_FACTORS = (1 / 3, 3)
_STOCKPILE = 20  # the most periods of demand that an endless instance might hold


def field_units(instance: Instance) -> dict[str, tuple[Array, Array]]:
    """The centre and the unit of each entry of an observation, by field: T + 1 rows, or one if it is endless."""
    periods = slice(1 if instance.endless else None)
    use, demand = np.split(instance.typical_sizes, [len(instance.bom)], axis=1)
    batch = order_batch(instance)
    # A position must cover its lead time. Instances in the paper's model keep the unit that their episodes have had.
    covered = instance.over_lead_time(use) + usual_delay(instance) * use if instance.features else use
    position = (covered + batch)[periods]
    order, demand = (use + batch)[periods], demand[periods]
    prices = np.abs(instance.by_period(instance.price, instance.riskless_demand[periods]))
    sizes = {
        "inventory": position,
        "backlog": demand,
        "pipeline": order[:, np.nonzero(instance.in_transit)[1]],
        "backlog_by_age": np.tile(demand, instance.backlog_ages),
        "supplier_up": np.ones_like(order),
        "market": np.full_like(np.tile(demand, 2), MARKET_UNIT),
        "demand": demand,
        "order": order,
        "price": np.where(prices > 0, prices, 1.0),
        "on_hand": order,
        "halfway": np.ones((len(order), 1)),
    }
    sizes = {name: np.vstack([size, size[-1:]])[periods] for name, size in sizes.items()}
    units = {name: (0 * size + (name == "market"), size) for name, size in sizes.items()}
    if instance.vary:
        centres, swings = (np.split(table[periods], 2, axis=1) for table in last_period_units(instance))
        units |= {"last_price": (centres[0], swings[0]), "last_sales": (centres[1], swings[1])}
    if instance.window:
        units |= _past_units(instance, len(sizes["demand"]))
    return units


def _past_units(instance: Instance, rows: int) -> dict[str, tuple[Array, Array]]:
    """Each period of the past is measured against its own usual sales and prices, or else those of the first."""
    periods = np.maximum(np.arange(rows)[:, None] - instance.window + np.arange(instance.window), 0)
    centres, swings = (table[1:][periods] for table in last_period_units(instance))
    (price, sales), (price_swing, sales_swing) = (
        [half.reshape(rows, -1) for half in np.split(table, 2, axis=2)] for table in (centres, swings)
    )
    return {
        "past_sales": (sales, sales_swing),
        "past_prices": (price, price_swing),
        "past_stockouts": (np.zeros_like(sales), np.ones_like(sales)),
    }


def state_sizes(instance: Instance) -> Array:
    """(T + 1, S) units of the net positions, the backlog and the places of the pipeline."""
    units = field_units(instance)
    sizes = np.hstack([units[name][1] for name in ("inventory", "backlog", "pipeline")])
    return sizes[np.minimum(np.arange(instance.periods + 1), len(sizes) - 1)]


def usual_delay(instance: Instance) -> Array:
    """(I,) periods by which supply can well be late: two deviations of the lead time, and two mean outages."""
    offsets = np.arange(instance.longest_lead_time + 1)[:, None] - instance.mean_lead_time
    outage = 0.0 if instance.recovery is None else (instance.availability < 1) / instance.recovery
    return 2 * (np.sqrt((offsets**2 * instance.lead_time_distribution).sum(axis=0)) + outage)


@lru_cache(maxsize=16)
def order_levels(instance: Instance) -> tuple[Array, Array, Array]:
    """(T, I) demand over the lead time, the `reach` of an ordering action around it, and the `top` beyond that."""
    bom, window, demand = instance.bom, instance.over_lead_time, instance.riskless_demand
    spread, most = component_noise(instance, demand)
    widest = in_any_market(instance)
    use, most_use = demand @ bom.T, widest.most_demand @ bom.T
    lead_demand = (window(use) - use) * np.divide(instance.mean_lead_time, np.maximum(instance.lead_time, 1))
    batch, late = order_batch(instance), usual_delay(instance) * use
    reach = np.maximum(
        1.5 * np.sqrt(window(np.minimum(most, 3 * spread) ** 2)), 0.1 * instance.typical_sizes[:, : len(bom)]
    )
    if instance.vary:
        busy = np.array([[1 + MARKET_UNIT], [1.0]])
        busy_demand = instance.by_period(partial(instance.true_demand, market=busy), demand)
        reach = np.hypot(reach, window(busy_demand @ bom.T - use) / KNEE)
    if instance.moves:  # A level lasts, so its effect grows with the lead time itself, and not with its root.
        reach = np.hypot(reach, 2 * window((instance.factor_spread * demand) @ bom.T) / KNEE)
    reach = np.maximum(reach + late, batch / KNEE)
    # No good order covers more than the largest demand until it arrives, however low q is set, unless capacity binds.
    largest = window(most_use)
    if instance.counts:  # Their rare extremes do not come together.
        largest = window(widest.most_mean @ bom.T) + np.sqrt(
            window((widest.most_demand - widest.most_mean) ** 2 @ bom.T**2)
        )
    useful = largest - instance.lower @ bom.T - lead_demand + 2 * batch + 3 * late
    limited, cost = np.isfinite(instance.capacity), instance.procurement_cost
    bought = np.cumsum(np.where(limited, instance.capacity, 0), axis=0) + instance.initial_state().position
    rising = (instance.discount * cost[1:] > cost[:-1]).any(axis=0)
    useful = np.where(limited.any(axis=0), np.maximum(_to_come(instance, most_use), rising * bought), useful)
    return lead_demand, reach, np.maximum(useful - KNEE * reach, (1 - KNEE) * reach)


def widest_orders(instance: Instance) -> Array:
    """(I,) whole orders that the optimal policy hardly ever wants to pass, even from an empty start."""
    instance, bom = in_any_market(instance), instance.bom
    assert instance.counts
    holding, shortage = (instance.holding_cost @ bom).min(), np.abs(instance.allocation_weight).max()
    chance = np.clip(0.1 * holding / max(shortage, 1e-300), 1e-9, 1e-3)
    mean = instance.most_mean.max(axis=0)
    most, periods = instance.counts.rarely_above(mean, chance), 1 + instance.lead_time * (not instance.lost_sales)
    # Lost sales never call for more than one period can sell. A backlog can have grown over the whole lead time.
    widest = periods * (bom @ mean) + np.sqrt(periods) * (bom @ (most - mean)) + bom @ instance.initial_backlog
    widest += 3 * usual_delay(instance) * (bom @ mean)
    return np.ceil(widest + 2 * order_batch(instance).max(axis=0) - 1e-9)


def in_any_market(instance: Instance) -> Instance:
    """`instance` with very wide ranges, so that an agent's units stay the same when it meets other ranges."""
    if not instance.vary:
        return instance
    low, high = _WIDEST_FACTORS
    ends = (
        np.array([np.minimum(own[0], low), np.maximum(own[1], high)])
        for own in (instance.vary.level, instance.vary.sensitivity)
    )
    return replace(instance, vary=Vary(*ends))


def order_batch(instance: Instance) -> Array:
    """(T, I) the economic order quantity, which is 0 with no fixed cost, or the smallest order if that is more."""
    use = instance.typical_sizes[:, : len(instance.bom)]
    if instance.ordering_cost is None:
        return 0 * use + instance.smallest_order
    batch = economic_order_quantity(instance.ordering_cost, use, instance.holding_cost)
    batch = np.minimum(batch, instance.periods * use if instance.endless else _to_come(instance, use))
    return np.maximum(batch, instance.smallest_order)


def _to_come(instance: Instance, use: Array) -> Array:
    if instance.endless:
        return _STOCKPILE * use + instance.over_lead_time(use)
    return np.cumsum(use[::-1], axis=0)[::-1]


def clock(instance: Instance) -> Array:
    """(T + 1, C): the share of the horizon gone, the coming periods' demand against this one's, and a one-hot."""
    periods, volume = instance.periods, instance.typical_sizes[:, len(instance.bom) :].sum(axis=1)
    if instance.endless:
        return np.zeros((periods + 1, 0))
    t, size = np.arange(periods + 1), min(periods, CLOCK_SIZE)
    padded = np.r_[volume, np.zeros(OUTLOOK + 1)]
    outlook = [padded[t + k] / np.maximum(padded[t] + padded[t + k], 1e-300) * 2 - 1 for k in range(1, OUTLOOK + 1)]
    place = t * (size - 1) / max(periods - 1, 1)
    one_hot = np.maximum(1 - np.abs(place[:, None] - np.arange(size)), 0) * (t < periods)[:, None]
    return np.ascontiguousarray(np.column_stack([t / periods, *outlook, one_hot]))


def last_period_units(instance: Instance) -> tuple[Array, Array]:
    """(T + 1, 2 J) usual values of the prices and sales of the period before, and the sizes of their changes."""
    usual, high, low = (
        instance.by_period(instance.price, demands)
        for demands in (instance.riskless_demand, instance.lower, instance.upper)
    )
    sales = instance.typical_sizes[:, len(instance.bom) :]
    swing = np.maximum(np.abs(high - low) / 2, 0.02 * np.abs(usual))
    centre, size = np.hstack([usual, sales]), np.hstack([np.where(swing > 0, swing, 1.0), sales])
    return np.vstack([centre[:1] * instance.endless, centre]), np.vstack([size[:1], size])
