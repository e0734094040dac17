"""The optimal policy in whole units, as a table of decisions."""

from functools import lru_cache
from typing import Any

import numpy as np

from ato_gym.baselines.bracket import Bound, Bracket
from ato_gym.baselines.cache import cached
from ato_gym.baselines.solvers.dp.demand import offers
from ato_gym.baselines.solvers.dp.size import chooses
from ato_gym.baselines.solvers.dp.solve import solve
from ato_gym.baselines.solvers.dp.space import Axis, Space, strides
from ato_gym.baselines.solvers.dp.stage import Allocations, Stage
from ato_gym.baselines.solvers.dp.truncation import StateTruncation
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.instances.states import checked_state
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array, Decision, State


class DpPolicy:
    """What `solve_dp` returns.

    optimal_profit: the expected total from the starting state, or for an endless instance the profit per period.
    bound, bracket: the same, as a bound for the `allocation` that it was solved for.
    states: how many states the table has in a period.
    """

    def __init__(self, instance: Instance, arrays: dict[str, AnyArray], allocation: str = "rule") -> None:
        self.instance, self.optimal_profit = instance, float(arrays["profit"])
        self.bound = Bound(self.optimal_profit, 0.0, True, "dp-agent" if allocation == "agent" else "dp")
        self.bracket = Bracket(self.bound, "dp", self.optimal_profit, 0.0)
        self._space = Space(instance, StateTruncation(*(arrays[name] for name in StateTruncation._fields)))
        self._orders, self._offers, self._usual_backlog = arrays["orders"], arrays["offers"], arrays["usual_backlog"]
        self.states = self._space.size

    def summary(self) -> dict[str, Any]:
        """The optimum, the number of states, and the cut: the largest position, order and backlog in the table."""
        cut = {name: most.tolist() for name, most in self._space.cut._asdict().items()}
        return {"optimal_profit": self.optimal_profit, "states": self.states, "cut": cut}

    def decide(self, state: State) -> Decision:
        """A state beyond the table gets the decision of the nearest one in it, plus the parts for its extra backlog."""
        instance, state = self.instance, checked_state(self.instance, state)
        t, shape, (components, products) = state.period, state.inventory.shape[:-1], instance.bom.shape
        pipeline = None if state.pipeline is None else state.pipeline.reshape(-1, *instance.initial_pipeline.shape)
        state = State(t, state.inventory.reshape(-1, components), state.backlog.reshape(-1, products), pipeline)
        backlog = np.minimum(state.backlog, self._usual_backlog)
        reserved = (state.backlog - backlog) @ instance.bom.T
        slots = list(map(_nearest, self._space.axes, self._space.slots(state), reserved.T))
        row, number = (0 if instance.endless else t), self._space.number(slots, backlog)
        in_time = instance.endless | (t + instance.lead_time < instance.periods)
        level = np.transpose([part.sum(axis=1) for part in slots]) + self._orders[row][:, number].T + reserved * in_time
        level = np.clip(level, state.position, state.position + instance.capacity[t])
        demand = offers(instance, t)[self._offers[row, number]]
        return Decision(level.reshape(*shape, components), demand.reshape(*shape, products))


class AllocatingDpPolicy(DpPolicy):
    """The optimal policy where the allocation is a decision too."""

    def __init__(self, instance: Instance, arrays: dict[str, AnyArray], allocation: str = "agent") -> None:
        super().__init__(instance, arrays, allocation)
        self._allocations, self._later = Allocations(self._space, chosen=True), arrays["later"]
        self._stage = lru_cache(maxsize=16)(lambda t: Stage(self._allocations, t, self._later[t]))

    def allocate(self, state: State, demand: Array) -> Array:
        """What to build, halfway through a period. With more stock or backlog than the table has, all that is owed."""
        instance, space, plans = self.instance, self._space, []
        stage, stock = self._stage(0 if instance.endless else state.period), np.atleast_2d(state.inventory)
        coming = np.reshape(
            [] if state.pipeline is None else state.pipeline, (len(stock), *instance.initial_pipeline.shape)
        )
        for i, axis in enumerate(space.axes):
            slots = np.column_stack([stock[:, i], coming[:, : axis.lead_time, i]])
            number = axis.number(_nearest(axis, slots[:, : max(axis.lead_time, 1)], 0 * stock[:, i]).astype(int).T)
            order = np.minimum(slots[:, -1].astype(int), axis.choices[number] - 1) * bool(axis.lead_time)
            plans.append(axis.first_plan[number] + order)
        owed, most = np.atleast_2d(state.backlog + demand), self._allocations.owed[-1]
        offer = (
            0 if state.price is None else np.abs(np.atleast_2d(state.price)[:, None] - stage.prices).sum(2).argmin(1)
        )
        plan, row = strides(space.plan_shape) @ plans, np.minimum(owed, most).astype(int) @ self._allocations.steps
        beyond = np.hstack([stock > space.cut.position, (owed > most) & (not instance.lost_sales)])
        return np.where(
            beyond.any(axis=1, keepdims=True), owed, stage.assembled[stage.moves.table[offer], plan, row]
        ).reshape(np.shape(demand))


def solve_dp(instance: InstanceLike, *, allocation: str = "rule", progress: bool = False) -> DpPolicy:
    """The optimal policy of an instance in whole units. Raises `InputError` with the reason of `why_no_dp`.

    allocation: "rule" for the optimum under the environment's allocation rule, or "agent" to choose that too.
    """
    instance = load_instance(instance)

    def dp(instance: Instance, allocation: str) -> dict[str, Any]:
        profit, choices, cut, used, later = solve(instance, progress, allocation=allocation)
        orders, chosen = (np.array(part) for part in zip(*choices, strict=True))
        tables = {"orders": orders, "offers": chosen, "later": later, "usual_backlog": used.backlog}
        return {"profit": profit} | tables | cut._asdict()

    kind = AllocatingDpPolicy if chooses(instance, allocation) else DpPolicy
    return kind(instance, cached(dp, instance, allocation), allocation)


def _nearest(axis: Axis, slots: Array, reserved: Array) -> Array:
    """(N, slots) states within the cut, once the (N,) `reserved` units are taken from the first to arrive."""
    slots = np.diff(np.clip(slots.cumsum(axis=1) - reserved[:, None], 0, axis.most_position), prepend=0)
    oversized = np.maximum(slots[:, 1:] - axis.most_order, 0)
    slots[:, 1:] -= oversized
    slots[:, 0] += oversized.sum(axis=1)
    return slots
