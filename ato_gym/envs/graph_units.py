"""`observation="graph"`: the spaces and the action around a `GraphView`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ato_gym._kernels.packing import unpack_state
from ato_gym._utils.errors import InputError
from ato_gym.envs.graph import GraphView
from ato_gym.envs.item_spaces import GraphSize, flat_action
from ato_gym.envs.scaling import Scaling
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
        self._flat = flat = Scaling(instance, **arguments)
        self.hidden, self.allocates, self.actions = flat.hidden, flat.allocates, flat.actions
        self.action_shape = (self.size.action_size("graph"),)

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        return self.size.spaces("graph")

    def observe(self, state: State) -> dict[str, Tensor]:
        """In the array library of `state`."""
        xp, count = namespace(state.inventory), len(state.inventory)
        edges, quantities = np.tile(self.view.edges, (count, 1, 1)), np.tile(self.view.quantities, (count, 1))
        tables = self.view.observe(state.hidden() if self.hidden else state.visible())
        return tables | {"edges": xp.asarray(edges), "quantities": xp.asarray(quantities)}

    def halves(self, action: Tensor) -> tuple[Tensor, Tensor]:
        """The entries of (N, I + J) actions that a period's first step reads, and those that its second does."""
        return action[:, : self.actions.size], action[:, self.size.components :]

    def as_flat(self, action: Any, batch: tuple[int, ...]) -> Array:
        """(N, action size) the actions of `observation="state"` that do the same. `batch` is the leading shape."""
        choice, request = self.halves(np.atleast_2d(flat_action(*self.size.split(action, batch, "graph"))))
        return np.hstack([choice, request]) if self.allocates else choice

    def decode(self, state: State, action: AnyArray) -> Decision:
        return self._flat.decode(state, self.as_flat(action, (len(state.inventory),)))

    def decode_request(self, state: State, action: AnyArray) -> Array:
        return self._flat.decode_request(state, self.as_flat(action, (len(state.inventory),)))

    def encode(self, state: State, decision: Decision) -> AnyArray:
        choice = self._flat.halves(self._flat.encode(state, decision))[0]
        return np.pad(choice, ((0, 0), (0, self.action_shape[0] - choice.shape[1])))

    def encode_request(self, state: State, request: Array) -> AnyArray:
        return np.pad(
            self._flat.halves(self._flat.encode_request(state, request))[1], ((0, 0), (self.size.components, 0))
        )


class PackedGraph:
    """The same for the packed states of running systems, which may be in different periods and halves."""

    def __init__(self, units: GraphUnits) -> None:
        self.units, self.spaces = units, units.spaces

    def observe(self, period: AnyArray, rows: Array) -> dict[str, AnyArray]:
        units, instance = self.units, self.units.instance
        if instance.endless:  # All that tells its periods apart is whether there are last sales to see.
            period = np.minimum(period, units.hidden)
        steps = 2 * period + (rows[:, -1] > 0) * units.allocates
        groups = [(step, np.flatnonzero(steps == step)) for step in np.unique(steps).tolist()]
        parts = [units.observe(unpack_state(instance, step // 2, rows[at], bool(step % 2))) for step, at in groups]
        order = np.argsort(np.concatenate([at for _, at in groups]))
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}

    def decode(self, action: Any, period: AnyArray, rows: Array, batch: tuple[int, ...]) -> Array:
        return self.units.as_flat(action, batch)
