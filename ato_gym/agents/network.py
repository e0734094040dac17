"""A trained policy network as plain arrays, evaluated with NumPy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count, takewhile

import numpy as np

from ato_gym.model.types import AnyArray

ACTIVATIONS: dict[str, Callable[[AnyArray], AnyArray]] = {
    "elu": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
    "relu": lambda x: np.maximum(x, 0),
    "tanh": np.tanh,
}
OUTPUTS: dict[str, Callable[[AnyArray], AnyArray]] = {"clip": lambda x: np.clip(x, -1, 1), "tanh": np.tanh}
OBSERVATION_CLIP = 10.0  # after normalisation, as in stable-baselines3


@dataclass(frozen=True, eq=False)
class Network:
    layers: tuple[tuple[AnyArray, AnyArray], ...]  # (outputs, inputs) weights and (outputs,) biases
    activation: str
    output: str
    observation_mean: AnyArray
    observation_std: AnyArray

    def __call__(self, observation: AnyArray) -> AnyArray:
        values = (observation - self.observation_mean) / self.observation_std
        values = np.clip(values, -OBSERVATION_CLIP, OBSERVATION_CLIP).astype(np.float32)
        for k, (weight, bias) in enumerate(self.layers, 1):
            function = ACTIVATIONS[self.activation] if k < len(self.layers) else OUTPUTS[self.output]
            values = function(values @ weight.T + bias)
        return values

    def to_arrays(self) -> dict[str, AnyArray]:
        arrays = {"observation_mean": self.observation_mean, "observation_std": self.observation_std}
        for k, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{k}": weight, f"bias_{k}": bias}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, AnyArray], activation: str, output: str) -> "Network":
        depth = takewhile(lambda k: f"weight_{k}" in arrays, count())
        layers = tuple((arrays[f"weight_{k}"], arrays[f"bias_{k}"]) for k in depth)
        return cls(layers, activation, output, arrays["observation_mean"], arrays["observation_std"])
