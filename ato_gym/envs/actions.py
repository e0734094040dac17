"""What an agent's actions stand for. `decision` is array code, which autograd can differentiate."""

import numpy as np
from gymnasium import spaces

from ato_gym._kernels.scaling import DISCRETE, KNEE, SCALED
from ato_gym._kernels.tables import records
from ato_gym._utils.errors import InputError
from ato_gym.envs.sizes import order_levels, widest_orders
from ato_gym.model.arrays import Tensor, like, namespace
from ato_gym.model.dynamics import offer
from ato_gym.model.instance import Instance
from ato_gym.model.relaxation import EXACT, Relaxation
from ato_gym.model.types import AnyArray, Array, Decision, State


class ScaledActions:
    """Numbers from -1 to 1: each component's safety stock, then each product's q.

    A request for z follows them: 0 or more asks for all that a product is owed, and -KNEE or less for none of it.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.size = instance, len(instance.components) + instance.priced * len(instance.products)
        self.lead_demand, self.reach, self.top = order_levels(instance)

    def space(self, allocates: bool = False) -> spaces.Space[AnyArray]:
        return spaces.Box(-1.0, 1.0, (self.size + allocates * len(self.instance.products),), np.float32)

    def packed(self) -> tuple[int, AnyArray, Array]:
        return SCALED, _levels(self.instance, self.lead_demand, self.reach, self.top), np.zeros(0)

    def request(self, state: State, action: Tensor) -> Tensor:
        return state.owed * namespace(action).clip(1 + action / KNEE, 0.0, 1.0)

    def nearest_request(self, state: State, request: Array) -> AnyArray:
        return KNEE * (np.clip(request / np.where(state.owed > 0, state.owed, 1), 0, 1) - 1) * (state.owed > 0)

    def _need(self, state: State, demand: Tensor) -> Tensor:
        return like(self.lead_demand, demand)[state.period] + (demand + state.backlog) @ like(
            self.instance.bom.T, demand
        )

    def decision(self, state: State, action: Tensor, relax: Relaxation = EXACT) -> Decision:
        xp, instance, components = namespace(action), self.instance, len(self.instance.components)
        lower, upper, reach, top = (
            like(a, action)[state.period] for a in (instance.lower, instance.upper, self.reach, self.top)
        )
        action = xp.clip(action, -1.0, 1.0)
        ordering, share = (
            action[:, :components],
            (action[:, components:] + 1) / 2 if instance.priced else 0 * state.backlog,
        )
        demand = (1 - share) * lower + share * upper
        demand = offer(instance, state.period, demand, relax) if instance.levels else demand
        safety = reach * xp.clip(ordering, -KNEE, KNEE) + top * xp.clip(ordering - KNEE, 0.0, None) / (1 - KNEE)
        return Decision((self._need(state, demand) + safety) * xp.clip((1 + ordering) / (1 - KNEE), None, 1.0), demand)

    def nearest(self, state: State, level: Array, demand: Array) -> AnyArray:
        instance, t = self.instance, state.period
        lower, width, demand = instance.lower[t], instance.upper[t] - instance.lower[t], offer(instance, t, demand)
        pricing = np.where(width > 0, 2 * (demand - lower) / np.where(width > 0, width, 1) - 1, 0.0)
        # Where a small order pays a fixed cost, "none" must not hang on the last digits of an action.
        is_none = (instance.least_order[t] > 0) & (level - state.position < instance.least_order[t])
        need, reach, level = self._need(state, demand), self.reach[t], np.maximum(level, 0)
        low, high = need - KNEE * reach, need + KNEE * reach
        ordering = np.select(
            [is_none, level < low, level > high],
            [
                -1.0,
                (1 - KNEE) * level / np.where(low > 0, low, 1) - 1,
                KNEE + (1 - KNEE) * (level - high) / self.top[t],
            ],
            (level - need) / reach,
        )
        return np.clip(np.hstack([ordering, pricing])[:, : self.size], -1, 1)


class DiscreteActions:
    """Whole numbers: each component's order, then each product's place on the price menu.

    A request for z follows them: each product's units, where the largest choice asks for all that it is owed.
    """

    def __init__(self, instance: Instance, max_order: object) -> None:
        if not instance.whole_units:
            raise InputError(f'actions="discrete" needs whole units; add demand.counts to {instance.name!r}')
        if not instance.levels and (instance.upper > instance.lower).any():
            raise InputError(f'actions="discrete" needs a price menu; add demand.levels to {instance.name!r}')
        capacity = instance.capacity.max(axis=0)
        wanted = np.where(np.isinf(capacity), widest_orders(instance), capacity) if max_order is None else max_order
        self.instance, self.max_order = instance, np.minimum(_checked_orders(wanted, len(capacity)), capacity)
        self.choices = np.r_[self.max_order + 1, [instance.levels] * len(instance.products) * bool(instance.levels)]
        self.size, self.most_requests = len(self.choices), instance.most_demand.max(axis=0) + 1

    def space(self, allocates: bool = False) -> spaces.Space[AnyArray]:
        choices = np.r_[self.choices, self.most_requests + 1 if allocates else []].astype(np.int64)
        return spaces.MultiDiscrete(choices) if len(choices) > 1 else spaces.Discrete(int(choices[0]))  # type: ignore[return-value]

    def packed(self) -> tuple[int, AnyArray, Array]:
        return DISCRETE, _levels(self.instance, most_order=self.max_order), self.most_requests

    def request(self, state: State, action: Tensor) -> Tensor:
        xp = namespace(action)
        return xp.where(xp.round(action) >= like(self.most_requests, action), state.owed, xp.round(action))

    def nearest_request(self, state: State, request: Array) -> AnyArray:
        some = np.clip(np.rint(request), 0, self.most_requests - 1)
        return np.where(request >= state.owed, self.most_requests, some).astype(np.int64)

    def decision(self, state: State, action: Tensor, relax: Relaxation = EXACT) -> Decision:
        """Whole numbers have no slope, so `relax` plays no part."""
        xp, instance, components = namespace(action), self.instance, len(self.instance.components)
        lower, upper = like(instance.lower, action)[state.period], like(instance.upper, action)[state.period]
        chosen = xp.minimum(xp.clip(xp.round(action), 0.0, None), like(self.choices - 1, action))
        share = chosen[:, components:] / (instance.levels - 1) if instance.levels else 0 * state.backlog
        return Decision(state.position + chosen[:, :components], lower + share * (upper - lower))

    def nearest(self, state: State, level: Array, demand: Array) -> AnyArray:
        lower, upper = self.instance.lower[state.period], self.instance.upper[state.period]
        place = (demand - lower) / np.where(upper > lower, upper - lower, np.inf) * (self.instance.levels - 1)
        chosen = np.rint(np.hstack([level - state.position, place])[:, : self.size])
        return np.clip(chosen, 0, self.choices - 1).astype(np.int64)


def _checked_orders(max_order: object, components: int) -> Array:
    orders = np.asarray(max_order)
    is_numbers = orders.dtype.kind in "iuf" and orders.shape in ((), (components,))
    if not is_numbers or not ((orders >= 0) & (orders <= 1e12) & (orders == np.floor(orders))).all():
        raise InputError(
            f"max_order must be a whole number of 0 or more, or {components} of them, not {max_order!r:.60}"
        )
    return np.broadcast_to(orders, components).astype(float)


def _levels(
    instance: Instance, lead_demand: Tensor = 0.0, reach: Tensor = 0.0, top: Tensor = 0.0, most_order: Tensor = 0.0
) -> AnyArray:
    shape = (len(instance.components),)
    return records(instance.periods, shape, lead_demand=lead_demand, reach=reach, top=top, most_order=most_order)
