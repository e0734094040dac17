"""Observations and actions by item."""

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.envs.items.features import Features
from ato_gym.envs.items.graph import ratio
from ato_gym.envs.items.outlook import Outlook, Projection, by_item, column
from ato_gym.envs.items.targets import planned_targets
from ato_gym.model.dynamics import offer
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Decision, State

COMPONENT_ACTIONS = ("reorder_point", "order_quantity", "cap", "coordination")
PRODUCT_ACTIONS = ("price", "scarcity_weight", "surplus_weight")


class ItemView:
    """Turns a batch of states into features by item, and actions by item into a decision.

    Actions lie in [-1, 1] and correct a closed-form rule, which zeros play.

    edges: (2, E) the component and the product of each entry of the bill of materials.
    quantities: (E,) the entries.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.targets = instance, planned_targets(instance)
        self.graph = graph = self.targets.graph
        self.edges = np.stack([graph.component, graph.product]).astype(np.int64)
        self.quantities = instance.bom[graph.component, graph.product].astype(np.float32)
        self.outlook, self.features = Projection(self.targets), Features(self.targets)
        self._step = np.maximum(np.gcd.reduce(instance.bom.astype(np.int64), axis=1), 1)  # in which whole units go

    def observe(self, state: State) -> dict[str, AnyArray]:
        """(N, I, F) `components` and (N, J, G) `products`."""
        return self.features(self.outlook(state))

    def decide(self, state: State, components: AnyArray, products: AnyArray) -> Decision:
        """The decision for (N, I, A) and (N, J, B) actions. One outside [-1, 1] counts as the nearest inside."""
        return self.act(self.outlook(state), components, products)

    def act(self, outlook: Outlook, components: AnyArray, products: AnyArray) -> Decision:
        """Like `decide`, for a caller that already has the state's outlook."""
        instance, targets, state, t = self.instance, self.targets, outlook.state, outlook.row
        point, quantity, cap, coordination = _checked("components", components, state.inventory, COMPONENT_ACTIONS)
        price, scarcity, surplus = _checked("products", products, state.backlog, PRODUCT_ACTIONS)
        fine, width = self._price_steps(t)
        demand = _wanted_demand(outlook, scarcity, surplus) - price * (fine + width * price**2)
        demand = offer(instance, min(state.period, instance.periods - 1), demand.T.astype(float))

        short = self._shortfall(outlook, demand, coordination) + point * self._reach(outlook)
        gap = column(targets.gap[t]) * np.exp(1.5 * quantity)
        order = (short + gap) * (short > 0)
        order += cap * np.maximum(order - gap - column(targets.arrival_use[t]) * outlook.volume, 0)
        order = order.T.astype(float) * (instance.endless | (t + targets.lead_time < instance.periods))
        if instance.whole_units:
            order = self._step * np.round(order / self._step)
        return Decision(state.position + np.minimum(order, instance.largest_order[t]), demand)

    def nearest(self, state: State, decision: Decision) -> tuple[AnyArray, AnyArray]:
        """(N, I, A) and (N, J, B) actions for which `decide` gives this decision, as far as their range allows."""
        outlook = self.outlook(state)
        demand = offer(self.instance, state.period, decision.expected_demand)
        (fine, width), change = self._price_steps(outlook.row), _wanted_demand(outlook, 0, 0) - demand.T
        half, third = ratio(change, 2 * width), ratio(fine, 3 * width.astype(float))
        root = np.sqrt(half**2 + third**3)
        price = np.cbrt(half + root) + np.cbrt(half - root)  # Cardano's formula

        order, usual = np.maximum(decision.order_up_to - state.position, 0).T, column(self.targets.gap[outlook.row])
        quantity = np.log(np.clip(np.where(order > 0, ratio(0.9 * order, usual), 1), np.exp(-1.5), 1)) / 1.5
        short = np.where(order > 0, order - usual * np.exp(1.5 * quantity), -0.01 * outlook.unit)
        point = (short - self._shortfall(outlook, demand, 0)) / self._reach(outlook)
        components, products = [point, quantity, 0 * point, 0 * point], [price, 0 * price, 0 * price]
        return by_item(np.clip(components, -1, 1)), by_item(np.clip(products, -1, 1))

    def _reach(self, outlook: Outlook) -> AnyArray:
        """(I, N) how far an action can move a reorder point: three standard deviations, and part of an order."""
        return 3 * outlook.std + 0.3 * column(self.targets.gap[outlook.row])

    def _price_steps(self, t: int) -> tuple[AnyArray, AnyArray]:
        """Small actions move a price by about the cost of holding, and the extremes move it across its range."""
        targets, width = self.targets, column(self.instance.upper[t] - self.instance.lower[t])
        fine = 4 * column(targets.response[t]) * (self.graph.bom.T @ column(targets.overage[t]))
        return np.minimum(fine, width), width

    def _shortfall(self, outlook: Outlook, demand: AnyArray, coordination: AnyArray | float) -> AnyArray:
        """(I, N) by how much each component is below its reorder point, at (N, J) expected demands."""
        planned = column(self.targets.demand[outlook.row]) if outlook.state.market is None else outlook.demand
        more_use = self.graph.bom @ (by_item(demand) - planned)
        if self.instance.lost_sales:
            more_use *= np.exp(-4 * outlook.lost / outlook.unit)  # A part that runs out is used up at any price.
        return more_use - (0.4 + coordination) * outlook.blocked * outlook.std - outlook.excess


def _wanted_demand(outlook: Outlook, scarcity: AnyArray | float, surplus: AnyArray | float) -> AnyArray:
    return outlook.demand + (0.5 + surplus) * outlook.surplus - (0.5 + scarcity) * outlook.scarcity


def _checked(name: str, actions: AnyArray, items: AnyArray, names: tuple[str, ...]) -> AnyArray:
    if np.shape(actions) != (shape := (*items.shape, len(names))):
        raise InputError(f"the actions of the {name} need the shape {shape}, not {np.shape(actions)}")
    if not np.isfinite(actions).all():
        raise InputError(f"the actions of the {name} hold NaN or infinity")
    return by_item(np.clip(actions, -1, 1))
