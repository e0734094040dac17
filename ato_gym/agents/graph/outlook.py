"""Where a state leads if nothing more is ordered, in NumPy or torch. Arrays have N systems first and the items last."""

import math
from typing import NamedTuple

from ato_gym.agents.graph.structure import Structure
from ato_gym.envs.graph.columns import Columns
from ato_gym.model.arrays import Tensor, namespace

AMPLE = 5.0  # standard deviations of stock
TINY = 1e-6
_SHARPNESS = 4.0  # of the soft minimum over a product's parts


class Plan(NamedTuple):
    """(N, J) the usual prices in this market, before any answer to the stock."""

    asked: Tensor  # the mean demand in the file's market
    offered: Tensor  # the nearest one that is allowed
    offset: Tensor  # from that to the one that is asked, in steps of the menu
    volume: Tensor  # the mean demand that it meets, over `Structure.coming`


class Outlook(NamedTuple):
    """Each is (N, I) unless marked. "Slack" is stock in standard deviations."""

    position: Tensor  # net of what is owed
    point: Tensor  # the newsvendor's reorder point
    unit: Tensor  # of changes to it
    excess: Tensor  # the position less that point, in that unit and squashed
    growth: Tensor  # twice the logarithm of the use until an order arrives, over the usual
    lost: Tensor  # the use that will be lost until then, in standard deviations
    slack: Tensor  # (N, H, I) at the end of each coming period
    cover: Tensor  # (N, H, J) the slack of a product's scarcest part, among those that no new order can reach in time
    cutback: Tensor  # (N, H, J) by how much less it is built for each standard deviation that this part lacks
    risk: Tensor  # (N, H, J) the chance that it does


def plan_prices(system: Structure, products: Columns) -> Plan:
    """One Newton step takes the price to the best one in a market that is shown."""
    xp, riskless, lower = namespace(system.coming), system.coming[:, 0] + TINY, products["lower"]
    effect, sensitivity = products["market_effect"], products["market_sensitivity"]
    deterred = 2 * system.price_response * products["price"]
    met = riskless + effect * (products["market_level"] - 1) - deterred * (sensitivity - 1)
    # A level moves a linear curve's intercept, and multiplies any other curve with its slope.
    slope = sensitivity * xp.where(effect > 1.01 * riskless, 1.0, xp.clip(met / riskless, 0.1, None)) + TINY
    asked = system.listed + (riskless - met / slope) / 2
    offered, menu_step = xp.minimum(xp.maximum(asked, lower), products["upper"]), products["menu_step"]
    offered = xp.where(menu_step > 0, lower + menu_step * xp.round((offered - lower) / (menu_step + TINY)), offered)
    offset = xp.clip((asked - offered) / (menu_step + TINY), -0.5, 0.5) * (menu_step > 0)
    return Plan(asked, offered, offset, xp.clip((met + slope * (offered + TINY - riskless)) / riskless, 0.02, 50.0))


def project(system: Structure, parts: Columns, factor: Tensor, doubt: Tensor) -> Outlook:
    """factor: (N, H or 1, J) on the coming demand. doubt: (N, J) a factor on its spread."""
    xp, horizon = namespace(system.coming), system.coming.shape[1]
    use = (factor * system.coming) @ system.use_share.swapaxes(1, 2)
    need, scale = (use * system.covered).sum(1), system.of_products(doubt) + TINY
    net, due = parts["on_hand"] - parts["owed"], parts["due"][:, :horizon]
    stock = net[:, None] + (due - xp.cumulative_sum(use, axis=1))
    slack = xp.clip(stock / (system.spreads * scale[:, None]), -AMPLE, AMPLE)
    lost = parts["lost_sales"] * xp.max(xp.clip(-stock * system.awaited, 0.0, None), axis=1)

    spread, position = system.spread * scale, net + due[:, -1]
    unit, point = spread + 0.3 * system.gap, need + system.safety_factor * spread - 0.5 * lost
    scarcity = xp.exp(-_SHARPNESS * slack) * system.awaited
    total = scarcity @ system.uses + math.exp(-_SHARPNESS * AMPLE)
    cover = AMPLE + (scarcity * (slack - AMPLE)) @ system.uses / total
    return Outlook(
        position=position,
        point=point,
        unit=unit,
        excess=xp.asinh((position - point) / unit),
        growth=2 * xp.log((need + 0.1) / (system.need + 0.1)),
        lost=lost / spread,
        slack=slack,
        cover=cover,
        cutback=(scarcity * system.spreads) @ system.cutbacks / total,
        risk=1 / (1 + xp.exp(cover * (1.6 + 0.07 * cover * cover))),  # near the normal's tail
    )
