"""What an agent remembers of an episode whose market is hidden."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.envs.scaling import Scaling
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, State


class Memory:
    """Running means of each product's price, sales, squared price and price times sales, in the observation's units.

    They are what a regression of sales on price needs. The last entry says how little has been seen.
    """

    def __init__(self, scaling: Scaling) -> None:
        instance, nothing = scaling.instance, np.zeros((1, len(scaling.instance.products)))
        self._scaling, self.size = scaling, 4 * nothing.size + 1
        end = Scaling(instance, "hidden").observation_size  # What allocation adds comes after the record.
        self._record = slice(end - 2 * nothing.size, end)
        stock, pipeline = instance.initial_inventory[None], instance.initial_pipeline[None]
        states = (State(t, stock, nothing, pipeline, None, nothing, nothing) for t in range(instance.periods + 1))
        # Prices and sales of zero stand for no record, unless the products are free.
        self._blank = np.vstack([scaling.observe(state)[:, self._record] for state in states])
        self._is_free = not instance.price(0, instance.lower[0]).any()

    def __call__(self, observation: AnyArray, totals: AnyArray, start: AnyArray) -> tuple[AnyArray, AnyArray]:
        """(N, .) observations with the memory appended, and the new (N, size) `totals`. `start` marks new episodes."""
        price, sales = np.split(observation[:, self._record], 2, axis=1)
        seen = np.column_stack([price, sales, price**2, price * sales, np.ones(len(price))])
        is_new = self._has_record(observation) & ~start & ~self._scaling.is_halfway(observation)
        totals = np.where(start[:, None], 0, totals) + is_new[:, None] * seen
        means = np.column_stack([totals[:, :-1], np.ones(len(price))]) / (totals[:, -1:] + 1)
        return np.hstack([observation, means]).astype(np.float32), totals

    def recall(self, observation: AnyArray, totals: Any, start: Any) -> tuple[AnyArray, AnyArray]:
        """The same for a caller's `state` and `episode_start`, either of which may be None."""
        count = len(observation)
        if start is None:
            has_begun = self._scaling.periods_of(observation) + self._scaling.is_halfway(observation) > 0
            has_begun |= self._scaling.instance.endless & self._has_record(observation)
            if totals is None and has_begun.any() and not self._is_free:
                raise InputError("this agent has a memory: call `action, state = agent.predict(observation, state)`")
            start = ~has_begun
        if totals is not None and np.shape(totals) != (count, self.size):
            raise InputError(f"the state has shape {np.shape(totals)}, not {(count, self.size)}; pass the one returned")
        totals = np.zeros((count, self.size)) if totals is None else totals
        return self(observation, totals, np.broadcast_to(np.asarray(start, bool), count))

    def _has_record(self, observation: AnyArray) -> AnyArray:
        """(N,) whether each observation tells of a period before."""
        blank = self._blank[self._scaling.periods_of(observation)]
        return self._is_free | (np.abs(observation[:, self._record] - blank) > 1e-5).any(axis=1)


def memory_for(instance: Instance, arguments: Mapping[str, Any]) -> Memory | None:
    """The memory that an agent needs, given the environment's arguments. A state with a past is its own memory."""
    if arguments.get("market") != "hidden" or arguments.get("observation", "state") != "state" or instance.moves:
        return None
    return Memory(Scaling(instance, "hidden", allocation=arguments.get("allocation", "rule")))
