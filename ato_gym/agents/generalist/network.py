"""The network that all components share and the one that all products share, with messages between them."""

import numpy as np

from ato_gym.envs.items import COMPONENT_ACTIONS, COMPONENT_FEATURES, PRODUCT_ACTIONS, PRODUCT_FEATURES, ItemView
from ato_gym.model.types import AnyArray, Decision, State

_FIRST, _SECOND, _MESSAGE = 16, 12, 4  # units
_BIAS = 2  # the constant input of every layer
_LAYERS = {  # the size of each input, and of the output
    "component": ((len(COMPONENT_FEATURES),), _FIRST),
    "product": ((len(PRODUCT_FEATURES), _MESSAGE), _SECOND),
    "joint": ((_FIRST, _MESSAGE), _SECOND),
    "order": ((len(COMPONENT_FEATURES), _FIRST, _SECOND), len(COMPONENT_ACTIONS)),
    "price": ((len(PRODUCT_FEATURES), _SECOND), len(PRODUCT_ACTIONS)),
}
_GAINS = {"order": [0.25, 0.6, 0.6, 0.6], "price": [0.4, 0.6, 0.6]}  # so that like steps in any weight matter alike
_SIZES = {name: (sum(inputs) + 1) * output for name, (inputs, output) in _LAYERS.items()}
WEIGHT_COUNT = sum(_SIZES.values())


def first_weights(rng: np.random.Generator) -> AnyArray:
    """Random hidden layers and silent outputs, so that training starts from the closed-form rule."""
    return np.concatenate([rng.standard_normal(size) * (name not in _GAINS) for name, size in _SIZES.items()])


def by_layer(weights: AnyArray) -> dict[str, AnyArray]:
    """(..., W) weights as a (..., inputs + 1, outputs) table for each layer. The last row is the bias."""
    pieces = np.split(weights, np.cumsum(list(_SIZES.values()))[:-1], axis=-1)
    return {name: x.reshape(*x.shape[:-1], -1, _LAYERS[name][1]) for name, x in zip(_LAYERS, pieces, strict=True)}


def transformed(weights: AnyArray, matrices: dict[str, AnyArray]) -> AnyArray:
    """(..., W) weights with each layer's table multiplied from the left by its matrix."""
    tables = [matrices[name].astype(weights.dtype) @ table for name, table in by_layer(weights).items()]
    return np.concatenate([table.reshape(*weights.shape[:-1], -1) for table in tables], axis=-1)


class Network:
    """Plays (W,) weights in every system of a batch, or (N, W) weights, a row in each."""

    def __init__(self, view: ItemView, weights: AnyArray) -> None:
        self.view, self.layers = view, dict[str, tuple[list[AnyArray], AnyArray]]()
        self.up, self.down = view.graph.cost_share.astype(np.float32), view.graph.use_share.astype(np.float32)
        for name, table in by_layer(weights.astype(np.float32)).items():
            sizes = _LAYERS[name][0]
            scaled = table * np.float32(np.divide(_GAINS.get(name, 1), np.sqrt(sum(sizes))))
            *matrices, bias = np.split(scaled, np.cumsum(sizes), axis=-2)
            self.layers[name] = matrices, _BIAS * bias

    def actions(self, features: dict[str, AnyArray], seen: dict[str, AnyArray] | None = None) -> tuple[AnyArray, ...]:
        """(N, I, A) and (N, J, B) actions. `seen` receives each layer's inputs, a row for each system and item."""

        def layer(name: str, *inputs: AnyArray) -> AnyArray:
            matrices, total = self.layers[name]
            for values, matrix in zip(inputs, matrices, strict=True):
                total = total + values @ matrix
            if seen is not None:
                seen[name] = np.dstack([*inputs, 0 * total[..., 0] + _BIAS]).reshape(total[..., 0].size, -1)
            return np.tanh(total, out=total)

        part = layer("component", features["components"])
        product = layer("product", features["products"], self.up @ part[..., :_MESSAGE])
        joint = layer("joint", part, self.down @ product[..., :_MESSAGE])
        return layer("order", features["components"], part, joint), layer("price", features["products"], product)

    def decide(self, state: State) -> Decision:
        outlook = self.view.outlook(state)
        return self.view.act(outlook, *self.actions(self.view.features(outlook)))
