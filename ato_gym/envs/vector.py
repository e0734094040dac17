"""The native vector environment that `gym.make_vec` returns."""

from collections.abc import Sequence
from itertools import cycle, islice
from numbers import Integral
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ato_gym._kernels.episodes import Systems
from ato_gym._utils.errors import InputError, one_of, whole_number
from ato_gym.envs.batch import SCALAR_INFO, Batch, stream_of
from ato_gym.envs.rendering import RENDER_METADATA, Viewer
from ato_gym.envs.streams import draw_stream
from ato_gym.instances.loading import InstanceLike
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array

_MODES = {name: mode for mode in AutoresetMode for name in (mode.value, mode.name.lower())}
_SHARED = (
    "instance",
    "units",
    "actions",
    "max_order",
    "market",
    "allocation",
    "observation",
    "render_mode",
    "metadata",
    "spec",
    "np_random",
    "np_random_seed",
    "observation_space",
    "action_space",
)
_NEVER = 2**60


class AtoVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` systems that behave as that many `AtoEnv` in a `SyncVectorEnv`, stepped by one compiled call.

    autoreset_mode: an `AutoresetMode` or its value; next-step by default.
    threads: None uses more threads as the batch grows. Results do not depend on it.
    max_episode_steps: episodes are truncated after this many steps, as by Gymnasium's `TimeLimit`.
    """

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    _viewers: Sequence[Viewer] = ()  # Gymnasium closes even an environment whose arguments were refused.

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "paper",
        units: str = "scaled",
        reward: str = "profit",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        actions: str = "continuous",
        max_order: int | list[int] | None = None,
        market: str = "shown",
        max_episode_steps: int | None = None,
        allocation: str = "rule",
        observation: str = "state",
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = _MODES[one_of("autoreset_mode", autoreset_mode, _MODES)]
        options = {"market": market, "actions": actions, "max_order": max_order, "allocation": allocation}
        self._batch = batch = self._new_batch(
            instance, num_envs, units, reward, threads, observation=observation, **options
        )
        self.observation = observation
        self.actions, self.max_order, self.market, self.allocation = actions, max_order, market, allocation
        has_limit = max_episode_steps not in (None, -1)  # -1 is how `gym.make` says "no limit".
        self.max_episode_steps = whole_number("max_episode_steps", max_episode_steps, 1) if has_limit else None
        self.units, self.num_envs, self.render_mode = units, batch.count, render_mode
        self.autoreset_mode = autoreset_mode
        self.metadata = {**RENDER_METADATA, "autoreset_mode": autoreset_mode}
        self.single_observation_space, self.single_action_space = batch.observation_space, batch.action_space
        self.observation_space = batch_space(batch.observation_space, batch.count)
        self.action_space = batch_space(batch.action_space, batch.count)
        if render_mode is not None:
            self._viewers = [Viewer(one, render_mode) for one in self._each_instance()]
        self._started = False
        self._endless = np.resize([one.endless for one in batch.instances], batch.count)
        self._has_costs = bool(np.any(batch.has_targets))
        names = *SCALAR_INFO, *batch.layout, *["cost"] * self._has_costs
        self._info_keys = [prefix + name for prefix in ("", "_") for name in names]
        self._attributes: dict[str, tuple[Any, ...]] = {}
        # Counting steps spares most of them any look at the systems: no episode ends before step `_next_end`.
        self._steps, self._next_end, self._cut_at = 0, 0, np.zeros(batch.count, np.int64)
        self._waiting: AnyArray | None = None  # the systems whose episodes have ended, if there are any

    def _new_batch(self, *arguments: Any, **options: Any) -> Any:
        batch = Batch(*arguments, **options)
        self.instance = batch.instance
        return batch

    def _each_instance(self) -> tuple[Instance, ...]:
        return tuple(islice(cycle(self._batch.instances), self.num_envs))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start episodes. System i gets `seed + i` or `seed[i]`; `options` are `AtoEnv`'s, and `reset_mask`."""
        options = dict(options or {})
        mask = self._checked_mask(options.pop("reset_mask", None))
        start, (seeded, streams) = self._batch.start_of(options), self._streams(seed)
        if isinstance(seed, Integral):  # Nothing can be refused from here on.
            super().reset(seed=int(seed))
        self._started = True
        self._batch.seed(mask & seeded, streams)
        self._restart(mask, start)
        return self._batch.observe(), {}

    @property
    def systems(self) -> Systems:
        """The running systems' packed states and streams of luck."""
        return self._batch.systems

    def _checked_mask(self, mask: Any) -> AnyArray:
        if mask is None:
            return np.ones(self.num_envs, dtype=bool)
        mask = np.array(mask)
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if not self._started and not mask.all():
            raise gymnasium.error.ResetNeeded("reset every environment once before using reset_mask")
        return mask

    def _streams(self, seed: Any) -> tuple[AnyArray, AnyArray]:
        """Which systems get a seed, and each one's stream."""
        if seed is None:
            return np.zeros(self.num_envs, dtype=bool), np.zeros(self.num_envs, dtype=np.uint64)
        if np.ndim(seed) == 0:
            first = np.uint64(stream_of(seed))
            if int(seed) + self.num_envs <= 2**64:
                return np.ones(self.num_envs, dtype=bool), first + np.arange(self.num_envs, dtype=np.uint64)
            seed = range(int(seed), int(seed) + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"a list of seeds needs {self.num_envs} entries, not {len(seed)}")
        streams = np.array([0 if one is None else stream_of(one) for one in seed], dtype=np.uint64)
        return np.array([one is not None for one in seed]), streams

    def check_running(self) -> None:
        if not self._started or (self._waiting is not None and self.autoreset_mode is not AutoresetMode.NEXT_STEP):
            raise gymnasium.error.ResetNeeded("an episode has ended or not begun; call reset() before step()")

    def step(self, actions: Any) -> tuple[Any, AnyArray, AnyArray, AnyArray, dict[str, Any]]:
        batch, count, waiting = self._batch, self.num_envs, self._waiting
        self.check_running()
        terminated, truncated, playing = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool), None
        if waiting is not None:
            batch.check(actions)
            if waiting.all():
                self._restart(waiting)
                return batch.observe(), np.zeros(count), terminated, truncated, {}
            batch.pause(waiting)
            playing = ~waiting
        observation, record = batch.step(actions)
        self._steps += 1
        for n, viewer in enumerate(self._viewers):
            if playing is None or playing[n]:
                viewer.add(batch.state_of(n), batch.info_of(n, record))
        reward, finals = record[batch.reward_row].copy(), {}
        if self._steps >= self._next_end:
            terminated, truncated = self._endings(playing)
            self._waiting = ended = terminated | truncated
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                waiting, playing, finals = ended, ~ended, self._finals(observation, record, ended)
        if waiting is not None:
            self._restart(waiting)
            observation = batch.observe()
        return observation, reward, terminated, truncated, self._info(record, playing) | finals

    def _endings(self, playing: AnyArray | None) -> tuple[AnyArray, AnyArray]:
        """Which systems are terminated, and which truncated, by the step just made."""
        at_horizon, at_limit = self._batch.steps_left() == 0, self._steps >= self._cut_at
        if playing is not None:
            at_horizon, at_limit = at_horizon & playing, at_limit & playing
        return at_horizon & ~self._endless, at_limit | (at_horizon & self._endless)

    def _info(self, record: Array, mask: AnyArray | None) -> dict[str, Any]:
        """`mask` picks the systems that have entries; None is all of them."""
        masks = np.empty((len(self._info_keys) // 2, self.num_envs), dtype=bool)
        masks[...] = True if mask is None else mask
        if mask is not None and not mask.all():
            if not mask.any():
                return {}
            record = np.where(mask, record, 0.0)
        vectors = [record[place].T for place in self._batch.layout.values()]
        if self._has_costs:
            vectors.append(record[-1])
            masks[-1] &= self._batch.has_targets
        return dict(zip(self._info_keys, [*record[: len(SCALAR_INFO)], *vectors, *masks], strict=True))

    def _finals(self, observation: Any, record: Array, ended: AnyArray) -> dict[str, Any]:
        if isinstance(observation, dict):
            observation = [dict(zip(observation, row, strict=True)) for row in zip(*observation.values(), strict=True)]
        last = np.fromiter(observation, dtype=object, count=self.num_envs)
        last[~ended] = None
        finals = {"final_obs": last, "final_info": self._info(record, ended)}
        return finals | {"_" + name: ended.copy() for name in finals}

    def _restart(self, mask: AnyArray, start: Any = None) -> None:
        batch = self._batch
        batch.restart(mask, start)
        self._cut_at = np.where(mask, self._steps + min(self.max_episode_steps or _NEVER, _NEVER), self._cut_at)
        still_waiting = None if self._waiting is None else self._waiting & ~mask
        self._waiting = still_waiting if still_waiting is not None and still_waiting.any() else None
        self._next_end = min(self._steps + batch.steps_left().min(), self._cut_at.min())
        for n, viewer in enumerate(self._viewers):
            if mask[n]:
                viewer.begin(batch.state_of(n))

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator draws new noise for every system from here on."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._batch.reseed([draw_stream(generator) for _ in range(self.num_envs)])
        self._np_random, self._np_random_seed = generator, -1

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each system's value of an attribute that `AtoEnv` has, or that `set_attr` gave."""
        return self.call(name)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each system's attribute, or the result of calling it, as in `SyncVectorEnv`."""
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if name == "state":
            return tuple(map(self._batch.state_of, range(self.num_envs)))
        if name == "instance":
            return self._each_instance()
        if name not in self._attributes and name not in _SHARED:
            raise AttributeError(f"the systems have no {name!r}; they have {', '.join(['state', 'render', *_SHARED])}")
        own = f"single_{name}" if name.endswith("_space") else name
        values = self._attributes.get(name) or (getattr(self, own),) * self.num_envs
        return tuple(value(*args, **kwargs) if callable(value) else value for value in values)

    def set_attr(self, name: str, values: Any) -> None:
        """Give every system one value, or each its own from a list. `np_random` draws new noise from here on."""
        values = tuple(values) if isinstance(values, list | tuple) else (values,) * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"set_attr needs one value or {self.num_envs} of them, not {len(values)}")
        if name == "np_random":
            self._batch.reseed([draw_stream(generator) for generator in values])
        elif name in ("state", "render", *_SHARED):
            raise InputError(f"{name} cannot be set on running systems; use reset's options, or make new environments")
        self._attributes[name] = values

    def render(self) -> tuple[Any, ...] | None:
        return tuple(viewer.render() for viewer in self._viewers) or None

    def close_extras(self, **kwargs: Any) -> None:
        for viewer in self._viewers:
            viewer.close()
