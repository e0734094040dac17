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
from ato_gym.envs.torch.simulator import map_state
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

    def act(self, weights: Weights, state: State) -> tuple[torch.Tensor, None]:
        """It has no order cycles to stretch."""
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

    def act(self, weights: Weights, state: State) -> tuple[torch.Tensor, torch.Tensor | None]:
        """The actions; and in a period's first step, (N, I) zeros with the slope of each order cycle's logarithm."""
        heads = Heads(weights, self._function)
        state = map_state(torch.Tensor.float, state.hidden() if self._hidden else state.visible())
        if state.demand is not None:
            no_orders = torch.zeros(state.inventory.shape)
            return torch.cat([no_orders, self._player.request(heads, state)], dim=1).double(), None
        choices = self._player.choose(heads, state)
        return choices.actions().double(), (choices.cycle / choices.cycle.detach() - 1).double()

    def network(self, weights: Weights) -> GraphNetwork:
        return GraphNetwork(
            {name: tensor.detach().numpy().copy() for name, tensor in weights.items()}, self._activation
        )
