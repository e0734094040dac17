"""What an item sees. Every feature is free of units, and about 1 in size."""

from typing import Any

import numpy as np

from ato_gym.envs.items.graph import ratio
from ato_gym.envs.items.moments import quantile
from ato_gym.envs.items.outlook import Outlook, by_item, column
from ato_gym.envs.items.targets import Targets
from ato_gym.model.past import demand_at
from ato_gym.model.types import AnyArray

FEATURE_LIMIT = 4.0

_COMPONENT_STATE = (
    *("position", "cycle_position", "on_hand", "lost_use", "spread", "blocked", "product_risk", "backlog"),
    *("supplier_down", "market_volume", "last_sales"),
)
_COMPONENT_DATA = (
    *("critical_ratio", "own_critical_ratio", "kit_critical_ratio", "cost_share", "value_range", "commonality"),
    *("lead_time", "relative_lead_time", "variability", "skew", "supply_risk", "load", "order_cycle", "order_gap"),
    *("order_rule", "granularity", "price_response", "trend", "ending", "lost_sales", "priority", "fcfs"),
)
_PRODUCT_STATE = ("scarcity", "surplus", "on_hand", "risk", "backlog", "supply_limit", "last_sales")
_PRODUCT_DATA = (
    *("critical_ratio", "relative_value", "use_share", "lead_time", "variability", "order_cycle", "price_response"),
    *("list_demand", "menu_step", "fill_rate", "ending", "lost_sales"),
)
COMPONENT_FEATURES, PRODUCT_FEATURES = _COMPONENT_STATE + _COMPONENT_DATA, _PRODUCT_STATE + _PRODUCT_DATA


class Features:
    def __init__(self, targets: Targets) -> None:
        self.targets, self.instance, self.graph = targets, targets.instance, targets.graph
        components, products = _data(targets)
        self.components = _table([components[name] for name in _COMPONENT_DATA], targets.use.shape)
        self.products = _table([products[name] for name in _PRODUCT_DATA], targets.demand.shape)

    def __call__(self, outlook: Outlook) -> dict[str, AnyArray]:
        """(N, I, F) `components` and (N, J, G) `products`."""
        targets, graph, state, t, unit = self.targets, self.graph, outlook.state, outlook.row, outlook.unit
        backlog, usual = by_item(state.backlog), column(targets.usual_demand)
        noise = column(targets.noise[t])
        down = np.zeros_like(unit) if state.supplier_up is None else 1 - by_item(state.supplier_up)
        surprise = 0 * usual
        if state.past_sales is not None:
            surprise = by_item(state.past_sales[:, -1] - demand_at(self.instance, state)[:, -1]) / noise
        elif state.market is None and state.last_sales is not None and state.period:
            surprise = (by_item(state.last_sales) - column(targets.demand[targets.ahead(state.period - 1)])) / noise
        beyond = np.minimum(outlook.excess + column(self.instance.largest_order[t]), 0) / unit - down
        components = {
            "position": np.arcsinh(outlook.excess / unit),
            "cycle_position": np.arcsinh(
                (outlook.excess + column(targets.arrival_use[t])) / (unit + column(targets.gap[t]))
            ),
            "on_hand": outlook.slack / 4 - 1,
            "lost_use": np.arcsinh(2 * outlook.lost / unit),
            "spread": 3 * (1 - outlook.std / column(targets.std[t])),
            "blocked": np.arcsinh(outlook.blocked),
            "product_risk": 2 * graph.to_components @ outlook.risk,
            "backlog": np.arcsinh(graph.bom @ backlog / unit),
            "supplier_down": down,
            "market_volume": 2 * np.log(outlook.volume),
            "last_sales": graph.to_components @ surprise,
        }
        products = {
            "scarcity": np.arcsinh(3 * outlook.scarcity / usual),
            "surplus": np.arcsinh(3 * outlook.surplus / usual),
            "on_hand": outlook.product_slack[:, 0] / 2 - 1,
            "risk": 3 * outlook.risk - 1,
            "backlog": np.arcsinh(backlog / noise),
            "supply_limit": np.arcsinh(-graph.least(beyond, 0)),
            "last_sales": surprise,
        }
        count = len(state.inventory)
        return {
            "components": _join([components[name] for name in _COMPONENT_STATE], self.components[t], count),
            "products": _join([products[name] for name in _PRODUCT_STATE], self.products[t], count),
        }


def _join(changing: list[AnyArray], data: AnyArray, count: int) -> AnyArray:
    size, items = len(changing), len(data)
    stacked, features = np.empty((size, items, count), np.float32), np.empty((count, items, size + data.shape[1]), "f")
    for k, values in enumerate(changing):
        stacked[k] = values
    features[..., :size], features[..., size:] = stacked.clip(-FEATURE_LIMIT, FEATURE_LIMIT).T, data
    return features


def _table(features: list[Any], shape: tuple[int, ...]) -> AnyArray:
    """(R, items, features)"""
    columns = [np.broadcast_to(np.clip(x, -FEATURE_LIMIT, FEATURE_LIMIT), shape).astype(np.float32) for x in features]
    return np.stack(columns, axis=-1)


def _data(targets: Targets) -> tuple[dict[str, Any], dict[str, Any]]:
    """The features that no state changes, of the components and of the products."""
    instance, graph, rows, bom = targets.instance, targets.graph, targets.rows, targets.instance.bom
    lead_time, use, usual = np.log1p(targets.lead_time), targets.usual_use, targets.usual_demand
    holding, underage = targets.overage.mean(axis=0), targets.underage.mean(axis=0)
    left = np.inf if instance.endless else rows - np.arange(rows)[:, None]

    def normal(chance: AnyArray) -> AnyArray:
        return quantile(chance, np.array(0.01))

    def to_components(values: AnyArray) -> AnyArray:
        return values @ graph.use_share.T

    def to_products(values: AnyArray) -> AnyArray:
        return values @ graph.cost_share.T

    worth = ratio(underage, bom)  # (I, J) of a unit of the part to each product
    mean_worth = (graph.use_share * worth).sum(axis=1, keepdims=True)
    relative = np.log(np.clip(ratio(worth, mean_worth), 0.02, 50))
    critical, cycle = normal(targets.chance), np.log1p(targets.gap / use)
    response = np.arcsinh(20 * targets.response * (targets.overage @ bom) / usual)
    width = (instance.upper - instance.lower)[:rows]
    components = {
        "critical_ratio": critical - 1.5,
        "own_critical_ratio": normal(targets.shortage_chance(bom * holding[:, None])) - critical,
        "kit_critical_ratio": normal(targets.shortage_chance(np.tile(holding @ bom, (len(bom), 1)))) - critical,
        "cost_share": 2 * np.sqrt((graph.use_share * graph.cost_share.T).sum(axis=1)) - 1,
        "value_range": 2 * np.sqrt((graph.use_share * relative**2).sum(axis=1)),
        "commonality": 2 * (1 - (graph.use_share**2).sum(axis=1)) - 0.5,
        "lead_time": 1.5 * (lead_time - 1.2),
        "relative_lead_time": 1.5 * (to_components(-graph.least(-lead_time, 0)) - lead_time),
        "variability": np.log(targets.std / use / np.sqrt(targets.lead_time + 1)) + 0.7,
        "skew": 2 * np.log1p(targets.skew) - 0.7,
        "supply_risk": 2 * targets.supply_risk,
        "load": 2 * np.minimum(targets.load, 1.5) ** 2,
        "order_cycle": cycle,
        "order_gap": np.log1p(targets.gap / targets.std),
        "order_rule": ratio(instance.smallest_order, targets.quantity + use / 2),
        "granularity": 2 * np.tanh(instance.whole_units * bom.max(axis=1) / targets.std),
        "price_response": to_components(response),
        "trend": 2 * np.tanh((targets.at_arrival(targets.use, 1) - targets.arrival_use) / targets.std),
        "ending": 2 / np.maximum(left - targets.lead_time, 1),
        "lost_sales": 2.0 * instance.lost_sales - 1,
        "priority": 1.0 * (instance.allocation == "priority"),
        "fcfs": 1.0 * (instance.allocation == "fcfs"),
    }
    products = {
        "critical_ratio": normal(np.clip(ratio(targets.overage @ bom, targets.underage), 1e-6, 0.9)) - 1.3,
        "relative_value": 2 * (graph.cost_share * relative.T).sum(axis=1),
        "use_share": 3 * (graph.cost_share * graph.use_share.T).sum(axis=1) - 1.5,
        "lead_time": 1.5 * (to_products(lead_time) - 1.2),
        "variability": np.log(np.sqrt(targets.moments.variance) / usual + 0.02) + 0.5,
        "order_cycle": to_products(cycle),
        "price_response": response,
        "list_demand": ratio(4 * (targets.wanted - instance.lower[:rows]) - 2 * width, width),
        "menu_step": 2 * ratio(width, np.array(instance.levels - 1.0)) / usual,
        "fill_rate": 0.0 if instance.fill_rate is None else instance.fill_rate,
        "ending": 2 / left,
        "lost_sales": components["lost_sales"],
    }
    return components, products
