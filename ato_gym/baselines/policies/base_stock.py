"""Base-stock list-price rules: order up to a level, and cut prices when a component is overstocked."""

from functools import cached_property

import numpy as np

from ato_gym.baselines.policies.batches import Batches, batches, on_menu
from ato_gym.baselines.policies.lead_time_demand import covered, orderable, use_unit, usual_lead_time
from ato_gym.baselines.pricing import best_demand, component_units
from ato_gym.baselines.two_stage import unit_cost
from ato_gym.instances.states import checked_state
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, Decision, State

_TIE = 1e-6  # Stock this little above a level, relative to the period's demand, is not overstock.


class BaseStockPolicy:
    """The ordering and pricing rules of the decoupling heuristic, for any (T, I) levels and (T, J) list demands."""

    def __init__(self, instance: Instance, base_stock: Array, list_demand: Array, reprice: bool = True) -> None:
        self.instance, self.base_stock, self.list_demand, self.reprice = instance, base_stock, list_demand, reprice

    @property
    def list_price(self) -> Array:
        """(T, J) prices while nothing is overstocked."""
        return np.array([self.instance.price(t, demand) for t, demand in enumerate(self.list_demand)])

    @property
    def safety_stock(self) -> Array:
        """(T, I) base stock beyond what the list demand uses until an order arrives."""
        return self.base_stock - covered(self.instance, self.list_demand @ self.instance.bom.T)

    @cached_property
    def batches(self) -> Batches:
        """How fixed order costs, order sizes and lost sales change the orders."""
        return batches(self.instance, self.safety_stock, self.list_demand)

    def decide(self, state: State) -> Decision:
        instance, state = self.instance, checked_state(self.instance, state)
        t, bom = state.period, instance.bom
        level, excess = self.order(state, self.base_stock[t], *(part[t] for part in self.batches))
        demand = np.tile(self.list_demand[t], (len(excess), 1))
        if self.reprice and (overstocked := excess.any(axis=1)).any():
            available, bounds = bom @ self.list_demand[t] + excess[overstocked], (instance.lower[t], instance.upper[t])
            demand[overstocked] = best_demand(instance.curve, t, unit_cost(instance, t), bom, available, *bounds)
        return Decision(level, on_menu(instance, t, demand).reshape(state.backlog.shape))

    def order(self, state: State, base_stock: Array, slack: Array, extra: Array, most: Array) -> tuple[Array, Array]:
        """The order-up-to levels for this base stock and these `Batches`, and the (N, I) overstock."""
        instance, t, position = self.instance, state.period, state.position
        target = base_stock + state.backlog @ instance.bom.T
        top = target + extra
        if instance.whole_units:
            top = (unit := use_unit(instance)) * np.rint(top / unit)
        in_time = instance.endless | (t + usual_lead_time(instance) < instance.periods)
        ordering = in_time & (position < target - slack)
        excess = np.atleast_2d(np.maximum(position - top - instance.smallest_order, 0))
        overstocked = excess > _TIE * component_units(instance.bom) * self.list_demand[t].sum()
        level = np.clip(top, position, position + np.where(ordering, most, 0))
        if instance.smallest_order.any():
            level = position + orderable(instance, t, level - position)
        return level, excess * overstocked.any(axis=1, keepdims=True)
