"""One period of SDDP as two linear programs: deciding, and allocating once demand is seen.

Values are net of W_t, which leaves only what decisions can change, and are in the units of `Layout`.
    state:   stock on hand net of the backlog's components (I), the pipeline's places (S), the backlog (J).
    plan:    after deciding, before demand: safety stock (I), the next pipeline (S), s + q (J) and q (J).
A cut is a row [slopes, constant] that lies above a concave function of a state or of a plan.
"""

from typing import NamedTuple

import numpy as np

from ato_gym.baselines.convex import money_unit, quantity_unit
from ato_gym.baselines.solvers.sddp.program import Program
from ato_gym.baselines.solvers.sddp.revenue import revenue_tangents
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array, State

# A charge on ordering more than is sold, too slight to move the bound. It keeps a policy from untried ties.
_TIE_BREAK = 3e-8


class Layout:
    """Sizes, units, and the linear map from orders, expected demands and a state to the plan."""

    def __init__(self, instance: Instance) -> None:
        self.instance, bom = instance, instance.bom
        components, products = bom.shape
        ahead, component = np.nonzero(instance.in_transit)
        self.stocks = stocks = components + len(ahead)
        self.decisions = components + products
        self.state_size = stocks + products
        self.plan_size = stocks + 2 * products
        self.unit, self.money = quantity_unit(instance), money_unit(instance)
        # Each unit is in one place; next period it is on hand, or one period nearer.
        self.owner = owner = np.r_[:components, component]
        wait, next_wait = np.r_[np.zeros(components), ahead], np.r_[np.zeros(components), ahead + 1]
        moves = (owner[:, None] == owner) & (next_wait[:, None] == wait)
        orders = (owner[:, None] == np.arange(components)) & (next_wait == instance.lead_time[owner])[:, None]
        self.to_plan = np.zeros((self.plan_size, self.decisions + self.state_size))
        self.to_plan[:stocks, :components] = orders
        self.to_plan[:stocks, self.decisions : self.decisions + stocks] = moves
        self.to_plan[:components, components : self.decisions] = -bom
        self.to_plan[stocks:, components : self.decisions] = np.vstack([np.eye(products)] * 2)
        self.to_plan[stocks : stocks + products, self.decisions + stocks :] = np.eye(products)

    def vector(self, state: State) -> Array:
        """(..., state_size) for a checked state."""
        slots = [] if state.pipeline is None else [state.pipeline[..., self.instance.in_transit]]
        net = state.inventory - state.backlog @ self.instance.bom.T
        return np.concatenate([net, *slots, state.backlog], axis=-1) / self.unit

    def net_of_cost(self, period: int, stock: Array, backlog: Array, constant: float) -> Array:
        """The cut for a plane above the value of states, as `no_noise_planes` gives it."""
        instance, stock = self.instance, stock - self.instance.procurement_cost[period]
        by_backlog = backlog + instance.backlog_cost[period] + stock[0] @ instance.bom
        return np.r_[stock[0], stock[:-1][instance.in_transit], by_backlog, constant / self.unit] / self.money

    def state(self, period: int, vectors: Array) -> State:
        """The inverse of `vector`, for a batch."""
        instance = self.instance
        net, slots, backlog = np.split(vectors * self.unit, [len(instance.bom), self.stocks], axis=1)
        pipeline = np.zeros((len(vectors), *instance.initial_pipeline.shape))
        pipeline[:, instance.in_transit] = np.maximum(slots, 0)
        return State(period, np.maximum(net + backlog @ instance.bom.T, 0), backlog, pipeline)


class Choice(NamedTuple):
    """What `DecisionStage` finds for N states."""

    decisions: Array  # (N, I + J) orders and expected demands
    values: Array
    binding: AnyArray


class DecisionStage:
    """Chooses orders and expected demands. Variables: those, the revenue's terms, and the value of the plan."""

    def __init__(self, layout: Layout, period: int, cuts: Array) -> None:
        instance, t, unit, money = layout.instance, period, layout.unit, layout.money
        alpha, bom, decisions = instance.discount, instance.bom, layout.decisions
        components, products = bom.shape
        self.layout, self._size = layout, decisions + products + 1
        linear, terms = revenue_tangents(instance, t)
        cost = instance.procurement_cost[t]
        kept = instance.procurement_cost[t + 1, layout.owner]
        kept[:components] -= instance.holding_cost[t]
        reward = alpha * kept @ layout.to_plan[: layout.stocks]
        reward += np.r_[-cost, alpha * (linear - instance.assembly_cost[t]), -cost[layout.owner], np.zeros(products)]
        self._objective = np.r_[reward[:decisions] / money, np.full(products + 1, alpha)]
        self._objective[:decisions] -= _TIE_BREAK * np.r_[np.ones(components), -bom.sum(axis=0)]
        self._state_reward = reward[decisions:] / money

        width, limited = self._size + layout.state_size + 1, np.isfinite(instance.capacity[t])
        bounds = np.zeros((2 * decisions, width))
        bounds[:, :decisions] = np.vstack([np.eye(decisions), -np.eye(decisions)])
        # With no capacity it never pays to order more than the backlog and all the demand that can still come.
        most = np.where(limited, instance.capacity[t], bom @ instance.most_demand[t:].sum(axis=0))
        bounds[:components, -1 - products : -1] = -bom * ~limited[:, None]
        bounds[:, -1] = np.r_[most, instance.upper[t], np.zeros(components), -instance.lower[t]] / unit
        tables = [bounds]
        for j, (slopes, constants) in enumerate(terms):
            tables.append(np.zeros((len(slopes), width)))
            tables[-1][:, components:decisions], tables[-1][:, decisions + j] = -slopes / money, 1
            tables[-1][:, -1] = constants / (money * unit)
        self.program = Program(self._objective, decisions, np.vstack(tables))
        self.add(cuts)

    def add(self, cuts: Array) -> None:
        """Add cuts on the value of a plan."""
        decisions, slopes = self.layout.decisions, cuts[:, :-1] @ self.layout.to_plan
        which = np.tile(np.eye(self._size - decisions)[-1], (len(cuts), 1))
        self.program.add(np.hstack([-slopes[:, :decisions], which, -slopes[:, decisions:], cuts[:, -1:]]))

    def decide(self, states: Array) -> Choice:
        solutions, _, binding = self.program.solve_batch(states)
        values = solutions @ self._objective + states @ self._state_reward
        return Choice(solutions[:, : self.layout.decisions], values, binding)

    def value(self, states: Array, decisions: Array) -> Array:
        """(N,) values that the cuts give to other decisions."""
        return self.program.value(decisions, states) + states @ self._state_reward

    def cut(self, state: Array, binding: AnyArray) -> Array:
        """The cut on the value of states that touches at this one, given its `Choice.binding`."""
        solution, slopes = self.program.solve(state, binding)
        return np.r_[slopes + self._state_reward, solution @ self._objective - slopes @ state]
