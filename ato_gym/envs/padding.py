"""Systems of different sizes in one pair of spaces: zeros fill what a system leaves, and masks mark its own."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ato_gym._utils.errors import InputError
from ato_gym.envs.item_spaces import BY_ITEM, TABLES, GraphSize, edge_arrays
from ato_gym.instances.states import checked_action
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray

MASKS = ("component_mask", "product_mask", "edge_mask")  # in the order of `GraphSize`


def padded_spaces(room: GraphSize, observation: str) -> tuple[spaces.Dict, spaces.Box]:
    seen, action = room.spaces(observation)
    masks = {name: spaces.Box(0, 1, (size,), np.int8) for name, size in zip(MASKS, room, strict=True)}
    return spaces.Dict({**seen.spaces, **masks}), action


def room_of(space: Any) -> GraphSize | None:
    """The room in an observation space, if it is a padded one."""
    is_padded = isinstance(space, spaces.Dict) and set(MASKS) <= set(space.spaces)
    return GraphSize(*(space[name].shape[0] for name in MASKS)) if is_padded else None


class Padding:
    """Fits one system's observations, actions and `info` into `room`. They may have a batch axis."""

    def __init__(self, instance: Instance, room: GraphSize, observation: str) -> None:
        self.size, self.room = GraphSize.of(instance), room
        for name, needed, most in zip(room._fields, self.size, room, strict=True):
            if needed > most:
                raise InputError(f"{instance.name!r} has {needed} {name}, and the padded spaces have room for {most}")
        edges = {name: _padded(array, room.edges) for name, array in edge_arrays(instance, 1).items()}
        sizes = zip(MASKS, self.size, room, strict=True)
        masks = {name: _padded(np.ones((1, size), np.int8), most) for name, size, most in sizes}
        self.blank = room.empty_tables(observation, 1) | edges | masks  # an observation with nothing in its tables
        self.entries, self._action_size = self.size.entries_within(room, observation), room.action_size(observation)

    def observation(self, observation: dict[str, AnyArray]) -> dict[str, AnyArray]:
        batch = observation["quantities"].shape[:-1]
        seen = {
            name: blank.repeat(batch[0], axis=0) if batch else blank[0].copy() for name, blank in self.blank.items()
        }
        for name, size in zip(TABLES, self.size, strict=False):
            seen[name][..., :size, :] = observation[name]
        return seen

    def action(self, action: Any, batch: tuple[int, ...] = ()) -> AnyArray:
        return checked_action(action, (*batch, self._action_size)).take(self.entries, axis=-1)

    def info(self, info: dict[str, Any]) -> dict[str, Any]:
        by_product = {name: _padded(info[name], self.room.products) for name in ("price", "demand", "assembled")}
        return info | by_product | {"order": _padded(info["order"], self.room.components)}


def _padded(values: AnyArray, size: int) -> AnyArray:
    padded = np.zeros((*values.shape[:-1], size), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded


class PadItems(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Gives an environment that is observed by item the spaces of a larger system, and a mask for each axis."""

    def __init__(self, env: gymnasium.Env[Any, Any], components: int, products: int, edges: int) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, components=components, products=products, edges=edges)
        super().__init__(env)
        if (observation := getattr(env.unwrapped, "observation", "")) not in BY_ITEM:
            raise InputError('PadItems needs an environment with observation="items" or "graph"')
        self._padding = Padding(env.get_wrapper_attr("instance"), GraphSize(components, products, edges), observation)
        self.observation_space, self.action_space = padded_spaces(self._padding.room, observation)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._padding.observation(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(self._padding.action(action))
        return self._padding.observation(observation), reward, terminated, truncated, self._padding.info(info)
