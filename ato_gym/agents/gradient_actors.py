"""The two networks that `hdpo` can train, each as a function from a state on tensors to an action."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import torch

from ato_gym.agents.graph.heads import Heads, first_weights
from ato_gym.agents.graph.network import GraphNetwork
from ato_gym.agents.graph.player import GraphPlayer
from ato_gym.agents.learner import TORCH_ACTIVATIONS
from ato_gym.agents.network import Network
from ato_gym.envs.graph_units import GraphUnits
from ato_gym.envs.scaling import Scaling
from ato_gym.envs.torch.simulator import RELAXED, map_state
from ato_gym.model.types import State

Weights = Mapping[str, torch.Tensor]


class FlatActor:
    """A weight for each entry of the flat observation."""

    def __init__(self, units: Scaling, settings: dict[str, Any]) -> None:
        self._units, self._activation = units, settings["activation"]
        modules: list[torch.nn.Module] = []
        for inputs, outputs in pairwise([units.observation_size, *settings["layers"]]):
            modules += [torch.nn.Linear(inputs, outputs), TORCH_ACTIVATIONS[self._activation]()]
        last = torch.nn.Linear(settings["layers"][-1], units.action_size)
        torch.nn.init.zeros_(last.weight)
        torch.nn.init.zeros_(last.bias)
        self.module: torch.nn.Module = torch.nn.Sequential(*modules, last, torch.nn.Tanh())

    def act(self, weights: Weights, state: State, noise: float) -> tuple[torch.Tensor, torch.Tensor | None]:
        """It makes no random choice, so `noise` plays no part."""
        return torch.func.functional_call(self.module, dict(weights), self._units.observe(state)).double(), None

    def network(self, weights: Weights) -> Network:
        arrays, size = [tensor.detach().numpy().copy() for tensor in weights.values()], self._units.observation_size
        layers = tuple(zip(arrays[::2], arrays[1::2], strict=True))
        return Network(layers, self._activation, "tanh", np.zeros(size), np.ones(size))


class GraphActor:
    """Weights that all items share."""

    def __init__(self, units: GraphUnits, settings: dict[str, Any]) -> None:
        self._hidden, self._activation = units.hidden, settings["activation"]
        weights = first_weights(settings["layers"], np.random.default_rng(torch.initial_seed()))
        self.module: torch.nn.Module = torch.nn.ParameterDict({name: torch.tensor(x) for name, x in weights.items()})
        self._function = TORCH_ACTIVATIONS[self._activation]()
        self._player = GraphPlayer(units.view, torch.zeros((), dtype=torch.float32))

    def act(self, weights: Weights, state: State, noise: float) -> tuple[torch.Tensor, torch.Tensor | None]:
        """The actions; and with `noise` on the reorder points, the (N,) log-probability of the drawn timing."""
        heads = Heads(weights, self._function)
        state = map_state(torch.Tensor.float, state.hidden() if self._hidden else state.visible())
        if state.demand is not None:
            no_orders = torch.zeros(state.inventory.shape)
            return torch.cat([no_orders, self._player.request(heads, state)], dim=1).double(), None
        choices = self._player.choose(heads, state)
        if not noise or not choices.has_timing.any():
            level = RELAXED(choices.level, choices.level - choices.gap)  # Only the timing can show a gap's worth.
            return choices._replace(level=level).actions(choices.urgency).double(), None
        # Moving the reorder point and the level together keeps the timing, so its gradient goes to the gap alone.
        odds = RELAXED(choices.urgency, -choices.gap / choices.unit.detach()) / noise
        drawn = odds.detach() + torch.rand_like(odds).logit(eps=1e-7)
        log_chances = torch.nn.functional.logsigmoid(odds * drawn.sign()) * choices.has_timing
        return choices.actions(drawn).double(), log_chances.sum(dim=1).double()

    def network(self, weights: Weights) -> GraphNetwork:
        return GraphNetwork(
            {name: tensor.detach().numpy().copy() for name, tensor in weights.items()}, self._activation
        )
