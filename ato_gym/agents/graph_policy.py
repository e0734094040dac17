"""The graph network as a policy for stable-baselines3's PPO and A2C."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from torch.distributions import Normal

from ato_gym._utils.errors import InputError
from ato_gym.agents.graph.heads import PART_INPUTS, Heads, first_weights
from ato_gym.agents.graph.network import Decisions, decide
from ato_gym.agents.graph.structure import PART_TRAITS
from ato_gym.envs.item_spaces import observation_of

_WAIT = -1.0  # the action of a part that does not order
_TIMING_NOISE, _REQUEST_NOISE = 0.5, 0.5  # relative to that on a level
_CRITIC_WIDTH = 32


class _Exploration:
    """A part first draws whether to order, where it ever waits, and then its level. Each noise is in its own unit."""

    def __init__(self, decisions: Decisions, log_std: torch.Tensor) -> None:
        self._decisions, choices = decisions, decisions.choices
        self._parts = choices.level.shape[1]
        for_parts, for_products = log_std.exp()[: self._parts], log_std.exp()[self._parts :]
        self._odds = choices.urgency / (_TIMING_NOISE * for_parts)
        self._level = Normal(choices.level, for_parts * choices.unit.detach(), validate_args=False)
        mean, step = choices.pricing, choices.pricing_step
        if decisions.requests is not None:
            mean = torch.where(decisions.is_halfway, decisions.requests, mean)
            step = torch.where(decisions.is_halfway, _REQUEST_NOISE * decisions.system.uses.amax(dim=1), step)
        self._is_chosen = step > 0
        self._product = Normal(mean, for_products * torch.where(self._is_chosen, step, 1e-6), validate_args=False)
        self._may_order = choices.scale.may_order & ~decisions.is_halfway

    def get_actions(self, deterministic: bool = False) -> torch.Tensor:
        if deterministic:
            return self._decisions.best_actions()
        choices = self._decisions.choices
        waits = choices.has_timing & (self._odds + torch.rand_like(self._odds).logit(eps=1e-7) <= 0)
        ordering = torch.where(waits | ~self._may_order, _WAIT, choices.scale.action(self._level.sample()))
        products = self._product.expand(torch.Size([len(ordering), self._is_chosen.shape[1]])).sample()
        return torch.cat([ordering, products], dim=1)

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        """Up to the slope from a level to its action, which no weight changes."""
        choices, ordering = self._decisions.choices, actions[:, : self._parts]
        waits = choices.has_timing & (ordering == _WAIT)
        timing = torch.nn.functional.logsigmoid(torch.where(waits, -self._odds, self._odds)) * choices.has_timing
        level = torch.where(waits | ~self._may_order, choices.level.detach(), choices.scale.level(ordering))
        parts = (timing + self._level.log_prob(level) * ~waits) * self._may_order
        return parts.sum(dim=1) + (self._product.log_prob(actions[:, self._parts :]) * self._is_chosen).sum(dim=1)


class GraphPolicy(ActorCriticPolicy):
    """For PPO or A2C with `observation="graph"`, padded or not. It is the network that `hdpo` trains.

    net_arch: the width of each item's hidden layers.
    log_std_init: of the noise, which for a part is in standard deviations of the use over its lead time.
    """

    def __init__(self, observation_space: Any, *arguments: Any, **options: Any) -> None:
        if observation_of(observation_space) != "graph":
            raise InputError('GraphPolicy needs an environment with observation="graph"')
        options = {"net_arch": [24], "log_std_init": -1.2, **options}
        options.update(features_extractor_class=CombinedExtractor, ortho_init=False)
        super().__init__(observation_space, *arguments, **options)

    def _build(self, lr_schedule: Any) -> None:
        if not isinstance(self.net_arch, list) or not self.net_arch or self.use_sde:
            raise InputError("GraphPolicy takes net_arch as a list of widths, such as [24], and no use_sde")
        weights = first_weights(self.net_arch, np.random.default_rng(int(torch.randint(2**31, ()))))
        self.actor = torch.nn.ParameterDict({name: torch.tensor(array) for name, array in weights.items()})
        self.critic = torch.nn.Sequential(
            torch.nn.Linear(PART_INPUTS + PART_TRAITS + 1, _CRITIC_WIDTH),
            torch.nn.ReLU(),
            torch.nn.Linear(_CRITIC_WIDTH, 1),
        )
        self.log_std = torch.nn.Parameter(torch.full(self.action_space.shape or (), float(self.log_std_init)))
        self.optimizer = self.optimizer_class(self.parameters(), **{"lr": lr_schedule(1)} | self.optimizer_kwargs)

    def _decide(self, observation: Any) -> Decisions:
        if (observation["edges"][0] % 1).any():
            raise InputError("GraphPolicy needs the observations as they are; use VecNormalize(env, norm_obs=False)")
        return decide(Heads(dict(self.actor), self.activation_fn()), observation)

    def _value(self, decisions: Decisions) -> torch.Tensor:
        """The mean of the parts' values, each weighed by the money in its safety stock."""
        seen = torch.stack(torch.broadcast_tensors(*decisions.choices.seen, 1.0 * decisions.is_halfway), dim=-1)
        traits = decisions.system.part_traits.expand(len(seen), -1, -1)
        values = self.critic(torch.cat([seen.detach(), traits], dim=-1))[..., 0]
        return (values * decisions.system.importance).sum(dim=1, keepdim=True)

    def get_distribution(self, obs: Any) -> Any:
        return _Exploration(self._decide(obs), self.log_std)

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self._value(self._decide(obs))

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        decisions = self._decide(obs)
        exploration = _Exploration(decisions, self.log_std)
        actions = exploration.get_actions(deterministic)
        return actions, self._value(decisions), exploration.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, None]:
        decisions = self._decide(obs)
        return self._value(decisions), _Exploration(decisions, self.log_std).log_prob(actions), None
