"""A network for a system of any size: all components share one set of weights, and all products another."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.agents.network import ACTIVATIONS, Layers, layer_arrays
from ato_gym.envs.item_spaces import flat_action
from ato_gym.envs.items import COMPONENT_FEATURES, PRODUCT_FEATURES
from ato_gym.model.arrays import Tensor
from ato_gym.model.types import AnyArray

Function = Callable[[Tensor], Tensor]


def layer_sizes(widths: Sequence[int], outputs: tuple[int, int]) -> list[tuple[int, int]]:
    """The inputs and outputs of each linear layer of `pass_messages`. Each width after the first adds a round."""
    sizes = [(len(COMPONENT_FEATURES), widths[0]), (len(PRODUCT_FEATURES), widths[0])]
    for before, after in pairwise(widths):
        sizes += [(before, after), (before, after), (before, after), (after, after)]
    return sizes + [(widths[-1], size) for size in outputs]


def pass_messages(
    layers: Sequence[Function], activation: Function, components: Tensor, products: Tensor, uses: Tensor
) -> tuple[Tensor, Tensor]:
    """Each item's outputs from its features, in NumPy or torch. An item that is in no edge, such as padding, gets 0.

    uses: (I, J) or (N, I, J), 1 where a product takes a component and else 0.
    In a round, each product hears the mean of its components, and then each component the mean of its products.
    """
    parts = uses.swapaxes(-1, -2)
    users_count, parts_count = uses.sum(-1)[..., None], parts.sum(-1)[..., None]
    components, products = activation(layers[0](components)), activation(layers[1](products))
    for k in range(2, len(layers) - 2, 4):
        product_own, from_components, component_own, from_products = layers[k : k + 4]
        products = activation(product_own(products) + from_components(parts / parts_count.clip(1) @ components))
        components = activation(component_own(components) + uses / users_count.clip(1) @ from_products(products))
    return layers[-2](components) * (users_count > 0), layers[-1](products) * (parts_count > 0)


def bill_of_materials(edges: AnyArray, quantities: AnyArray, shape: tuple[int, int]) -> AnyArray:
    """(N, I, J) for (..., 2, E) edges. It has no batch axis if all the systems have one graph."""
    edges, quantities = edges.reshape(-1, *edges.shape[-2:]), quantities.reshape(-1, quantities.shape[-1])
    if (edges == edges[0]).all() and (quantities == quantities[0]).all():
        edges, quantities = edges[:1], quantities[:1]
    bom, (system, edge) = np.zeros((len(edges), *shape), np.float32), np.nonzero(quantities)
    bom[system, *edges[system, :, edge].T.astype(np.int64)] = quantities[system, edge]
    return bom if len(bom) > 1 else bom[0]


def incidence(edges: AnyArray, quantities: AnyArray, shape: tuple[int, int]) -> AnyArray:
    """`uses`, in the shape of `bill_of_materials`."""
    return bill_of_materials(edges, (quantities > 0).astype(np.float32), shape)


@dataclass(frozen=True, eq=False)
class SharedNetwork:
    """Trained weights as plain arrays. It takes an observation by item or a batch of them, padded or not."""

    layers: Layers
    activation: str
    output: ClassVar[str] = "items"

    def __call__(self, observation: Mapping[str, Any]) -> AnyArray:
        if not isinstance(observation, Mapping) or "edges" not in observation:
            raise InputError('this agent needs an environment with observation="items"')
        components, products = observation["components"], observation["products"]
        uses = incidence(observation["edges"], observation["quantities"], (components.shape[-2], products.shape[-2]))
        layers: list[Any] = [lambda x, weight=weight, bias=bias: x @ weight.T + bias for weight, bias in self.layers]
        outputs = pass_messages(layers, ACTIVATIONS[self.activation], components, products, uses)
        return np.clip(flat_action(*outputs), -1, 1).astype(np.float32)

    def to_arrays(self) -> dict[str, AnyArray]:
        return layer_arrays(self.layers)
