"""Systems of different sizes in one pair of spaces: zeros fill what a system leaves, and masks mark its own."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ato_gym._utils.errors import InputError
from ato_gym.envs.item_spaces import BY_ITEM, GraphSize, flat_action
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
        self.size, self.room, self._kind = GraphSize.of(instance), room, observation
        for name, needed, most in zip(room._fields, self.size, room, strict=True):
            if needed > most:
                raise InputError(f"{instance.name!r} has {needed} {name}, and the padded spaces have room for {most}")

    def observation(self, observation: dict[str, AnyArray]) -> dict[str, AnyArray]:
        room, batch = self.room, observation["quantities"].shape[:-1]
        ends = {"components": (room.components, -2), "products": (room.products, -2)}
        padded = {name: _padded(part, *ends.get(name, (room.edges, -1))) for name, part in observation.items()}
        masks = zip(MASKS, self.size, room, strict=True)
        return padded | {name: _padded(np.ones((*batch, size), np.int8), most) for name, size, most in masks}

    def action(self, action: Any, batch: tuple[int, ...] = ()) -> AnyArray:
        components, products = self.room.split(action, batch, self._kind)
        return flat_action(components[..., : self.size.components, :], products[..., : self.size.products, :])

    def info(self, info: dict[str, Any]) -> dict[str, Any]:
        sizes = dict.fromkeys(("price", "demand", "assembled"), self.room.products) | {"order": self.room.components}
        return info | {name: _padded(info[name], size) for name, size in sizes.items() if name in info}


def _padded(values: AnyArray, size: int, axis: int = -1) -> AnyArray:
    shape = list(values.shape)
    shape[axis] = size - shape[axis]
    return np.concatenate([values, np.zeros(shape, values.dtype)], axis=axis)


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
