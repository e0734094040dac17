"""PPO, residual PPO and SAC, by stable-baselines3, on the shaped reward."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

from ato_gym.agents.learner import TORCH_ACTIVATIONS, Learner, linear_layers, money_unit
from ato_gym.agents.network import OBSERVATION_CLIP, Network
from ato_gym.agents.saved import Corrector, heuristic_levels
from ato_gym.agents.vec_env import AtoVecEnv
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray

_LEAST_VARIANCE = 0.01  # keeps an entry that hardly moves, such as a rare backlog, from being blown up


class _TrainingEnv(VecEnvWrapper):
    """Rewards in a fixed unit, and a residual agent's outputs added to the heuristic's actions.

    A running normalisation would be ruled by the first, enormous losses and hide the small differences at the end.
    """

    def __init__(self, venv: VecEnv, reward_unit: float, corrector: Corrector | None) -> None:
        super().__init__(venv)
        self._reward_unit, self._corrector = reward_unit, corrector
        self._observation: Any = None

    def reset(self) -> Any:
        self._observation = self.venv.reset()
        return self._observation

    def step_async(self, actions: AnyArray) -> None:
        self.venv.step_async(self._corrector(self._observation, actions) if self._corrector else actions)

    def step_wait(self) -> Any:
        self._observation, reward, ended, infos = self.venv.step_wait()
        for n in np.flatnonzero(ended).tolist():  # Nothing follows the horizon, so spare normalising these one by one.
            del infos[n]["terminal_observation"]
        return self._observation, reward / self._reward_unit, ended, infos


class _Progress(BaseCallback):
    def __init__(self, learner: "_Sb3Learner", on_progress: Callable[[], None]) -> None:
        super().__init__()
        self._learner, self._report = learner, on_progress

    def _on_rollout_start(self) -> None:
        self._report()
        self._learner.before_rollout()

    def _on_rollout_end(self) -> None:
        self._learner.after_rollout()

    def _on_step(self) -> bool:
        self._learner.steps += self.training_env.num_envs
        return True


class _Sb3Learner(Learner):
    model: Any

    def _arguments(self, corrector: Corrector | None = None, **policy: Any) -> dict[str, Any]:
        settings = self.settings
        systems = AtoVecEnv(
            settings["environments"], self.instance, "shaped", full_info=False, group=settings.get("group", 1)
        )
        policy |= {"net_arch": settings["layers"], "activation_fn": TORCH_ACTIVATIONS[settings["activation"]]}
        env = _TrainingEnv(systems, money_unit(self.instance) / settings["reward_scale"], corrector)
        normalised = VecNormalize(env, norm_reward=False, clip_obs=OBSERVATION_CLIP, epsilon=_LEAST_VARIANCE)
        self._moments = cast(Any, normalised.obs_rms)
        self._moments.count += self.steps
        return {
            "policy": "MlpPolicy",
            "env": normalised,
            "learning_rate": lambda _: settings["learning_rate"] * max(self.remaining, 0.01),
            "batch_size": settings["batch_size"],
            "gamma": self.instance.discount,
            "policy_kwargs": policy | {"optimizer_kwargs": {"fused": True}},
            "seed": self.torch_seed,
            "device": "cpu",
        }

    def before_rollout(self) -> None:
        """Apply the schedules that stable-baselines3 does not have."""

    def after_rollout(self) -> None:
        """Adjust what was collected before it is learned from."""

    def learn(self, on_progress: Callable[[], None]) -> None:
        self.model.set_logger(Logger(None, []))
        self.model.env.seed(self.first_seed)
        self.model.learn(self.settings["steps"] - self.steps, _Progress(self, on_progress), log_interval=None)

    def metrics(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.model.logger.name_to_value.items()}

    def _network(self, modules: list[torch.nn.Module], output: str) -> Network:
        mean, std = self._moments.mean.copy(), np.sqrt(self._moments.var + _LEAST_VARIANCE)
        return Network(linear_layers(modules), self.settings["activation"], output, mean, std)

    def tensors(self) -> dict[str, torch.Tensor]:
        moments = {f"observation_{name}": torch.from_numpy(getattr(self._moments, name)) for name in ("mean", "var")}
        return {**self.model.policy.state_dict(), **moments}


class PpoLearner(_Sb3Learner):
    """Exploration follows a schedule: a shortage costs far more than a surplus, so lasting noise inflates stock."""

    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int, steps: int) -> None:
        super().__init__(instance, settings, first_seed, steps)
        corrector = None
        if "correction" in settings:
            self.levels = heuristic_levels(instance)
            corrector = Corrector(instance, self.levels, settings["correction"])
        self.model = PPO(
            **self._arguments(corrector),
            n_steps=settings["rollout_steps"],
            n_epochs=settings["epochs"],
            gae_lambda=settings["gae_lambda"],
            clip_range=settings["clip_range"],
            max_grad_norm=settings["max_grad_norm"],
        )
        self.model.policy.log_std.requires_grad_(False)

    def before_rollout(self) -> None:
        first, last = self.settings["initial_log_std"], self.settings["final_log_std"]
        self.model.policy.log_std.fill_(last + (first - last) * self.remaining)
        self.model.policy.log_std[len(self.instance.components) :] += self.settings["pricing_log_std"]

    def after_rollout(self) -> None:
        """Systems in a group have the same luck, so the others' mean advantage is a baseline that cancels it."""
        size, advantages = self.settings["group"], self.model.rollout_buffer.advantages
        if size > 1:
            groups = advantages.reshape(len(advantages), -1, size)
            groups -= (groups.sum(axis=2, keepdims=True) - groups) / (size - 1)

    def network(self) -> Network:
        return self._network([*self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net], "clip")

    def optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.model.policy.optimizer]


class SacLearner(_Sb3Learner):
    """The replay buffer is not part of a checkpoint; a resumed run fills it afresh from its policy."""

    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int, steps: int) -> None:
        super().__init__(instance, settings, first_seed, steps)
        self.model = SAC(
            **self._arguments(),
            buffer_size=settings["buffer_size"],
            learning_starts=0 if steps else settings["learning_starts"],
            gradient_steps=settings["gradient_steps"],
            tau=settings["tau"],
            ent_coef=f"auto_{settings['initial_temperature']}",
            target_entropy=settings["target_entropy"] * sum(instance.bom.shape),
        )

    def network(self) -> Network:
        return self._network([*self.model.actor.latent_pi, self.model.actor.mu], "tanh")

    def tensors(self) -> dict[str, torch.Tensor]:
        return {**super().tensors(), "log_temperature": self.model.log_ent_coef}

    def optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.model.actor.optimizer, self.model.critic.optimizer, self.model.ent_coef_optimizer]
