"""What `gym.make_vec` returns for a list of instances."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from ato_gym._utils.errors import InputError, whole_number
from ato_gym.envs.item_spaces import BY_ITEM, GraphSize
from ato_gym.envs.padding import Padding, padded_spaces
from ato_gym.envs.starts import has_rows
from ato_gym.envs.streams import draw_stream
from ato_gym.envs.vector import AtoVectorEnv, value_for_each
from ato_gym.instances.loading import InstanceLike
from ato_gym.instances.states import as_numbers
from ato_gym.model.types import AnyArray

# What every instance's environments have in common, and the list therefore has too.
_ARGUMENTS = (
    *("units", "actions", "max_order", "market", "allocation", "observation"),
    *("autoreset_mode", "max_episode_steps", "render_mode", "metadata"),
)


def make_vector(num_envs: int = 1, instance: Any = "paper", **arguments: Any) -> VectorEnv[Any, Any, Any]:
    """The vector entry point of `ATO-v0`."""
    kind: Any = MixedVectorEnv if isinstance(instance, list | tuple) else AtoVectorEnv
    return kind(num_envs, instance, **arguments)


class MixedVectorEnv(VectorEnv[Any, Any, Any]):
    """Environment i plays `instances[i % len(instances)]`. Each instance's copies are one `AtoVectorEnv`.

    Observed by item, they may be of any sizes, and are padded and masked. Otherwise their spaces must agree.
    """

    _parts: Sequence[AtoVectorEnv] = ()

    def __init__(self, num_envs: int, instances: Sequence[InstanceLike], **arguments: Any) -> None:
        self.num_envs, kinds = whole_number("num_envs", num_envs, 1), len(instances)
        if not 0 < kinds <= num_envs:
            raise InputError(f"a list of instances needs from 1 to num_envs={num_envs} entries, not {kinds}")
        self._places = [np.arange(k, num_envs, kinds) for k in range(kinds)]
        self._parts = [AtoVectorEnv(len(at), one, **arguments) for at, one in zip(self._places, instances, strict=True)]
        self.instances, first = tuple(part.instance for part in self._parts), self._parts[0]
        if first.units == "natural":
            raise InputError('a list of instances does not work with units="natural", whose spaces are each one\'s own')
        room = GraphSize(*np.max([GraphSize.of(one) for one in self.instances], axis=0).tolist())
        self._paddings = [Padding(one, room, first.observation) for one in self.instances]
        self._by_item = first.observation in BY_ITEM
        layouts = [(part.single_observation_space, part.single_action_space) for part in self._parts]
        for part, layout in zip(self._parts, layouts, strict=True):
            if not self._by_item and layout != layouts[0]:
                raise InputError(
                    f"{first.instance.name!r} and {part.instance.name!r} have different spaces; "
                    'observation="items" takes a list of any instances, and so does "graph"'
                )
        layout = padded_spaces(room, first.observation) if self._by_item else layouts[0]
        self.single_observation_space, self.single_action_space = layout
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        for name in _ARGUMENTS:
            setattr(self, name, getattr(first, name))

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes. Environment i gets `seed + i` or `seed[i]`.

        An option suits every instance, or has a row for each environment in the shape of that environment's instance.
        """
        is_one_seed = seed is not None and np.ndim(seed) == 0
        seeds = range(whole_number("seed", seed), int(seed) + self.num_envs) if is_one_seed else seed
        requests = [  # A refused reset changes no system.
            part.checked_reset(self._rows("seed", seeds, at), self._options(options or {}, at))
            for part, at in zip(self._parts, self._places, strict=True)
        ]
        if is_one_seed:
            super().reset(seed=int(seed))
        return self._observed([part.begin(request) for part, request in zip(self._parts, requests, strict=True)]), {}

    def _options(self, options: Mapping[str, Any], places: AnyArray) -> dict[str, Any]:
        """The reset options of the environments in `places`."""
        own = dict(options)
        for name, value in options.items():
            if isinstance(value, Mapping):
                own[name] = self._options(value, places)
            elif name == "reset_mask" or has_rows(name, value):
                own[name] = self._rows(name, value, places)
        return own

    def _rows(self, name: str, values: Any, places: AnyArray) -> list[Any] | None:
        if values is None:
            return None
        if len(values) != self.num_envs:
            raise InputError(f"{name} needs {self.num_envs} entries, one for each environment, not {len(values)}")
        return [values[n] for n in places]

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        actions, results = as_numbers("the action", actions), []
        if actions.shape != self.action_space.shape:
            raise InputError(f"the action has shape {actions.shape}, not {self.action_space.shape}")
        if not np.isfinite(actions).all():  # A refused action changes no system.
            raise InputError("the action holds NaN or infinity")
        for part in self._parts:
            part.check_running()
        for part, at, padding in zip(self._parts, self._places, self._paddings, strict=True):
            *outcome, info = part.step(padding.action(actions[at], at.shape) if self._by_item else actions[at])
            if "final_info" in info:
                info["final_info"] = padding.info(info["final_info"])
                for n in np.flatnonzero(info["_final_obs"] & self._by_item):
                    info["final_obs"][n] = padding.observation(info["final_obs"][n])
            results.append((*outcome, padding.info(info)))
        observation, reward, terminated, truncated, info = zip(*results, strict=True)
        return self._observed(observation), *map(self._merged, (reward, terminated, truncated, info))

    def _observed(self, parts: Sequence[Any]) -> Any:
        return self._merged([*map(Padding.observation, self._paddings, parts)] if self._by_item else parts)

    def _merged(self, parts: Sequence[Any]) -> Any:
        """The instances' arrays, or dicts of them, as one. Where an instance has None, its environments get blanks."""
        given = [part for part in parts if part is not None]
        if isinstance(given[0], dict):
            keys = dict.fromkeys(key for part in given for key in part)
            return {key: self._merged([(part or {}).get(key) for part in parts]) for key in keys}
        whole = np.full((self.num_envs, *given[0].shape[1:]), None if given[0].dtype == object else 0, given[0].dtype)
        for at, part in zip(self._places, parts, strict=True):
            if part is not None:
                whole[at] = part
        return whole

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each environment's attribute, such as its `instance` or `state`, or the result of calling it."""
        if name in ("observation_space", "action_space"):
            return (getattr(self, f"single_{name}"),) * self.num_envs
        values, kinds = [part.call(name, *args, **kwargs) for part in self._parts], len(self._parts)
        return tuple(values[n % kinds][n // kinds] for n in range(self.num_envs))

    get_attr = call

    def set_attr(self, name: str, values: Any) -> None:
        """Give every environment one value, or each its own from a list. `np_random` draws new luck from here on."""
        values = value_for_each(values, self.num_envs)
        for part, at in zip(self._parts, self._places, strict=True):
            part.set_attr(name, [values[n] for n in at])

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator draws new luck for every environment from here on."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        streams = [draw_stream(generator) for _ in range(self.num_envs)]
        for part, at in zip(self._parts, self._places, strict=True):
            part.reseed([streams[n] for n in at])
        self._np_random, self._np_random_seed = generator, -1

    def render(self) -> tuple[Any, ...] | None:
        return self.call("render") if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        for part in self._parts:
            part.close()
