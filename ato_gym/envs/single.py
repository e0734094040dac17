"""`ATO-v0`."""

from typing import Any

import gymnasium
import numpy as np

from ato_gym.envs.batch import Batch, stream_of
from ato_gym.envs.rendering import RENDER_METADATA, Viewer
from ato_gym.envs.streams import draw_stream
from ato_gym.instances.loading import InstanceLike
from ato_gym.model.types import State


class AtoEnv(gymnasium.Env[Any, Any]):
    """One assemble-to-order system. An episode is T steps and ends with `terminated`; an endless one with `truncated`.

    instance: what `load_instance` takes.
    units: "scaled" for flat float32 boxes, or "natural" for Dict spaces in the model's quantities.
    reward: "profit", or "shaped" for a less noisy one with the same best policy.
    actions: "continuous", or "discrete" for whole orders up to `max_order` and places on the price menu.
    market: where each episode draws its market, whether its factors are "shown" or "hidden".
    allocation: "rule" for the instance's own, or "agent" for two steps a period, the second of which asks for z.
    observation: "state"; or rows by component and product that suit any system: "graph" for raw ones, and "items" for
        features and actions around a closed-form rule.
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        instance: InstanceLike = "paper",
        units: str = "scaled",
        reward: str = "profit",
        render_mode: str | None = None,
        actions: str = "continuous",
        max_order: int | list[int] | None = None,
        market: str = "shown",
        allocation: str = "rule",
        observation: str = "state",
    ) -> None:
        options = {"market": market, "actions": actions, "max_order": max_order, "allocation": allocation}
        self._batch, self.observation = (
            Batch(instance, 1, units, reward, 1, observation=observation, **options),
            observation,
        )
        self.actions, self.max_order, self.market, self.allocation = actions, max_order, market, allocation
        self.instance, self.units, self.render_mode = self._batch.instance, units, render_mode
        self.metadata = dict(RENDER_METADATA)  # Gymnasium's vector environments write into it.
        self.observation_space, self.action_space = self._batch.observation_space, self._batch.action_space
        self._viewer = None if render_mode is None else Viewer(self.instance, render_mode)
        self._steps_left = 0

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator draws new noise from here on, so that a planner's copy cannot foresee demand."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._batch.reseed([draw_stream(generator)])
        self._np_random, self._np_random_seed = generator, -1

    @property
    def is_running(self) -> bool:
        """Whether an episode has begun and not ended."""
        return self._steps_left > 0

    @property
    def state(self) -> State:
        """A copy of the present state in the model's terms, with no batch axis."""
        return self._batch.state_of(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode; `options` may give the fields of a `State`, and `shocks` and `factors` to play."""
        batch = self._batch
        # Minari's collector passes its own option on to the environment.
        start = batch.start_of(options and {key: options[key] for key in options if key != "minari_autoseed"})
        stream = None if seed is None else stream_of(seed)
        super().reset(seed=None if seed is None else int(seed))
        if stream is not None:
            batch.seed(batch.everyone, [stream])
        batch.restart(batch.everyone, start)
        self._steps_left = (self.instance.periods - start.period) * batch.steps_per_period
        if self._viewer:
            self._viewer.begin(self.state)
        return self._observe(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._steps_left:
            raise gymnasium.error.ResetNeeded("the episode has ended or not begun; call reset() before step()")
        batch = self._batch
        observation, record = batch.step_flat(action, ())
        self._steps_left -= 1
        info = batch.info(record)
        if self._viewer:
            self._viewer.add(self.state, info)
        observation, reward = self._observe() if batch.view else observation, record.item(batch.reward_row)
        if self._steps_left:
            return observation, reward, False, False, info
        return observation, reward, not self.instance.endless, self.instance.endless, info

    def _observe(self) -> Any:
        observation = self._batch.observe()
        return {key: value[0] for key, value in observation.items()} if self._batch.view else observation[0]

    def render(self) -> Any:
        if self._viewer is None:
            gymnasium.logger.warn("render() needs a render_mode, as in gym.make('ATO-v0', render_mode='ansi')")
            return None
        return self._viewer.render()

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
