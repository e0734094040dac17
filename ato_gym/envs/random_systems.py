"""`ato_gym/Random-v0`."""

from typing import Any

import gymnasium
import numpy as np

from ato_gym._utils.errors import one_of, whole_number
from ato_gym.envs.item_spaces import BY_ITEM, GraphSize
from ato_gym.envs.padding import Padding, padded_spaces
from ato_gym.envs.rendering import RENDER_METADATA
from ato_gym.envs.reward_unit import money_unit
from ato_gym.envs.single import AtoEnv
from ato_gym.envs.streams import draw_index, draw_stream
from ato_gym.instances.generated import MOST_COMPONENTS, SPLITS, most_products, random_system
from ato_gym.model.types import State


class RandomSystemEnv(gymnasium.Env[Any, Any]):
    """A new system in each episode, observed by item, padded and masked.

    split: "train" or "test". No system is in both, and a system is the same for every user.
    systems: draw from only the first so many of the split.
    scale_rewards: divide rewards by the system's `money_unit`, so that no system outweighs the rest.
    observation: "items" or "graph".
    most_components: of a system, up to 1,000. Each limit has systems of its own.
    reward, market, allocation, render_mode: as for `ATO-v0`.
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        split: str = "train",
        systems: int | None = None,
        reward: str = "profit",
        scale_rewards: bool = False,
        market: str = "shown",
        render_mode: str | None = None,
        observation: str = "items",
        allocation: str = "rule",
        most_components: int = MOST_COMPONENTS,
    ) -> None:
        self.split, self.scale_rewards, self.render_mode = one_of("split", split, SPLITS), scale_rewards, render_mode
        self.systems = SPLITS[split] if systems is None else whole_number("systems", systems, 1, SPLITS[split])
        self.reward, self.market, self.observation = reward, market, one_of("observation", observation, BY_ITEM)
        self.allocation, products = allocation, most_products(most_components)
        self._room = GraphSize(int(most_components), products, int(most_components) * products)
        self.metadata = dict(RENDER_METADATA)
        self.observation_space, self.action_space = padded_spaces(self._room, observation)
        self._use(self._system(0))

    def _system(self, index: int) -> AtoEnv:
        instance = random_system(self.split, index, most_components=self._room.components)
        arguments: dict[str, Any] = {
            "market": self.market,
            "allocation": self.allocation,
            "observation": self.observation,
        }
        return AtoEnv(instance, "scaled", self.reward, self.render_mode, **arguments)

    def _use(self, env: AtoEnv) -> None:
        self.instance, self._unit = env.instance, money_unit(env.instance)
        self._env, self._padding = env, Padding(env.instance, self._room, self.observation)

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator draws new luck for the rest of the episode, and the systems of later ones."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        if self._env.is_running:
            self._env.np_random = generator
        self._np_random, self._np_random_seed = generator, -1

    @property
    def state(self) -> State:
        """A copy of the present state of `instance`, the episode's system."""
        return self._env.state

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Draw a system and its luck. The option `system` names one by its index; the others are `ATO-v0`'s."""
        super().reset(seed=seed)
        options = dict(options or {})
        drawn = draw_index(self.np_random, self.systems)
        luck = draw_stream(self.np_random)
        index = whole_number("system", options.pop("system", drawn), 0, self.systems - 1)
        env = self._system(index)
        observation, _ = env.reset(seed=luck, options=options)
        self.close()
        self._use(env)
        return self._padding.observation(observation), {"system": index, "money_unit": self._unit}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self._env.step(self._padding.action(action))
        reward = reward / self._unit if self.scale_rewards else reward
        info = {"cost": 0.0} | self._padding.info(info)
        return self._padding.observation(observation), reward, terminated, truncated, info

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()
