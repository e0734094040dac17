"""What the learning algorithms have in common, including their state as plain arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import torch

from ato_gym.agents.config import discrete_choices
from ato_gym.agents.graph.network import GraphNetwork
from ato_gym.agents.network import Layers, Network
from ato_gym.agents.shared_network import SharedNetwork
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array

AnyNetwork = Network | SharedNetwork | GraphNetwork
TORCH_ACTIVATIONS = {"elu": torch.nn.ELU, "relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}


class Learner(ABC):
    """One run of one algorithm. `first_seed` begins its block of environment seeds."""

    levels: tuple[Array, Array] | None = None  # those of the heuristic, for an agent that corrects it

    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int, steps: int) -> None:
        self.instance, self.settings, self.steps = instance, settings, steps
        self.run_seed = first_seed
        self.first_seed = first_seed + steps  # A resumed run goes on with noise that it has not seen.
        self.torch_seed, self.choices = self.first_seed % 2**32, discrete_choices(instance, settings)

    @property
    def remaining(self) -> float:
        """The share of the run that is still to come, which drives the schedules."""
        return max(1 - self.steps / self.settings["steps"], 0.0)

    @abstractmethod
    def learn(self, on_progress: Callable[[], None]) -> None:
        """Train until `steps` reaches the setting, calling `on_progress` between updates."""

    @abstractmethod
    def network(self) -> AnyNetwork:
        """A copy of the present deterministic policy."""

    @abstractmethod
    def tensors(self) -> dict[str, torch.Tensor]:
        """Everything that is learned, by name. Writing to these changes the learner."""

    @abstractmethod
    def optimisers(self) -> list[torch.optim.Optimizer]: ...

    def metrics(self) -> dict[str, float]:
        """The algorithm's own diagnostics, for TensorBoard."""
        return {}

    def state(self) -> dict[str, AnyArray]:
        tensors = self.tensors()
        for k, optimiser in enumerate(self.optimisers()):
            for index, moments in optimiser.state_dict()["state"].items():
                tensors |= {f"optimiser:{k}:{index}:{name}": value for name, value in moments.items()}
        return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}

    def restore(self, arrays: Mapping[str, AnyArray]) -> None:
        for name, tensor in self.tensors().items():
            tensor.detach().copy_(torch.from_numpy(arrays[name]))
        for k, optimiser in enumerate(self.optimisers()):
            moments: dict[int, dict[str, torch.Tensor]] = {}
            for key in (key for key in arrays if key.startswith(f"optimiser:{k}:")):
                _, _, index, name = key.split(":")
                moments.setdefault(int(index), {})[name] = torch.from_numpy(arrays[key])
            optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})


def linear_layers(modules: Iterable[torch.nn.Module]) -> Layers:
    linear = (module for module in modules if isinstance(module, torch.nn.Linear))
    return tuple((layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy()) for layer in linear)
