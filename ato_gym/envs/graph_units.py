"""`observation="graph"`: the spaces and the action around a `GraphView`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ato_gym._utils.errors import InputError
from ato_gym.envs.graph import GraphView
from ato_gym.envs.item_spaces import GraphSize, edge_arrays
from ato_gym.envs.scaling import Scaling
from ato_gym.instances.states import checked_action
from ato_gym.model.arrays import Tensor, namespace
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array, Decision, State


class GraphUnits:
    """Converts batches as `Scaling` does. A product's one action is its price, and halfway its request."""

    def __init__(self, instance: Instance, units: str = "scaled", **arguments: Any) -> None:
        for name, value in (("units", units), ("actions", arguments.get("actions", "continuous"))):
            if value in ("natural", "discrete"):
                raise InputError(f'observation="graph" does not work with {name}={value!r}; leave one of them out')
        self.instance, self.view, self.size = instance, GraphView(instance), GraphSize.of(instance)
        self.flat = flat = Scaling(instance, **arguments)
        self.hidden, self.allocates, self.actions = flat.hidden, flat.allocates, flat.actions
        self.action_shape = (self.size.action_size("graph"),)
        requests = self.size.components + np.arange(self.size.products if self.allocates else 0)
        self._flat_entries = np.concatenate([np.arange(self.actions.size), requests])

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        return self.size.spaces("graph")

    def observe(self, state: State) -> dict[str, Tensor]:
        """In the array library of `state`."""
        xp, edges = namespace(state.inventory), edge_arrays(self.instance, len(state.inventory))
        tables = self.view.observe(state.hidden() if self.hidden else state.visible())
        return tables | {name: xp.asarray(array) for name, array in edges.items()}

    def halves(self, action: Tensor) -> tuple[Tensor, Tensor]:
        """The entries of (N, I + J) actions that a period's first step reads, and those that its second does."""
        return action[:, : self.actions.size], action[:, self.size.components :]

    def as_flat(self, action: Any, batch: tuple[int, ...]) -> Array:
        """The actions of `observation="state"` that do the same. `batch` is the leading shape."""
        return checked_action(action, batch + self.action_shape).take(self._flat_entries, axis=-1)

    def decode(self, state: State, action: AnyArray) -> Decision:
        return self.flat.decode(state, self.as_flat(action, (len(state.inventory),)))

    def decode_request(self, state: State, action: AnyArray) -> Array:
        return self.flat.decode_request(state, self.as_flat(action, (len(state.inventory),)))

    def encode(self, state: State, decision: Decision) -> AnyArray:
        choice = self.flat.halves(self.flat.encode(state, decision))[0]
        return np.pad(choice, ((0, 0), (0, self.action_shape[0] - choice.shape[1])))

    def encode_request(self, state: State, request: Array) -> AnyArray:
        return np.pad(
            self.flat.halves(self.flat.encode_request(state, request))[1], ((0, 0), (self.size.components, 0))
        )
