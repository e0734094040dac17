"""A native stable-baselines3 `VecEnv`: one compiled call steps every system."""

from operator import itemgetter
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from ato_gym._utils.errors import InputError, whole_number
from ato_gym.adapters.actors import each
from ato_gym.adapters.wrapping import SCALING_ARGUMENTS
from ato_gym.envs.batch import Batch, stream_of
from ato_gym.instances.loading import InstanceLike
from ato_gym.model.types import AnyArray

_FIXED = ("instance", "units", "reward", "group", "state", "np_random", *SCALING_ARGUMENTS)


class AtoVecEnv(VecEnv):
    """`num_envs` copies of `ATO-v0` in scaled units, behaving as they would in a `DummyVecEnv`.

    full_info: False leaves the per-step entries out of `info`, which saves most of a step's time.
    group: this many neighbouring systems share a seed, and so their noise and their markets.
    """

    def __init__(
        self,
        num_envs: int,
        instance: InstanceLike = "paper",
        reward: str = "profit",
        full_info: bool = True,
        group: int = 1,
        actions: str = "continuous",
        max_order: int | list[int] | None = None,
        market: str = "shown",
        allocation: str = "rule",
        observation: str = "state",
    ) -> None:
        options = {"market": market, "actions": actions, "max_order": max_order, "allocation": allocation}
        self._batch = batch = Batch(instance, num_envs, "scaled", reward, 1, observation=observation, **options)
        vars(self).update(options, observation=observation)
        self.instance, self.units, self.render_mode, self.full_info = batch.instance, "scaled", None, full_info
        self.lengths = np.full(num_envs, self.instance.periods)  # Lower ones cut an endless instance's episodes short.
        self._started = False
        self._group = whole_number("group", group, 1)
        self._actions: AnyArray | None = None
        super().__init__(num_envs, batch.observation_space, batch.action_space)

    def reset(self) -> Any:
        batch, leaders = self._batch, np.arange(self.num_envs) // self._group * self._group
        starts = {n: batch.start_of(options) for n, options in enumerate(self._options) if options}
        batch.seed(np.array([seed is not None for seed in self._seeds]), [stream_of(seed or 0) for seed in self._seeds])
        for stream in (batch.systems.seed, batch.systems.episode):
            stream[:] = stream[leaders]
        batch.restart(np.array([not options for options in self._options]))
        for n, start in starts.items():
            batch.restart(np.arange(self.num_envs) == n, start)
        self._started = True
        self._reset_seeds()
        self._reset_options()
        return self._batch.observe()

    def step_async(self, actions: AnyArray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, AnyArray, AnyArray, list[dict[str, Any]]]:
        batch = self._batch
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        observation, record = batch.step(self._actions)
        ended = batch.systems.period >= self.lengths
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        if self.full_info:
            for info, row in zip(infos, record.T, strict=True):
                info.update(batch.info(row))
        if ended.any():
            for n in np.flatnonzero(ended).tolist():
                last = each(itemgetter(n), observation) if batch.view else observation[n]
                infos[n] |= {"terminal_observation": last, "TimeLimit.truncated": self.instance.endless}
            batch.restart(ended)
            observation = batch.observe()
        return observation, record[batch.reward_row].astype(np.float32), ended, infos

    def close(self) -> None:
        """There is nothing to release."""

    def _each(self, value: Any, indices: VecEnvIndices) -> list[Any]:
        return [value for _ in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "state":
            return [self._batch.state_of(n) for n in self._get_indices(indices)]
        return self._each(getattr(self, attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """The systems share their attributes, so `indices` plays no part."""
        if attr_name in _FIXED:
            raise InputError(f"{attr_name} cannot be set on running systems; make a new AtoVecEnv")
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise AttributeError(f"AtoVecEnv holds no separate environments to call {method_name!r} on; use make_vec_env")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return self._each(False, indices)
