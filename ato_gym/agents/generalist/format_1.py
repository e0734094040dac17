"""Plays a generalist that release 0.3.0 stored: a network by item, which corrects a closed-form rule."""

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
_GAINS = {"order": [0.25, 0.6, 0.6, 0.6], "price": [0.4, 0.6, 0.6]}
_SIZES = {name: (sum(inputs) + 1) * output for name, (inputs, output) in _LAYERS.items()}
WEIGHT_COUNT = sum(_SIZES.values())


class RuleCorrection:
    """weights: each layer's (inputs + 1, outputs) table in turn, whose last row is the bias."""

    def __init__(self, view: ItemView, weights: AnyArray) -> None:
        self.view, self.layers = view, dict[str, tuple[list[AnyArray], AnyArray]]()
        self.up, self.down = view.graph.cost_share.astype(np.float32), view.graph.use_share.astype(np.float32)
        tables = np.split(weights.astype(np.float32), np.cumsum(list(_SIZES.values()))[:-1])
        for (name, (sizes, outputs)), table in zip(_LAYERS.items(), tables, strict=True):
            scaled = table.reshape(-1, outputs) * np.float32(np.divide(_GAINS.get(name, 1), np.sqrt(sum(sizes))))
            *matrices, bias = np.split(scaled, np.cumsum(sizes))
            self.layers[name] = matrices, _BIAS * bias

    def _layer(self, name: str, *inputs: AnyArray) -> AnyArray:
        matrices, total = self.layers[name]
        for values, matrix in zip(inputs, matrices, strict=True):
            total = total + values @ matrix
        return np.tanh(total)

    def actions(self, features: dict[str, AnyArray]) -> tuple[AnyArray, AnyArray]:
        """(N, I, A) and (N, J, B) actions."""
        part = self._layer("component", features["components"])
        product = self._layer("product", features["products"], self.up @ part[..., :_MESSAGE])
        joint = self._layer("joint", part, self.down @ product[..., :_MESSAGE])
        ordering = self._layer("order", features["components"], part, joint)
        return ordering, self._layer("price", features["products"], product)

    def decide(self, state: State) -> Decision:
        outlook = self.view.outlook(state)
        return self.view.act(outlook, *self.actions(self.view.features(outlook)))
