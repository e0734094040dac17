"""What the graph network works out from a system's data, before it sees any state. None of it is learned.

Arrays are NumPy's, with a first axis of B systems or periods, then the H coming periods if they have them, and then the
items. Amounts are in periods of an item's mean use.
"""

from typing import NamedTuple

import numpy as np

from ato_gym.agents.graph import newsvendor
from ato_gym.agents.graph.newsvendor import LEAST_SPREAD
from ato_gym.envs.graph.columns import HORIZON, Columns
from ato_gym.envs.items.graph import ratio
from ato_gym.envs.items.moments import quantile
from ato_gym.model.arrays import Tensor
from ato_gym.model.formulas import economic_order_quantity
from ato_gym.model.types import Array

PART_TRAITS, PRODUCT_TRAITS = 28, 20
UNDERSHOOT = 0.5  # by which a position is taken to pass its reorder point
_LONGEST_CYCLE = 200  # periods, where stock costs nothing
_CHANCES = 1e-6, 0.8  # the range of a part's chance of a shortage
_TRAIT_LIMIT = 3.0


class Structure(NamedTuple):
    uses: Tensor  # (B, I, J) 1 where a product takes a part
    use_share: Tensor  # (B, I, J) of a part's use, that each product has
    holding_share: Tensor  # (B, I, J) of a product's holding cost, that each part has
    loss_share: Tensor  # (B, I, J) likewise of what its use would cost others, if all its parts were short
    cutbacks: Tensor  # (B, I, J) how much less is built of a product for each unit that a part is short
    coming: Tensor  # (B, H, J) demand at the prices that would earn most with no noise
    listed: Tensor  # (B, J) the demand to aim at now, which allows for what stock costs
    price_response: Tensor  # (B, J) by how much the best demand falls for each unit that its cost rises
    price_stake: Tensor  # (B, J) the size of the changes in its cost that are not due to shortages
    covered: Tensor  # (B, H, I) how much each period counts in the use until an order of now has arrived
    awaited: Tensor  # (B, H, I) 1 in the periods before it arrives
    arrival: Tensor  # (B, H, I) 1 in the period in which it does
    spreads: Tensor  # (B, H, I) standard deviation of the use until the end of each period
    product_spread: Tensor  # (B, J) of a period's demand
    need: Tensor  # (B, I) the covered use
    spread: Tensor  # (B, I) its standard deviation
    safety_factor: Tensor  # (B, I) a newsvendor's, at the reorder point
    economic_order: Tensor  # (B, I) 0 with no fixed cost
    least_order: Tensor  # (B, I) that the supplier takes
    most_order: Tensor  # (B, I) that is delivered, or that can be used before the end
    regularity: Tensor  # (B, I) near 1 where the use is so steady that orders come every so many periods
    gap: Tensor  # (B, I) from the reorder point to the level, for the economic order within those limits
    may_order: Tensor  # (B, I) 1 if the part has a use, and an order would arrive before the end
    importance: Tensor  # (B, I) its share of what safety stocks and order cycles cost
    part_traits: Tensor  # (B, I, PART_TRAITS)
    product_traits: Tensor  # (B, J, PRODUCT_TRAITS)

    def of_products(self, values: Tensor) -> Tensor:
        """(N, I) each part's mean of (N, J) `values`, by its use."""
        return (values[:, None] @ self.use_share.swapaxes(1, 2))[:, 0]

    def of_parts(self, values: Tensor) -> Tensor:
        """(N, J) each product's mean of (N, I) `values`, by its holding cost."""
        return (values[:, None] @ self.holding_share)[:, 0]


def structure_of(parts: Columns, products: Columns, bom: Array) -> Structure:
    """From the data columns and the (B or 1, I, J) bill of materials. An item in no edge, as padding is, is inert."""
    share = bom * np.exp(products["log_demand"][:, None] - parts["log_use"][..., None])
    holding, lead_time = np.maximum(parts["holding"], 0), parts["lead_time"]
    kit_holding = holding[..., None] * share
    ahead = np.arange(min(int(np.ceil(lead_time.max())) + 1, HORIZON))[:, None]
    covered = np.clip(lead_time[:, None] + 1 - ahead, 0, np.where(ahead < ahead[-1], 1, np.inf))
    usual = np.floor(lead_time + 0.5)[:, None]
    arrival, coming = 1.0 * (ahead == np.minimum(usual, ahead[-1])), products["coming"][:, : len(ahead)]
    use = coming @ share.swapaxes(1, 2)
    arrival_use = (use * arrival).sum(axis=1)

    own, level = newsvendor.demand_variances(products, coming)
    variances = newsvendor.part_variances(share, products, own, level, use)
    supply = newsvendor.supply_variance(parts) * arrival_use**2
    spread = np.sqrt((np.diff(variances, axis=1, prepend=0) * covered).sum(axis=1) + supply) + LEAST_SPREAD
    skew = newsvendor.skewness(share, parts, products, spread)
    cutbacks = ratio(newsvendor.burdens(share, products, spread), share)
    chances = newsvendor.shortage_chances(share, cutbacks, parts, products, supply / spread**2)

    periods_left = 1 / (parts["ending"] + 1e-9) - usual[:, 0]
    useful = arrival_use * np.clip(periods_left, 0, _LONGEST_CYCLE)
    economic = np.minimum(economic_order_quantity(parts["ordering"], arrival_use, holding), _LONGEST_CYCLE)
    most = np.minimum(np.maximum(useful, parts["smallest_order"]), 1 / (parts["load"] + 1e-9))
    order = np.minimum(np.maximum(economic, parts["smallest_order"]), most)
    gap = np.where(order > 0, np.maximum(order - UNDERSHOOT, 0.1), 0.0)
    wander = variances[:, 0] * order + (share * products["level_std"][:, None]).sum(axis=2) ** 2 * order**2
    regularity = np.exp(-2 * np.pi**2 * wander) * (economic > 1) * (parts["ending"] == 0)

    def safety_stock(chance: Array, more_variance: Array | float) -> Array:
        """It never covers more than the longest lead time."""
        factor, variance = quantile(np.clip(chance, *_CHANCES), skew), spread**2 + more_variance
        certain = np.maximum(variance - (parts["lead_time_std"] * arrival_use) ** 2 / 2, 0)
        latest = (parts["longest_lead_time"] - lead_time) * arrival_use
        return np.minimum(factor * np.sqrt(variance), factor * np.sqrt(certain) + latest)

    # A regular cycle ends at a known stock, so it needs no allowance for the undershoot.
    at_any_time = safety_stock(chances.pooled * (1 + gap / spread), 0.0)
    at_cycle_end = safety_stock(chances.pooled * order, wander) - UNDERSHOOT
    safety_factor = (at_any_time + regularity * (at_cycle_end - at_any_time)) / spread

    def per_product(periods_held: Array) -> Array:
        return (kit_holding * periods_held[..., None]).sum(axis=1)

    response = ratio(0.5, products["price_slope"])
    growing = (gap + parts["whole_units"] * np.maximum(safety_factor + 0.5, 0) * spread) / 2  # as the root of the use
    holding_share = ratio(kit_holding + 1e-9 * share, (kit_holding + 1e-9 * share).sum(axis=1, keepdims=True))
    strain = (holding_share * np.minimum(parts["load"], 1)[..., None] ** 4).sum(axis=1)
    losses = share * (cutbacks * abs(products["weight"])[:, None]).sum(axis=2, keepdims=True)
    stake = holding * (spread + gap / 2)
    structure = Structure(
        uses=1.0 * (bom > 0),
        use_share=share,
        holding_share=holding_share,
        loss_share=ratio(losses, losses.sum(axis=1, keepdims=True)),
        cutbacks=cutbacks,
        coming=coming,
        listed=coming[:, 0] - response * per_product(growing),
        price_response=response,
        price_stake=per_product(1 + lead_time + gap) + 0.3 * strain * abs(products["weight"]),
        covered=covered,
        awaited=1.0 * (ahead < usual),
        arrival=arrival,
        spreads=np.sqrt(variances + supply[:, None] * (ahead + 1) / (usual + 1)) + LEAST_SPREAD,
        product_spread=np.sqrt(own + level)[:, 0] + LEAST_SPREAD,
        need=(use * covered).sum(axis=1),
        spread=spread,
        safety_factor=safety_factor,
        economic_order=economic,
        least_order=parts["smallest_order"],
        most_order=most,
        regularity=regularity,
        gap=gap,
        may_order=1.0 * (periods_left > 0.01) * bom.any(axis=2),
        importance=ratio(stake, stake.sum(axis=1, keepdims=True)),
        part_traits=None,
        product_traits=None,
    )
    return structure._replace(
        part_traits=_part_traits(structure, parts, products, chances, skew, supply),
        product_traits=_product_traits(structure, parts, products, kit_holding.sum(axis=1)),
    )


def _part_traits(
    structure: Structure, parts: Columns, products: Columns, chances: newsvendor.Chances, skew: Array, supply: Array
) -> Array:
    of_products = structure.of_products
    share, lead_time, spread = structure.use_share, np.log1p(parts["lead_time"]), structure.spread
    alone, closely, pooled, together = (quantile(np.clip(chance, *_CHANCES), skew) for chance in chances)
    kit_lead_time = structure.of_parts(lead_time)
    slower = (parts["lead_time"][:, None] > parts["lead_time"][..., None] + 0.5) @ structure.holding_share
    weight = np.maximum(products["weight"], 1e-9)[:, None]
    loss = (structure.cutbacks * weight).sum(axis=2) + 1e-9
    soon, later = (of_products(products["coming"][:, periods].mean(axis=1)) for periods in (slice(1, 2), slice(2, 6)))
    now = of_products(products["coming"][:, 0]) + 0.1
    return _traits(
        pooled - 2,
        alone - pooled,
        closely - pooled,
        together - pooled,
        structure.safety_factor - pooled,
        np.log((weight * structure.uses).sum(axis=2) / loss + 1e-9),
        2 * skew - 0.5,
        lead_time - 1,
        2 * (lead_time - of_products(kit_lead_time)),
        2 * (share * slower).sum(axis=2) - 1,
        2 * ratio(spread, structure.need + 0.1) - 0.5,
        2 * supply / spread**2,
        np.log1p((parts["longest_lead_time"] - parts["lead_time"]) / spread),
        2 * of_products(products["level_std"]),
        2 * structure.regularity,
        np.log1p(structure.gap),
        np.log1p(structure.gap / spread),
        ratio(parts["smallest_order"], structure.gap + UNDERSHOOT),
        2 * np.minimum(parts["load"], 1.5),
        2 * np.sqrt((share * structure.holding_share).sum(axis=2)) - 1,
        2 - 2 * (share**2).sum(axis=2),
        2 * (share * (structure.holding_share * share).sum(axis=1, keepdims=True)).sum(axis=2) - 1,
        parts["whole_units"] * np.exp(-parts["log_use"]) / spread,
        2 * np.minimum(parts["ending"] * (parts["lead_time"] + structure.gap + 1), 1),
        (soon + 0.1) / now - 1,
        (later + 0.1) / now - 1,
        np.minimum(parts["failure"] * parts["outage"] * 5, 2),
        parts["lost_sales"],
    )


def _product_traits(structure: Structure, parts: Columns, products: Columns, kit_holding: Array) -> Array:
    of_parts = structure.of_parts
    weight, coming = np.maximum(products["weight"], 1e-9), products["coming"]
    worth = np.log(weight / (kit_holding + 1e-9))
    width = products["upper"] - products["lower"]
    return _traits(
        worth / 2 - 1.5,
        worth - of_parts(structure.of_products(worth)),
        np.log((structure.holding_share * structure.cutbacks).sum(axis=1) + 0.05),
        2 * (structure.holding_share * structure.use_share).sum(axis=1) - 1,
        of_parts(np.log1p(parts["lead_time"])) - 1,
        of_parts(np.log1p(structure.gap)),
        2 * products["demand_std"] - 1,
        2 * products["level_std"],
        2 * products["persistence"],
        np.arcsinh(20 * kit_holding * structure.price_response),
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
