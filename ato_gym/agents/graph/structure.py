"""What the graph network works out from a system's data, before it sees any state. None of it is learned.

Arrays are NumPy's, with a first axis of B systems or periods, then the H coming periods if they have them, and then the
items. Amounts are in periods of an item's mean use.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ato_gym.envs.graph.columns import HORIZON, Columns
from ato_gym.envs.items.graph import ratio
from ato_gym.model.arrays import Tensor
from ato_gym.model.formulas import economic_order_quantity
from ato_gym.model.types import Array

PART_TRAITS, PRODUCT_TRAITS = 22, 19
_LEAST_SPREAD = 1e-3
_COMMON = 0.3  # the correlation that the products' levels are taken to have
_UNKNOWN = 0.2  # the share of a level's variance that its past is taken to leave unknown
_TRAIT_LIMIT = 3.0


class Structure(NamedTuple):
    uses: Tensor  # (B, I, J) 1 where a product takes a part
    use_share: Tensor  # (B, I, J) of a part's use, that each product has
    holding_share: Tensor  # (B, I, J) of a product's holding cost, that each part has
    coming: Tensor  # (B, H, J) demand at the list prices
    covered: Tensor  # (B, H, I) how much each period counts in the use until an order of now has arrived
    awaited: Tensor  # (B, H, I) 1 in the periods before it arrives
    arrival: Tensor  # (B, H, I) 1 in the period in which it does
    spreads: Tensor  # (B, H, I) standard deviation of the use until the end of each period
    product_spreads: Tensor  # (B, H, J) likewise of the demand
    need: Tensor  # (B, I) the covered use
    spread: Tensor  # (B, I) its standard deviation
    safety_factor: Tensor  # (B, I) a newsvendor's, at the reorder point
    gap: Tensor  # (B, I) from there to the level, for an economic or the smallest order
    may_order: Tensor  # (B, I) 1 if the part has a use, and an order would arrive before the end
    importance: Tensor  # (B, I) its share of what safety stocks and order cycles cost
    part_traits: Tensor  # (B, I, PART_TRAITS)
    product_traits: Tensor  # (B, J, PRODUCT_TRAITS)


def structure_of(parts: Columns, products: Columns, bom: Array) -> Structure:
    """From the data columns and the (B or 1, I, J) bill of materials. An item in no edge, as padding is, is inert."""
    share = bom * np.exp(products["log_demand"][:, None] - parts["log_use"][..., None])
    holding, lead_time = np.maximum(parts["holding"], 0), parts["lead_time"]
    kit_holding = holding[..., None] * share
    ahead = np.arange(min(int(np.ceil(lead_time.max())) + 1, HORIZON))[:, None]
    covered = np.clip(lead_time[:, None] + 1 - ahead, 0, np.where(ahead < ahead[-1], 1, np.inf))
    usual = np.floor(lead_time + 0.5)[:, None]
    coming = products["coming"][:, : len(ahead)]
    use = coming @ share.swapaxes(1, 2)

    own, level = _demand_variances(products, coming)
    variances = _part_variances(share, products, own, level, use)
    supply = _supply_variance(parts) * (use * (ahead == np.minimum(usual, ahead[-1]))).sum(axis=1) ** 2
    spread = np.sqrt((np.diff(variances, axis=1, prepend=0) * covered).sum(axis=1) + supply) + _LEAST_SPREAD
    order = np.minimum(economic_order_quantity(parts["ordering"], 1.0, holding), ratio(1.0, parts["ending"] + 1 / 200))
    order = np.minimum(np.maximum(order, parts["smallest_order"]), ratio(1.0, parts["load"] + 1e-9))
    gap = np.where(order > 0, np.maximum(order - 0.5, 0.1), 0.0)

    stake = holding * (spread + gap / 2)
    alone, pooled, together = _shortage_chances(share, kit_holding, products, lead_time, supply / spread**2)
    structure = Structure(
        uses=1.0 * (bom > 0),
        use_share=share,
        holding_share=ratio(kit_holding + 1e-9 * share, (kit_holding + 1e-9 * share).sum(axis=1, keepdims=True)),
        coming=coming,
        covered=covered,
        awaited=1.0 * (ahead < usual),
        arrival=1.0 * (ahead == np.minimum(usual, ahead[-1])),
        spreads=np.sqrt(variances + supply[:, None] * (ahead + 1) / (usual + 1)) + _LEAST_SPREAD,
        product_spreads=np.sqrt(own + level) + _LEAST_SPREAD,
        need=(use * covered).sum(axis=1),
        spread=spread,
        safety_factor=_normal_score(pooled * (1 + gap / spread)),
        gap=gap,
        may_order=1.0 * (usual[:, 0] * parts["ending"] < 0.999) * bom.any(axis=2),
        importance=ratio(stake, stake.sum(axis=1, keepdims=True)),
        part_traits=None,
        product_traits=None,
    )
    critical = {"pooled": _normal_score(pooled), "alone": _normal_score(alone), "together": _normal_score(together)}
    return structure._replace(
        part_traits=_part_traits(structure, parts, products, critical, supply),
        product_traits=_product_traits(structure, parts, products, kit_holding.sum(axis=1)),
    )


def _demand_variances(products: Columns, coming: Array) -> tuple[Array, Array]:
    """(B, H, J) of the demand until each period's end: from its own noise, and from a level that moves."""
    growth = ratio(coming, coming[:, :1])
    each = products["demand_std"][:, None] ** 2 * np.where(products["whole_units"][:, None] > 0, growth, growth**2)
    persistence, variance = np.clip(products["persistence"], 0, 1)[:, None], products["level_std"][:, None] ** 2
    lasting = np.cumsum(persistence ** np.arange(coming.shape[1])[:, None], axis=1)
    level = (1 - persistence**2) * np.cumsum(lasting**2, axis=1) + _UNKNOWN * (persistence * lasting) ** 2
    periods = np.arange(1, coming.shape[1] + 1)[:, None]
    return each.cumsum(axis=1), variance * level * (coming.cumsum(axis=1) / periods) ** 2


def _part_variances(share: Array, products: Columns, own: Array, level: Array, use: Array) -> Array:
    """(B, H, I) of the use until each period's end."""
    by_part = share.swapaxes(1, 2)
    shared = products["shared_std"].max(axis=1)[:, None, None] ** 2 * np.cumsum(use**2, axis=1)
    return (own + (1 - _COMMON) * level) @ by_part**2 + _COMMON * (np.sqrt(level) @ by_part) ** 2 + shared


def _supply_variance(parts: Columns) -> Array:
    """(B, I) of the periods that an order takes. Orders that cross one another even out half of a lead time's."""
    odds = parts["failure"] * parts["outage"]
    return parts["lead_time_std"] ** 2 / 2 + 2 * odds / (1 + odds) * parts["outage"] ** 2


def _shortage_chances(
    share: Array, kit_holding: Array, products: Columns, lead_time: Array, supply_risk: Array
) -> list[Array]:
    """(B, I) a newsvendor's chance of a shortage, if a part answers for the holding of: itself, its like, and its kits.

    Its like are the parts that tend to be short when it is, as their use is correlated over the same periods.
    """
    errors = share * np.hypot(products["demand_std"], products["level_std"] + _LEAST_SPREAD)[:, None]
    errors = ratio(errors * np.sqrt(1 - supply_risk)[..., None], np.linalg.norm(errors, axis=2, keepdims=True))
    periods, money = lead_time[:, None] + 1, kit_holding.sum(axis=2)[:, None]
    overlap = np.minimum(periods, periods.swapaxes(1, 2)) / np.maximum(periods, periods.swapaxes(1, 2))
    likeness = (
        (errors @ errors.swapaxes(1, 2)) ** 3 * overlap * np.sqrt(np.minimum(ratio(money.swapaxes(1, 2), money), 1))
    )
    likeness = np.maximum(likeness, np.eye(share.shape[1]))
    weight = np.maximum(products["weight"], 1e-9)[:, None]
    holdings = kit_holding, likeness @ kit_holding, kit_holding.sum(axis=1, keepdims=True)
    return [(share * np.minimum(holding / weight, 1)).sum(axis=2) for holding in holdings]


def _normal_score(chance: Array) -> Array:
    return -ndtri(np.clip(chance, 1e-6, 0.8))


def _part_traits(
    structure: Structure, parts: Columns, products: Columns, critical: dict[str, Array], supply: Array
) -> Array:
    def of_products(values: Array) -> Array:
        return (structure.use_share * values[:, None]).sum(axis=2)

    lead_time, spread = np.log1p(parts["lead_time"]), structure.spread
    kit_lead_time = (structure.holding_share * lead_time[..., None]).sum(axis=1)
    worth = np.log(np.maximum(products["weight"], 1e-9))[:, None] - np.log(structure.use_share + 1e-9)
    rivalry = np.sqrt((structure.use_share * (worth - (structure.use_share * worth).sum(2, keepdims=True)) ** 2).sum(2))
    soon, later = (of_products(products["coming"][:, periods].mean(axis=1)) for periods in (slice(1, 2), slice(2, 6)))
    now = of_products(products["coming"][:, 0]) + 0.1
    return _traits(
        critical["pooled"] - 2,
        critical["alone"] - critical["pooled"],
        critical["together"] - critical["pooled"],
        structure.safety_factor - critical["pooled"],
        lead_time - 1,
        2 * (lead_time - of_products(kit_lead_time)),
        2 * ratio(spread, structure.need + 0.1) - 0.5,
        2 * supply / spread**2,
        2 * of_products(products["level_std"]),
        np.log1p(structure.gap),
        np.log1p(structure.gap / spread),
        ratio(parts["smallest_order"], structure.gap + 0.5),
        2 * np.minimum(parts["load"], 1.5),
        2 * np.sqrt((structure.use_share * structure.holding_share).sum(axis=2)) - 1,
        2 - 2 * (structure.use_share**2).sum(axis=2),
        rivalry,
        parts["whole_units"] * np.exp(-parts["log_use"]) / spread,
        2 * np.minimum(parts["ending"] * (parts["lead_time"] + structure.gap + 1), 1),
        (soon + 0.1) / now - 1,
        (later + 0.1) / now - 1,
        np.minimum(parts["failure"] * parts["outage"] * 5, 2),
        parts["lost_sales"],
    )


def _product_traits(structure: Structure, parts: Columns, products: Columns, kit_holding: Array) -> Array:
    def of_parts(values: Array) -> Array:
        return (structure.holding_share * values[..., None]).sum(axis=1)

    weight, coming = np.maximum(products["weight"], 1e-9), products["coming"]
    worth = np.log(weight / (kit_holding + 1e-9))
    width = products["upper"] - products["lower"]
    return _traits(
        _normal_score(kit_holding / weight) - 1.5,
        worth - of_parts((structure.use_share * worth[:, None]).sum(axis=2)),
        2 * (structure.holding_share * structure.use_share).sum(axis=1) - 1,
        of_parts(np.log1p(parts["lead_time"])) - 1,
        of_parts(np.log1p(structure.gap)),
        2 * products["demand_std"] - 1,
        2 * products["level_std"],
        2 * products["persistence"],
        np.arcsinh(10 * ratio(kit_holding, products["price_slope"])),
        2 * ratio(coming[:, 0] - products["lower"], width) - 1,
        3 * products["menu_step"],
        coming[:, 0] - 1,
        coming[:, 1] - coming[:, 0],
        coming[:, 2:6].mean(axis=1) - coming[:, 0],
        2 * np.sqrt(products["ending"]),
        (2 * products["rank"] - 1) * (products["by_priority"] + products["fcfs"]),
        products["by_priority"],
        products["fcfs"],
        products["lost_sales"],
    )


def _traits(*values: Array) -> Array:
    return np.clip(np.stack(np.broadcast_arrays(*values), axis=-1), -_TRAIT_LIMIT, _TRAIT_LIMIT)
