"""From the graph's state to its actions, in NumPy or torch. Arrays have N systems first and the items last.

Each product is forecast from its past. Each part's stock is projected over the coming periods, in standard deviations.
A product hears how short its parts will be, and sets its price. A part hears how short its products will be when its
order arrives, and sets its level.
"""

import math
from typing import NamedTuple

import numpy as np

from ato_gym._kernels.scaling import KNEE
from ato_gym.agents.graph.heads import Heads
from ato_gym.agents.graph.structure import Structure
from ato_gym.envs.graph.columns import PAST, Columns
from ato_gym.model.arrays import Tensor, like, namespace

_AMPLE = 5.0  # standard deviations of stock
_SHARPNESS = 3.0  # of the soft minimum over a product's parts
_LOGISTIC = 1.7  # A logistic curve of this slope is near the normal's.
_LEAST_RISK = 1 / (1 + math.exp(_LOGISTIC * _AMPLE))
_MEMORIES = np.array([0.3, 0.6, 0.85, 1.0])[:, None] ** np.arange(PAST)[::-1]  # weights of four moving averages
_FADING = 0.85  # of the difference between the near and the far forecast, each period
_PRICE_STEP = 0.15  # of the mean demand, for each unit of the network's output
_GAP_STEP = 0.3  # likewise of the gap's logarithm, whose gradient is noisy
_TINY = 1e-6


class OrderScale(NamedTuple):
    """Between (N, I) levels of the net position and the environment's actions. Beyond +-1 it goes on straight."""

    usual: Tensor  # the level of an action of 0
    reach: Tensor  # the level's slope in the action between the knees, then above them and below them
    above: Tensor
    below: Tensor
    may_order: Tensor  # False for padding, and where an order would arrive after the end

    @classmethod
    def of(cls, system: Structure, parts: Columns, use: Tensor) -> "OrderScale":
        """use: this period's, at the list prices."""
        usual, reach = parts["lead_demand"] + use, parts["reach"] + _TINY
        low = namespace(use).clip(usual + parts["owed"] - KNEE * reach, 1e-3, None)
        return cls(usual, reach, (parts["top"] + _TINY) / (1 - KNEE), low / (1 - KNEE), system.may_order > 0)

    def action(self, level: Tensor) -> Tensor:
        xp, safety, knee = namespace(level), level - self.usual, KNEE * self.reach
        outside = xp.clip(safety - knee, 0.0, None) / self.above + xp.clip(safety + knee, None, 0.0) / self.below
        return xp.clip(safety / self.reach, -KNEE, KNEE) + outside

    def level(self, action: Tensor) -> Tensor:
        xp = namespace(action)
        outside = xp.clip(action - KNEE, 0.0, None) * self.above + xp.clip(action + KNEE, None, 0.0) * self.below
        return self.usual + xp.clip(action, -KNEE, KNEE) * self.reach + outside


class Choices(NamedTuple):
    """A period's first step. Arrays are (N, I), or (N, J) for the prices."""

    level: Tensor  # to which the net position is raised
    unit: Tensor  # by how much that moves with the network's output
    urgency: Tensor  # how far the part is below its reorder point, in that unit
    gap: Tensor  # from that point to the level
    has_timing: Tensor  # whether it waits for that to be positive. If not, it always orders.
    scale: OrderScale
    pricing: Tensor  # actions
    pricing_step: Tensor  # by how much they move with the network's output; 0 for a fixed price
    seen: list[Tensor]  # the parts' inputs

    def actions(self, urgency: Tensor) -> Tensor:
        """(N, I + J), at this urgency or a noisy one."""
        xp, waits = namespace(self.level), self.has_timing & (urgency <= 0)
        ordering = xp.where(waits | ~self.scale.may_order, -1.0, self.scale.action(self.level))
        return xp.clip(xp.concat([ordering, self.pricing], axis=1), -1.0, 1.0)


def choose(heads: Heads, system: Structure, parts: Columns, products: Columns, forecasts: bool = True) -> Choices:
    """forecasts: False saves the work of forecasting where there is no past and no market, and changes nothing."""
    xp, to_parts, horizon = namespace(system.coming), system.use_share.swapaxes(1, 2), system.coming.shape[1]

    def of_products(values: Tensor) -> Tensor:
        return (values[:, None] @ to_parts)[:, 0]

    def of_parts(values: Tensor) -> Tensor:
        return (values[:, None] @ system.holding_share)[:, 0]

    nothing = 0 * system.coming[:, 0]
    factor, doubt = _forecast(heads, system, products) if forecasts else (1 + nothing[:, None], nothing)
    use = (factor * system.coming) @ to_parts
    need, scale = (use * system.covered).sum(1), xp.exp(of_products(doubt))
    net, due = parts["on_hand"] - parts["owed"], parts["due"][:, :horizon]
    stock = net[:, None] + (due - xp.cumulative_sum(use, axis=1))
    slack = xp.clip(stock / (system.spreads * scale[:, None]), -_AMPLE, _AMPLE)
    lost = parts["lost_sales"] * xp.max(xp.clip(-stock * system.awaited, 0.0, None), axis=1)

    spread = system.spread * scale
    unit, point = spread + 0.3 * system.gap, need + system.safety_factor * spread - 0.5 * lost
    position = net + due[:, -1]
    excess = xp.asinh((position - point) / unit)

    shortness = (xp.exp(-_SHARPNESS * slack) * system.awaited) @ system.uses
    cover = (
        -xp.log(shortness + math.exp(-_SHARPNESS * _AMPLE)) / _SHARPNESS
    )  # (N, H, J) its scarcest awaited part's slack
    lack, risk = _soft_positive(1 - cover), 1 / (1 + xp.exp(_LOGISTIC * cover)) - _LEAST_RISK
    leanest = -xp.log((xp.exp(-2 * excess)[:, None] @ system.uses)[:, 0] + _TINY) / 2
    product_inputs = [
        cover[:, 0] / 3 - 1,
        xp.min(cover, axis=1) / 3 - 1,
        xp.asinh(risk.sum(1)),
        risk[:, 0],
        xp.asinh(products["backlog"] / system.product_spreads[:, 0]),
        of_parts(excess),
        xp.clip(leanest, None, 3.0),
        3 * xp.log(factor[:, 0]),
        5 * (products["market_level"] - 1),
        5 * (products["market_sensitivity"] - 1),
    ]
    said = heads("product", system.product_traits, product_inputs)
    messages = xp.tanh(said[..., 1:]).swapaxes(1, 2) @ to_parts

    def on_arrival(values: Tensor) -> Tensor:
        return ((values @ to_parts) * system.arrival).sum(1)

    part_inputs = [
        excess,
        slack[:, 0] / 3 - 0.5,
        xp.min(xp.where(system.covered > 0, slack, _AMPLE), axis=1) / 3,
        xp.asinh(lost / spread),
        xp.asinh(on_arrival(lack * system.product_spreads) / system.spread),
        on_arrival(cover) / 3 - 1,
        3 * of_products(xp.max(risk, axis=1)),
        xp.asinh(parts["owed"] / unit),
        2 * xp.log((need + 0.1) / (system.need + 0.1)),
        parts["supplier_down"],
        *(messages[:, k] for k in range(messages.shape[1])),
    ]
    outputs = heads("part", system.part_traits, part_inputs)
    reorder_point = point + unit * outputs[..., 0]
    # With lost sales a part never reaches a negative reorder point. All sales would stop, and all gradients with them.
    could_stall = (parts["lost_sales"] > 0) & (parts["ending"] == 0)
    reorder_point = xp.where(could_stall, unit * _soft_positive(reorder_point / unit), reorder_point)
    gap = system.gap * xp.exp(xp.clip(_GAP_STEP * outputs[..., 1], -2.0, 2.0))

    width, listed = products["upper"] - products["lower"], system.coming[:, 0]
    per_width = 2 * (width > 0) / (width + _TINY)
    return Choices(
        level=reorder_point + gap,
        unit=unit,
        urgency=(reorder_point - position) / unit,
        gap=gap,
        has_timing=system.gap > 0,
        scale=OrderScale.of(system, parts, of_products(listed)),
        pricing=(listed + _PRICE_STEP * said[..., 0] - products["lower"]) * per_width - 1,
        pricing_step=_PRICE_STEP * per_width,
        seen=part_inputs,
    )


def _forecast(heads: Heads, system: Structure, products: Columns) -> tuple[Tensor, Tensor]:
    """(N, H, J) factors on the coming demand, and the (N, J) logarithm of a factor on its spread.

    With no past and no market they are 1 and 0, whatever the weights.
    """
    sales, offers = products["past_sales"], products["past_offers"]
    xp, memories = namespace(sales), like(_MEMORIES, sales)
    offered = memories @ offers + _TINY
    means = (memories @ sales + _TINY) / offered
    logs, slow = xp.log((means + 0.1) / 1.1), means[:, 2:3]
    errors = (memories[2] @ abs(sales - slow * offers)) / (offered[:, 2] * (slow[:, 0] + 0.1))
    market = xp.log(products["market_level"] + _TINY)
    inputs = [
        *(2 * logs[:, k] for k in range(len(_MEMORIES))),
        3 * errors,
        3 * (memories[2] @ products["past_stockouts"]) / float(_MEMORIES[2].sum()),
        5 * market,
        5 * (products["market_sensitivity"] - 1),
    ]
    is_informed = (offered[:, -1] > 2 * _TINY) | (abs(market) > 2 * _TINY)
    outputs = 0.3 * heads("forecast", system.product_traits, inputs) * is_informed[..., None]
    known = xp.clip(3 * products["level_std"], None, 1.0)  # One period of a hidden market is no more than a hint.
    near = known * (0.5 * logs[:, 1] + 0.45 * logs[:, 2]) + market + outputs[..., 0]
    far = known * (0.3 * logs[:, 2] + 0.4 * logs[:, 3]) + market + outputs[..., 0] + outputs[..., 1]
    fading = like(_FADING ** np.arange(system.coming.shape[1])[:, None], sales)
    factor = xp.exp(xp.clip(far[:, None] + fading * (near - far)[:, None], -4.0, 4.0))
    return factor, xp.clip(0.4 * (near + far) + outputs[..., 2], -4.0, 4.0)


def request(heads: Heads, system: Structure, parts: Columns, products: Columns) -> Tensor:
    """(N, J) actions of a period's second step. A product asks for what those before it leave, less a reserve."""
    xp, share = namespace(system.coming), system.use_share
    owed = products["backlog"] + products["demand"]
    is_before = xp.astype(products["rank"][:, :, None] < products["rank"][:, None], owed.dtype)  # (B, J, J)
    claims = share * owed[:, None]  # (N, I, J)

    def allowed(stock: Tensor) -> Tensor:
        """(N, J) what an (N, I, J) `stock` would build of each product."""
        return xp.min(xp.where(share > 0, stock / (share + _TINY), 1 / _TINY), axis=1)

    def left_after(served: Tensor) -> Tensor:
        return parts["on_hand"][..., None] - (share * served[:, None]) @ is_before

    left = left_after(owed)
    free, unit = allowed(left), system.product_spreads[:, 0] + 0.1
    inputs = [
        free - owed,
        allowed(left + parts["due"][:, 0, :, None]) - free,
        allowed(left + parts["due"][:, 1, :, None]) - free,
        allowed((parts["on_hand"] - parts["owed"])[..., None] + claims) - owed,
        owed,
    ]
    output = heads("request", system.product_traits, [xp.asinh(amount / unit) for amount in inputs])[..., 0]
    reserve = unit * xp.logaddexp(_SHARPNESS * output, 0 * output) / _SHARPNESS  # A negative one would have no slope.
    asked = xp.minimum(xp.clip(free - reserve, 0.0, None), owed)
    asked = allowed(left_after(asked)) - reserve  # What the earlier products hold back is there for the later ones.
    return KNEE * (xp.clip((asked + _TINY) / (owed + _TINY), 0.0, 1.0) - 1)


def _soft_positive(value: Tensor) -> Tensor:
    return (value + namespace(value).sqrt(value**2 + 0.25)) / 2
