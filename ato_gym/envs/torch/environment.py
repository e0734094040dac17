"""`ATO-v0`'s vector environment on tensors."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.vector import AutoresetMode, VectorEnv

from ato_gym._kernels.packing import unpack_state
from ato_gym._utils.errors import InputError
from ato_gym.envs.control_variate import NewsvendorControlVariate
from ato_gym.envs.item_units import agent_units
from ato_gym.envs.torch.simulator import RELAXED, TorchSimulator, map_state
from ato_gym.envs.vector import AtoVectorEnv
from ato_gym.instances.loading import InstanceLike
from ato_gym.model.dynamics import Halfway
from ato_gym.model.types import PARTS, Luck, State, Transition

_REFUSED = {
    "units": ("natural",),
    "actions": ("discrete",),
    "observation": ("items",),
    "render_mode": ("ansi", "rgb_array", "human"),
}
_REFUSED_OPTIONS = ("reset_mask", "shocks", "factors")


class AtoTorchEnv(VectorEnv[Any, Any, Any]):
    """`gym.make_vec`'s environment, with its arguments, spaces and episodes. All systems are in the same period.

    Observations, rewards and `info` are tensors, through which gradients reach every earlier action of the episode.
    """

    _starts: AtoVectorEnv | None = None

    def __init__(self, instance: InstanceLike = "paper", num_envs: int = 1, **arguments: Any) -> None:
        if isinstance(instance, list | tuple):
            raise InputError("the torch environment takes no list of instances; make one environment for each")
        for name, values in _REFUSED.items():
            if arguments.get(name) in values:
                raise InputError(f"the torch environment has no {name}={arguments[name]!r}; use gym.make_vec")
        self._starts = starts = AtoVectorEnv(num_envs, instance, **arguments)  # It checks and draws each first state.
        self.instance, self.num_envs, self.metadata = starts.instance, starts.num_envs, starts.metadata
        self.single_observation_space, self.observation_space = (
            starts.single_observation_space,
            starts.observation_space,
        )
        self.single_action_space, self.action_space = starts.single_action_space, starts.action_space
        self.autoreset_mode, self.max_episode_steps = starts.autoreset_mode, starts.max_episode_steps
        self._simulator = TorchSimulator(self.instance)
        self._units: Any = agent_units(
            self.instance, starts.observation, market=starts.market, allocation=starts.allocation
        )
        self._control = NewsvendorControlVariate(self.instance) if arguments.get("reward") == "shaped" else None
        self._state: State | None = None
        self._halfway: Halfway | None = None
        self._steps, self._has_ended = 0, False

    @property
    def state(self) -> State:
        """What a policy may know of the systems, as tensors with their gradients."""
        if self._state is None:
            raise gymnasium.error.ResetNeeded("no episode has begun; call reset()")
        state = self._halfway.state if self._halfway else self._state
        return state.hidden() if self._units.hidden else state.visible()

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        raise InputError("the torch environment takes no np_random; reset it with a seed, and its state as options")

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start episodes. System i gets `seed + i` or `seed[i]`, and `options` may give the fields of a `State`."""
        assert self._starts
        if refused := [name for name in _REFUSED_OPTIONS if name in (options or {})]:
            raise InputError(f"the torch environment has no reset option {refused[0]!r}; use gym.make_vec")
        self._starts.reset(seed=seed, options=options)
        systems = self._starts.systems
        self._state = map_state(torch.tensor, unpack_state(self.instance, int(systems.period[0]), systems.state))
        self._halfway, self._steps, self._has_ended = None, 0, False
        return self._units.observe(self.state), {}

    def detach(self) -> Any:
        """Cut the gradients to all earlier actions, and return the observation. The episodes go on."""
        if self._state is not None:
            self._state = map_state(torch.Tensor.detach, self._state)
        if self._halfway:
            self._halfway = Halfway(map_state(torch.Tensor.detach, self._halfway.state), self._halfway.gain.detach())
        return self._units.observe(self.state)

    def step(self, actions: Any) -> tuple[Any, torch.Tensor, torch.Tensor, torch.Tensor, dict[str, Any]]:
        if self._state is None or (self._has_ended and self.autoreset_mode is AutoresetMode.DISABLED):
            raise gymnasium.error.ResetNeeded("an episode has ended or not begun; call reset() before step()")
        actions = self._checked(actions)
        if self._has_ended:
            return self.reset()[0], actions.new_zeros(self.num_envs), self._flags(False), self._flags(False), {}
        reward, info = self._play(self._state, actions)
        self._steps += 1
        at_horizon, at_limit = self._state.period == self.instance.periods, self._steps == self.max_episode_steps
        terminated = at_horizon and not self.instance.endless
        truncated = at_limit or (at_horizon and self.instance.endless)
        observation, self._has_ended = self._units.observe(self.state), terminated or truncated
        if self._has_ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            observation, info = self.reset()[0], {"final_obs": observation, "final_info": info}
        return observation, reward, self._flags(terminated), self._flags(truncated), info

    def _checked(self, actions: Any) -> torch.Tensor:
        actions = torch.as_tensor(actions).to("cpu", torch.float64)
        if actions.shape != self.action_space.shape:
            raise InputError(f"the action has shape {tuple(actions.shape)}, not {self.action_space.shape}")
        if not actions.isfinite().all():
            raise InputError("the action holds NaN or infinity")
        return actions

    def _flags(self, value: bool) -> torch.Tensor:
        return torch.full((self.num_envs,), value)

    def _play(self, state: State, actions: torch.Tensor) -> tuple[torch.Tensor, dict[str, Any]]:
        """A period, or the half of one that is due. Returns the reward and the info."""
        assert self._starts
        simulator, scaled, systems = self._simulator, self._units.actions, self._starts.systems
        choice, request = self._units.halves(actions)
        luck = simulator.luck(systems.seed, systems.episode, state.period)
        if self._halfway:
            step = simulator.second_half(self._halfway, luck, scaled.request(self._halfway.state, request))
        else:
            halfway = simulator.first_half(state, scaled.decision(state, choice, RELAXED), luck)
            if self._units.allocates:
                self._halfway = halfway
                return 0 * halfway.gain, {}
            step = simulator.second_half(halfway, luck)
        self._state, self._halfway = step.state, None
        reward: Any = step.gain - self._control_gain(state, luck) if self._control else step.profit
        return reward, self._info(step)

    def _control_gain(self, state: State, luck: Luck) -> torch.Tensor:
        assert self._control
        market, factor = (None if part is None else np.asarray(part) for part in (state.market, state.factor))
        return torch.from_numpy(self._control.gain(state.period, luck.shocks.numpy(), market, factor))

    def _info(self, step: Transition) -> dict[str, Any]:
        info = {name: getattr(step, name) for name in ("profit", "price", "demand", "assembled", "order")}
        info |= dict(zip(PARTS, step.parts.T, strict=True))
        if self.instance.fill_rate is not None:
            info["cost"] = self.instance.service_cost(step.demand, step.served)
        return info

    def close_extras(self, **kwargs: Any) -> None:
        if self._starts:
            self._starts.close()


def make(instance: InstanceLike = "paper", num_envs: int = 1, **arguments: Any) -> AtoTorchEnv:
    """`num_envs` systems on tensors. `arguments` are those of `gym.make_vec("ato_gym:ATO-v0")`."""
    return AtoTorchEnv(instance, num_envs, **arguments)
