"""PPO, residual PPO, SAC and DQN, by stable-baselines3, on the shaped reward."""

import math
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Discrete
from stable_baselines3 import DQN, PPO, SAC

from ato_gym._kernels.scaling import KNEE
from ato_gym.agents.graph.network import GraphNetwork
from ato_gym.agents.graph_policy import GraphPolicy
from ato_gym.agents.groups import GroupBuffer, discount_shared_error
from ato_gym.agents.item_policy import ItemPolicy
from ato_gym.agents.learner import AnyNetwork, linear_layers
from ato_gym.agents.network import Network, combination
from ato_gym.agents.saved import ResidualPolicy, heuristic_levels
from ato_gym.agents.sb3_base import Sb3Learner
from ato_gym.agents.scales import first_logits, ordering_noise
from ato_gym.agents.shared_network import SharedNetwork
from ato_gym.envs.items import COMPONENT_ACTIONS
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import action_fields
from ato_gym.model.types import Array

_PULL = 0.1  # standard deviations of the advantage, for each one of the noise by which an action is out of range


class PpoLearner(Sb3Learner):
    """Exploration follows a schedule: a shortage costs far more than a surplus, so lasting noise inflates stock."""

    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int, steps: int) -> None:
        super().__init__(instance, settings, first_seed, steps)
        residual = None
        if "correction" in settings:
            self.levels = heuristic_levels(instance)
            residual = ResidualPolicy(instance, self.levels, settings["correction"])
        self.model = PPO(
            **self._arguments(residual, group=settings["group"], centred=True),
            n_steps=settings["rollout_steps"],
            n_epochs=settings["epochs"],
            gae_lambda=self._per_step(settings["gae_lambda"]),
            clip_range=settings["clip_range"],
            max_grad_norm=settings["max_grad_norm"],
        )
        if self.choices is None:
            self.model.policy.log_std.requires_grad_(False)
            self._log_noise = torch.full_like(self.model.policy.log_std, settings["pricing_log_std"])
            ordering = self._ordering_noise()
            self._log_noise[: len(ordering)] = torch.from_numpy(np.log(ordering))
            self._middle, self._reach = np.full((2, len(self._log_noise)), [[0], [1]], np.float32)
            if "allocation" in settings:  # A request runs from none at -KNEE to all at 0.
                requests = slice(-len(instance.products), None)
                self._middle[requests], self._reach[requests] = -KNEE / 2, KNEE / 2
        else:
            self.model.policy.action_net.bias.data[:] = torch.from_numpy(first_logits(instance, self.choices))

    def _ordering_noise(self) -> Array:
        return ordering_noise(self.instance)

    def before_rollout(self) -> None:
        if self.choices is not None:
            self.model.ent_coef = self.settings["entropy"] * self.remaining
            return
        first, last = self.settings["initial_log_std"], self.settings["final_log_std"]
        self.model.policy.log_std.copy_(last + (first - last) * self.remaining + self._log_noise)

    def after_rollout(self) -> None:
        """Systems in a group have the same luck, so the others' mean advantage is a baseline that cancels it."""
        size, advantages = self.settings["group"], self.model.rollout_buffer.advantages
        if size > 1:
            groups = advantages.reshape(len(advantages), -1, size)
            groups -= (groups.sum(axis=2, keepdims=True) - groups) / (size - 1)
        if self.choices is None:  # Far beyond its range an action changes nothing, so no advantage would bring it back.
            noise = self.model.policy.log_std.exp().numpy()
            beyond = np.maximum((np.abs(self.model.rollout_buffer.actions - self._middle) - self._reach) / noise - 1, 0)
            advantages -= _PULL * advantages.std() * np.minimum(beyond, 30).sum(axis=2)

    def network(self) -> AnyNetwork:
        modules = [*self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net]
        return self._network(modules, "clip" if self.choices is None else "each")

    def optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.model.policy.optimizer]


class ItemPpoLearner(PpoLearner):
    """PPO with the shared network. Features by item need no normalising."""

    def _policy_and_env(self, env: Any) -> dict[str, Any]:
        return {"policy": ItemPolicy, "env": env}

    def _ordering_noise(self) -> Array:
        return np.ones(len(self.instance.components) * len(COMPONENT_ACTIONS))

    def network(self) -> SharedNetwork:
        return SharedNetwork(linear_layers(self.model.policy.mlp_extractor.actor), self.settings["activation"])

    def tensors(self) -> dict[str, torch.Tensor]:
        return dict(self.model.policy.state_dict())


class GraphPpoLearner(PpoLearner):
    """PPO with the graph network, whose noise is in units of its own."""

    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int, steps: int) -> None:
        super().__init__(instance, settings, first_seed, steps)
        self._middle[:], self._reach[:] = 0, 1  # A product's entry is both its price and its request.

    def _policy_and_env(self, env: Any) -> dict[str, Any]:
        return {"policy": GraphPolicy, "env": env}

    def _ordering_noise(self) -> Array:
        return np.ones(len(self.instance.components))

    def network(self) -> GraphNetwork:
        weights = {name: tensor.detach().numpy().copy() for name, tensor in self.model.policy.actor.items()}
        return GraphNetwork(weights, self.settings["activation"])

    def tensors(self) -> dict[str, torch.Tensor]:
        return dict(self.model.policy.state_dict())


class SacLearner(Sb3Learner):
    """The actor climbs the critic's slope in the action, which is small beside luck and the effect of the state.

    So groups with the same luck cancel it, the critic sees actions magnified, and the actor waits for the critic.
    The replay buffer is not part of a checkpoint; a resumed run fills it afresh from its policy.
    """

    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int, steps: int) -> None:
        super().__init__(instance, settings, first_seed, steps)
        group = math.gcd(settings["environments"], settings["batch_size"], 4)
        self.model = SAC(
            **self._arguments(group=group, centred=True),
            replay_buffer_class=GroupBuffer,
            replay_buffer_kwargs={"group": group},
            buffer_size=settings["buffer_size"],
            learning_starts=0 if steps else settings["learning_starts"],
            gradient_steps=settings["gradient_steps"],
            tau=settings["tau"],
            ent_coef=f"auto_{settings['initial_temperature']}",
            target_entropy=settings["target_entropy"]
            * sum(part.size for part in action_fields(instance, "allocation" in settings)),
        )
        discount_shared_error(self.model.critic, group)
        gain = torch.ones(self.model.critic.q_networks[0][0].in_features)
        gain[self.model.observation_space.shape[0] :] = settings["action_gain"]
        for network in (*self.model.critic.q_networks, *self.model.critic_target.q_networks):
            network.register_forward_pre_hook(lambda _, inputs: inputs[0] * gain)
        self.model.actor.optimizer.register_step_pre_hook(self._slow_actor)

    def _slow_actor(self, optimiser: torch.optim.Optimizer, *_: Any) -> None:
        critic = self.model.critic.optimizer
        optimiser.param_groups[0]["lr"] = self.settings["actor_rate"] * critic.param_groups[0]["lr"]

    def network(self) -> Network:
        return self._network([*self.model.actor.latent_pi, self.model.actor.mu], "tanh")

    def tensors(self) -> dict[str, torch.Tensor]:
        return {**super().tensors(), "log_temperature": self.model.log_ent_coef}

    def optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.model.actor.optimizer, self.model.critic.optimizer, self.model.ent_coef_optimizer]


class DqnLearner(Sb3Learner):
    """One output for each combination of the discrete actions. Like SAC, a resumed run fills its buffer afresh."""

    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int, steps: int) -> None:
        super().__init__(instance, settings, first_seed, steps)
        choices = self.choices
        assert choices is not None
        self.model = DQN(
            **self._arguments(lambda _, index: combination(index, choices), Discrete(int(np.prod(choices)))),
            buffer_size=settings["buffer_size"],
            learning_starts=0 if steps else settings["learning_starts"],
            train_freq=1,
            gradient_steps=settings["gradient_steps"],
            tau=settings["tau"],
            target_update_interval=settings["environments"],
            max_grad_norm=settings["max_grad_norm"],
        )
        self.model.exploration_schedule = lambda _: max(5 * self.remaining - 4, settings["final_exploration"])

    def network(self) -> Network:
        return self._network([*self.model.q_net.q_net], "combined")

    def optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.model.policy.optimizer]
