"""The shared network as a stable-baselines3 policy."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from ato_gym._utils.errors import InputError
from ato_gym.agents.shared_network import incidence, layer_sizes, pass_messages
from ato_gym.envs.item_spaces import observation_of
from ato_gym.envs.items import COMPONENT_ACTIONS, PRODUCT_ACTIONS


class _Graph(BaseFeaturesExtractor):
    """The arguments of `pass_messages`."""

    def __init__(self, observation_space: spaces.Space[Any]) -> None:
        if observation_of(observation_space) != "items":
            raise InputError('ItemPolicy needs an environment with observation="items"')
        super().__init__(observation_space, 1)

    def forward(self, observation: dict[str, torch.Tensor]) -> tuple[torch.Tensor, ...]:
        components, products = observation["components"], observation["products"]
        edges, quantities = (observation[name].cpu().numpy() for name in ("edges", "quantities"))
        if (edges[0] % 1).any():
            raise InputError("ItemPolicy needs the observations as they are; use VecNormalize(env, norm_obs=False)")
        uses = incidence(edges, quantities, (components.shape[1], products.shape[1]))
        return components, products, torch.from_numpy(uses).to(components)


class _ActorAndCritic(torch.nn.Module):
    """Two networks. A state's value is the mean of its components' outputs plus that of its products'."""

    def __init__(self, widths: list[int], activation: torch.nn.Module) -> None:
        super().__init__()
        self.actor, self.critic = (
            torch.nn.ModuleList(torch.nn.Linear(*size) for size in layer_sizes(widths, outputs))
            for outputs in ((len(COMPONENT_ACTIONS), len(PRODUCT_ACTIONS)), (1, 1))
        )
        self.activation = activation
        for parameter in self.actor[-2:].parameters():
            torch.nn.init.zeros_(parameter)

    def forward_actor(self, graph: tuple[torch.Tensor, ...]) -> torch.Tensor:
        return torch.cat([part.flatten(1) for part in pass_messages(list(self.actor), self.activation, *graph)], dim=1)

    def forward_critic(self, graph: tuple[torch.Tensor, ...]) -> torch.Tensor:
        components, products = pass_messages(list(self.critic), self.activation, *graph)
        counts = [graph[2].amax(axis).sum(-1, keepdim=True).clip(1) for axis in (-1, -2)]
        return components.sum(1) / counts[0] + products.sum(1) / counts[1]

    def forward(self, graph: tuple[torch.Tensor, ...]) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(graph), self.forward_critic(graph)


class ItemPolicy(ActorCriticPolicy):
    """For PPO or A2C with `observation="items"`, padded or not. It starts at the rule that zero actions play.

    net_arch: the width of each item's hidden layers. Messages pass along the bill of materials between them.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        options = {"net_arch": [16, 16], "activation_fn": torch.nn.ReLU, "log_std_init": -2.0, **options}
        options.update(features_extractor_class=_Graph, ortho_init=False)
        super().__init__(*arguments, **options)

    def _build_mlp_extractor(self) -> None:
        if not isinstance(self.net_arch, list) or not self.net_arch or self.use_sde:
            raise InputError("ItemPolicy takes net_arch as a list of widths, such as [16, 16], and no use_sde")
        self.mlp_extractor = _ActorAndCritic(self.net_arch, self.activation_fn())  # type: ignore[assignment]

    def _build(self, lr_schedule: Any) -> None:
        self._build_mlp_extractor()
        self.action_net = self.value_net = torch.nn.Identity()  # type: ignore[assignment]
        self.log_std = torch.nn.Parameter(torch.full(self.action_space.shape or (), float(self.log_std_init)))
        self.optimizer = self.optimizer_class(self.parameters(), **{"lr": lr_schedule(1)} | self.optimizer_kwargs)
