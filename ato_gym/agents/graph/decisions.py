"""From the graph's state to its actions, in NumPy or torch. Arrays have N systems first and the items last.

Each product is forecast from its past. Each part's stock is projected over the coming periods, in standard deviations.
A product hears how short its parts will be, and sets its price. A part hears how short its products will be when its
order arrives, and sets its level.
"""

from typing import NamedTuple

import numpy as np

from ato_gym._kernels.scaling import KNEE
from ato_gym.agents.graph.heads import Heads
from ato_gym.agents.graph.outlook import AMPLE, TINY, Outlook, Plan, plan_prices, project
from ato_gym.agents.graph.structure import UNDERSHOOT, Structure
from ato_gym.envs.graph.columns import PAST, Columns
from ato_gym.model.arrays import Tensor, like, namespace

_SHARPNESS = 4.0  # of the soft floor on a reserve
_WANTED = (0.5, 1.5, 2.5)  # standard deviations of stock, from which a product's shortfalls are measured
_MEMORIES = np.array([0.3, 0.6, 0.85, 1.0])[:, None] ** np.arange(PAST)[::-1]  # weights of four moving averages
_FADING = 0.85  # of the difference between the near and the far forecast, each period
_PRICE_STEP = 0.25  # of the mean demand: the most that a unit of the network's output moves it
_LOYALTY = 3.0  # to the entry of a menu for which the stock was planned
_CYCLE_STEP = 0.3  # of an order's logarithm, for each unit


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
        usual, reach = parts["lead_demand"] + use, parts["reach"] + TINY
        low = namespace(use).clip(usual + parts["owed"] - KNEE * reach, 1e-3, None)
        return cls(usual, reach, (parts["top"] + TINY) / (1 - KNEE), low / (1 - KNEE), system.may_order > 0)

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
    cycle: Tensor  # the periods of use from one order to the next
    has_timing: Tensor  # whether it waits for that to be positive. If not, it always orders.
    scale: OrderScale
    pricing: Tensor  # actions
    pricing_step: Tensor  # by how much they move with the network's output; 0 for a fixed price
    seen: list[Tensor]  # the parts' inputs

    def actions(self) -> Tensor:
        """(N, I + J)"""
        xp, waits = namespace(self.level), self.has_timing & (self.urgency <= 0)
        ordering = xp.where(waits | ~self.scale.may_order, -1.0, self.scale.action(self.level))
        return xp.clip(xp.concat([ordering, self.pricing], axis=1), -1.0, 1.0)


def choose(heads: Heads, system: Structure, parts: Columns, products: Columns, forecasts: bool = True) -> Choices:
    """forecasts: False saves the work of forecasting where there is no past, and changes nothing."""
    xp, plan = namespace(system.coming), plan_prices(system, products)
    factor, doubt = _forecast(heads, system, products, plan.volume) if forecasts else (1.0, 0 * plan.volume)
    factor = factor * plan.volume[:, None]
    outlook = project(system, parts, factor, xp.exp(doubt) * xp.sqrt(plan.volume))

    said = heads("product", system.product_traits, _product_inputs(system, products, plan, outlook, factor))
    pricing, pricing_step = _pricing(system, products, plan, outlook, said[..., 0])
    part_inputs, unit = _part_inputs(system, parts, outlook, xp.tanh(said[..., 1:])), outlook.unit
    reorder_point = outlook.point + unit * heads("part", system.part_traits, part_inputs)[..., 0]
    # With lost sales a part never reaches a negative reorder point. All sales would stop, and all gradients with them.
    could_stall = (parts["lost_sales"] > 0) & (parts["ending"] == 0)
    reorder_point = xp.where(could_stall, unit * _soft_positive(reorder_point / unit), reorder_point)
    gap = _gap(heads, system, outlook.growth)
    return Choices(
        level=reorder_point + gap,
        unit=unit,
        urgency=(reorder_point - outlook.position) / unit,
        cycle=gap + UNDERSHOOT,
        has_timing=system.gap > 0,
        scale=OrderScale.of(system, parts, system.of_products(plan.offered)),
        pricing=pricing,
        pricing_step=pricing_step,
        seen=part_inputs,
    )


def _product_inputs(system: Structure, products: Columns, plan: Plan, outlook: Outlook, factor: Tensor) -> list[Tensor]:
    xp, excess = namespace(factor), outlook.excess
    leanness = xp.exp(-2 * excess)[:, None]
    leanest = ((leanness * excess[:, None]) @ system.uses / (leanness @ system.uses + TINY))[:, 0]
    strain = 3 * (xp.exp(-outlook.slack) * system.awaited).sum(1)
    return [
        outlook.cover[:, 0] / 3 - 1,
        xp.min(outlook.cover, axis=1) / 3 - 1,
        xp.asinh(outlook.risk.sum(1)),
        outlook.risk[:, 0],
        xp.asinh(products["backlog"] / system.product_spread),
        4 * plan.offset,
        system.of_parts(excess),
        xp.asinh(system.of_parts(strain)),
        xp.asinh((strain[:, None] @ system.loss_share)[:, 0]),
        xp.clip(leanest, None, 3.0),
        3 * xp.log(factor[:, 0]),
        5 * (products["market_level"] - 1),
        5 * (products["market_sensitivity"] - 1),
    ]


def _part_inputs(system: Structure, parts: Columns, outlook: Outlook, messages: Tensor) -> list[Tensor]:
    """messages: (N, J, M) from the products."""
    xp, to_parts = namespace(messages), system.use_share.swapaxes(1, 2)

    def on_arrival(values: Tensor) -> Tensor:
        return ((values @ to_parts) * system.arrival).sum(1)

    shortfalls = (on_arrival(_soft_positive(wanted - outlook.cover) * outlook.cutback) for wanted in _WANTED)
    return [
        outlook.excess,
        outlook.slack[:, 0] / 3 - 0.5,
        xp.min(xp.where(system.covered > 0, outlook.slack, AMPLE), axis=1) / 3,
        xp.asinh(outlook.lost),
        *(xp.asinh(shortfall / system.spread) for shortfall in shortfalls),
        on_arrival(outlook.cover) / 3 - 1,
        3 * system.of_products(xp.max(outlook.risk, axis=1)),
        xp.asinh(parts["owed"] / outlook.unit),
        outlook.growth,
        parts["supplier_down"],
        *(system.of_products(messages[..., k]) for k in range(messages.shape[2])),
    ]


def _pricing(
    system: Structure, products: Columns, plan: Plan, outlook: Outlook, output: Tensor
) -> tuple[Tensor, Tensor]:
    """(N, J) actions, and by how much they move with the network's `output`.

    A price answers changes in the cost of one more unit, so it moves little where little is at stake. Nor does it cut
    demand by much more than is lacking, as a menu's next entry often would.
    """
    xp, backlog = namespace(output), products["backlog"]
    shortages = outlook.risk.sum(1) + xp.tanh(xp.asinh(backlog / system.product_spread))
    answer = system.price_response * (system.price_stake + abs(products["weight"]) * shortages)
    step = answer / (1 + answer / _PRICE_STEP)
    lacking = xp.max(_soft_positive(1 - outlook.cover) * outlook.cutback, axis=1) + backlog
    deepest_cut = 2 * lacking + 3 * system.price_response * system.price_stake
    asked = plan.asked + xp.maximum(step * (output - _LOYALTY * plan.offset), -deepest_cut)
    width = products["upper"] - products["lower"]
    per_width = 2 * (width > 0) / (width + TINY)
    return (asked - products["lower"]) * per_width - 1, step * per_width


def _gap(heads: Heads, system: Structure, growth: Tensor) -> Tensor:
    """(N, I) from the reorder point to the level. It sees no stock, as its gradient holds only for a lasting change."""
    if not system.economic_order.any():
        return system.gap
    xp, output = namespace(growth), heads("cycle", system.part_traits, [growth])[..., 0]
    learned = xp.clip(_CYCLE_STEP * output, -2.0, 2.0) * (1 - system.regularity)  # A regular cycle has no slope.
    order = system.economic_order * xp.exp(growth / 4 + learned)
    use = xp.exp(growth / 2)
    order = order + system.regularity * (use * xp.clip(xp.round(order / use), 1.0, None) - order)
    order = xp.minimum(xp.maximum(order, system.least_order), system.most_order)
    return xp.clip(order - UNDERSHOOT, 0.1, None) * (system.gap > 0)


def _forecast(heads: Heads, system: Structure, products: Columns, volume: Tensor) -> tuple[Tensor, Tensor]:
    """(N, H, J) factors on the planned demand, and the (N, J) logarithm of a factor on its spread.

    With no past they are 1 and 0, whatever the weights.
    """
    sales, offers = products["past_sales"], products["past_offers"]
    xp, memories = namespace(sales), like(_MEMORIES, sales)
    offered = memories @ offers + TINY
    means = (memories @ sales + TINY) / offered
    logs, slow = xp.log((means + 0.1) / 1.1), means[:, 2:3]
    errors = (memories[2] @ abs(sales - slow * offers)) / (offered[:, 2] * (slow[:, 0] + 0.1))
    market = xp.log(volume) * (products["market_effect"] > 0)
    inputs = [
        *(2 * logs[:, k] for k in range(len(_MEMORIES))),
        3 * errors,
        3 * (memories[2] @ products["past_stockouts"]) / float(_MEMORIES[2].sum()),
        5 * market,
        5 * (products["market_sensitivity"] - 1),
    ]
    is_informed = offered[:, -1] > 2 * TINY
    outputs = 0.3 * heads("forecast", system.product_traits, inputs) * is_informed[..., None]
    known = xp.clip(3 * products["level_std"], None, 1.0)  # One period of a hidden market is no more than a hint.
    near = known * (0.5 * logs[:, 1] + 0.45 * logs[:, 2]) + outputs[..., 0]
    far = known * (0.3 * logs[:, 2] + 0.4 * logs[:, 3]) + outputs[..., 0] + outputs[..., 1]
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
        return xp.min(xp.where(share > 0, stock / (share + TINY), 1 / TINY), axis=1)

    def left_after(served: Tensor) -> Tensor:
        return parts["on_hand"][..., None] - (share * served[:, None]) @ is_before

    left = left_after(owed)
    free, unit = allowed(left), system.product_spread + 0.1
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
    return KNEE * (xp.clip((asked + TINY) / (owed + TINY), 0.0, 1.0) - 1)


def _soft_positive(value: Tensor) -> Tensor:
    return (value + namespace(value).sqrt(value**2 + 0.25)) / 2
