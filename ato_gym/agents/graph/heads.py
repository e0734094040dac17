"""The graph network's weights: a small network for each kind of decision, which all its items share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, pairwise, takewhile
from typing import NamedTuple

import numpy as np

from ato_gym.agents.graph.structure import PART_TRAITS, PRODUCT_TRAITS
from ato_gym.model.arrays import Tensor, namespace
from ato_gym.model.types import AnyArray

MESSAGES = 2  # numbers that a product sends to its parts
PART_INPUTS = 12 + MESSAGES


class _Sizes(NamedTuple):
    traits: int
    inputs: int
    outputs: int


_HEADS = {
    "forecast": _Sizes(PRODUCT_TRAITS, 8, 3),
    "product": _Sizes(PRODUCT_TRAITS, 13, 1 + MESSAGES),
    "part": _Sizes(PART_TRAITS, PART_INPUTS, 1),
    "cycle": _Sizes(PART_TRAITS, 1, 1),
    "request": _Sizes(PRODUCT_TRAITS, 5, 1),
}


def first_weights(widths: Sequence[int], rng: np.random.Generator) -> dict[str, AnyArray]:
    """(inputs, outputs) matrices and biases by name. The hidden layers are random, and every output is 0."""
    weights = {}
    for head, (traits, inputs, outputs) in _HEADS.items():
        hidden = {"traits": (traits, widths[0]), "context": (widths[0], widths[0]), "inputs": (inputs, widths[0])}
        hidden |= {f"hidden_{k}": size for k, size in enumerate(pairwise(widths))}
        silent = {"outputs": (widths[-1], outputs), "usual": (widths[0], outputs), "slopes": (widths[0], inputs)}
        for layer, size in (hidden | silent).items():
            weights[f"{head}_{layer}"] = rng.normal(0, (layer in hidden) / np.sqrt(size[0]), size)
            if layer not in ("inputs", "outputs"):
                weights[f"{head}_{layer}_bias"] = np.zeros(size[1])
    return {name: array.astype(np.float32) for name, array in weights.items()}


@dataclass(frozen=True)
class Heads:
    """`weights` and `activation` are NumPy's or torch's."""

    weights: Mapping[str, Tensor]
    activation: Callable[[Tensor], Tensor]

    def __call__(self, head: str, traits: Tensor, inputs: Sequence[Tensor]) -> Tensor:
        """(N, items, outputs) from (B, items, .) fixed `traits`, and (N or 1, items) `inputs` from the state.

        The traits set an item's usual outputs, and the first one's slope in each input. Hidden layers add the rest.
        """

        def layer(name: str, values: Tensor) -> Tensor:
            product = values @ self.weights[f"{head}_{name}"]
            bias = self.weights.get(f"{head}_{name}_bias")
            return product if bias is None else product + bias

        xp = namespace(traits)
        seen, context = xp.stack(xp.broadcast_arrays(*inputs), axis=-1), self.activation(layer("traits", traits))
        hidden = self.activation(layer("inputs", seen) + layer("context", context))
        for name in takewhile(lambda name: f"{head}_{name}" in self.weights, (f"hidden_{k}" for k in count())):
            hidden = self.activation(layer(name, hidden))
        outputs = layer("outputs", hidden) + layer("usual", context)
        linear = (seen * layer("slopes", context)).sum(-1)
        return xp.concat([outputs[..., :1] + linear[..., None], outputs[..., 1:]], axis=-1)
