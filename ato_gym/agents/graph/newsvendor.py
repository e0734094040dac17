"""Each part as a newsvendor: the spread of what its order must cover, and the chance of a shortage that pays.

Arrays are NumPy's, with a first axis of B systems or periods, then the H coming periods if they have them, and then the
items. Amounts are in periods of an item's mean use. `share` is the (B, I, J) share of a part's use that a product has.
"""

from typing import NamedTuple

import numpy as np

from ato_gym.envs.graph.columns import Columns
from ato_gym.envs.items.graph import ratio
from ato_gym.model.types import Array

LEAST_SPREAD = 1e-3
_COMMON = 0.3  # the correlation that the products' levels are taken to have
_UNKNOWN = 0.2  # the share of a level's variance that its past is taken to leave unknown
_DEPTH = 0.5  # of a usual shortage, in standard deviations


class Chances(NamedTuple):
    """(B, I) of a shortage at the newsvendor's level, by the holding costs that a part answers for."""

    alone: Array  # its own
    closely: Array  # also those of the parts that are nearly always short when it is
    pooled: Array  # also those of the parts that tend to be
    together: Array  # those of all its products' parts


def demand_variances(products: Columns, coming: Array) -> tuple[Array, Array]:
    """(B, H, J) of the demand until each period's end: from its own noise, and from a level that moves."""
    growth = ratio(coming, products["coming"][:, :1])
    each = products["demand_std"][:, None] ** 2 * np.where(products["whole_units"][:, None] > 0, growth, growth**2)
    persistence, variance = np.clip(products["persistence"], 0, 1)[:, None], products["level_std"][:, None] ** 2
    lasting = np.cumsum(persistence ** np.arange(coming.shape[1])[:, None], axis=1)
    level = (1 - persistence**2) * np.cumsum(lasting**2, axis=1) + _UNKNOWN * (persistence * lasting) ** 2
    periods = np.arange(1, coming.shape[1] + 1)[:, None]
    return each.cumsum(axis=1), variance * level * (coming.cumsum(axis=1) / periods) ** 2


def part_variances(share: Array, products: Columns, own: Array, level: Array, use: Array) -> Array:
    """(B, H, I) of the use until each period's end, from the two that `demand_variances` gives."""
    by_part = share.swapaxes(1, 2)
    shared = products["shared_std"].max(axis=1)[:, None, None] ** 2 * np.cumsum(use**2, axis=1)
    return (own + (1 - _COMMON) * level) @ by_part**2 + _COMMON * (np.sqrt(level) @ by_part) ** 2 + shared


def supply_variance(parts: Columns) -> Array:
    """(B, I) of the periods that an order takes. Orders that cross one another even out half of a lead time's."""
    odds = parts["failure"] * parts["outage"]
    return parts["lead_time_std"] ** 2 / 2 + 2 * odds / (1 + odds) * parts["outage"] ** 2


def skewness(share: Array, parts: Columns, products: Columns, spread: Array) -> Array:
    """(B, I) of the use over a lead time. Counts are taken to be negative binomial, and other noise symmetric."""
    variance = products["demand_std"] ** 2
    third = products["whole_units"] * variance * (2 * variance - np.exp(-products["log_demand"]))
    odds = parts["failure"] * parts["outage"]
    from_demand = (parts["lead_time"] + 1) * (share**3 * third[:, None]).sum(axis=2)
    from_outages = 3 * odds / (1 + odds) * parts["outage"] ** 3
    return np.clip((from_demand + from_outages) / spread**3, 0.01, 3)


def burdens(share: Array, products: Columns, spread: Array) -> Array:
    """(B, I, J) the share of a part's shortages that falls on each product: mostly on those that are served last."""
    worth = np.where(
        products["by_priority"][:, None] > 0, -products["rank"][:, None], ratio(products["weight"][:, None], share)
    )
    order = np.argsort(worth, axis=2)
    ordered = np.take_along_axis(share, order, axis=2)
    depth = _DEPTH * spread[..., None]
    reached = np.exp((ordered - ordered.cumsum(axis=2)) / depth) * -np.expm1(-ordered / depth)
    burden = np.take_along_axis(ratio(reached, reached.sum(axis=2, keepdims=True)), np.argsort(order, axis=2), axis=2)
    return np.where(products["fcfs"][:, None] > 0, share, burden)


def shortage_chances(share: Array, cutbacks: Array, parts: Columns, products: Columns, supply_risk: Array) -> Chances:
    """cutbacks: (B, I, J) how much less is built of a product for each unit that a part is short."""
    errors = share * np.hypot(products["demand_std"], products["level_std"] + LEAST_SPREAD)[:, None]
    errors = ratio(errors * np.sqrt(1 - supply_risk)[..., None], np.linalg.norm(errors, axis=2, keepdims=True))
    holding, periods = np.maximum(parts["holding"], 0)[:, None], parts["lead_time"][:, None] + 1
    overlap = np.minimum(periods, periods.swapaxes(1, 2)) / np.maximum(periods, periods.swapaxes(1, 2))
    likeness = (errors @ errors.swapaxes(1, 2)) ** 3 * overlap
    # A far cheaper part is kept out of the way, and so answers for little of a dear one.
    cheapness = np.sqrt(np.minimum(ratio(holding.swapaxes(1, 2), holding), 1))
    itself, kit_holding = np.eye(share.shape[1]), holding.swapaxes(1, 2) * share
    loss = (cutbacks * np.maximum(products["weight"], 1e-9)[:, None]).sum(axis=2)

    def chance(holdings: Array) -> Array:
        return np.minimum(ratio((cutbacks * holdings).sum(axis=2), loss), 1)

    return Chances(
        alone=chance(kit_holding),
        closely=chance(np.maximum(likeness**4, itself) @ kit_holding),
        pooled=chance(np.maximum(likeness * cheapness, itself) @ kit_holding),
        together=chance(kit_holding.sum(axis=1, keepdims=True)),
    )
