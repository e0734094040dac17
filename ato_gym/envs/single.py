"""`ATO-v0`."""

from typing import Any

import gymnasium

from ato_gym.envs.batch import Batch, stream_of
from ato_gym.envs.rendering import RENDER_METADATA, Viewer
from ato_gym.model.loading import InstanceLike
from ato_gym.model.states import unpack_state
from ato_gym.model.types import State

_ALL = slice(None)


class AtoEnv(gymnasium.Env[Any, Any]):
    """One assemble-to-order system. An episode is T steps and ends with `terminated`.

    instance: what `load_instance` takes.
    units: "scaled" for flat float32 boxes, or "natural" for Dict spaces in the model's quantities.
    reward: "profit", or "shaped" for a less noisy one with the same best policy.
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        instance: InstanceLike = "paper",
        units: str = "scaled",
        reward: str = "profit",
        render_mode: str | None = None,
    ) -> None:
        self._batch = Batch(instance, 1, units, reward)
        self.instance, self.units, self.render_mode = self._batch.instance, units, render_mode
        self.metadata = dict(RENDER_METADATA)  # Gymnasium's vector environments write into it.
        self.observation_space, self.action_space = self._batch.observation_space, self._batch.action_space
        self._viewer = None if render_mode is None else Viewer(self.instance, render_mode)
        self._steps_left = 0
        self._seeded_from: object = None

    @property
    def state(self) -> State:
        """A copy of the present state in the model's terms, with no batch axis."""
        return unpack_state(self.instance, int(self._batch.period[0]), self._batch.state[0])

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode; `options` may give `inventory`, `backlog`, `pipeline` and `period`."""
        batch = self._batch
        start = batch.start_of(options)
        stream = None if seed is None else stream_of(seed)
        super().reset(seed=None if seed is None else int(seed))
        if stream is None and self._seeded_from is not self.np_random:  # Never seeded, or given a new generator.
            stream = int(self.np_random.integers(2**63))
        self._seeded_from = self.np_random
        batch.restart(_ALL, start)
        if stream is not None:
            batch.seed(_ALL, [stream])
        self._steps_left = self.instance.periods - start[0]
        if self._viewer:
            self._viewer.begin(self.state)
        return self._only(batch.observe()), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._steps_left:
            raise gymnasium.error.ResetNeeded("the episode has ended or not begun; call reset() before step()")
        batch = self._batch
        observation, record = batch.step(action, ())
        self._steps_left -= 1
        info = batch.info(record[0])
        if self._viewer:
            self._viewer.add(self.state, info)
        return self._only(observation), record.item(batch.reward_column), not self._steps_left, False, info

    def _only(self, observation: Any) -> Any:
        return {key: value[0] for key, value in observation.items()} if self._batch.natural else observation[0]

    def render(self) -> Any:
        if self._viewer is None:
            gymnasium.logger.warn("render() needs a render_mode, as in gym.make('ATO-v0', render_mode='ansi')")
            return None
        return self._viewer.render()

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
