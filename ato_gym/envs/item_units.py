"""`observation="items"`: the spaces and the flat action around an `ItemView`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ato_gym._kernels.packing import pack_decision, unpack_state
from ato_gym._utils.errors import InputError, one_of
from ato_gym.envs.graph_units import GraphUnits
from ato_gym.envs.item_spaces import OBSERVATIONS, GraphSize, edge_arrays, flat_action
from ato_gym.envs.items import ItemView
from ato_gym.envs.scaling import Scaling
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array, Decision, State

_ONLY: dict[str, Any] = {"units": "scaled", "actions": "continuous", "max_order": None, "allocation": "rule"}


class ItemUnits:
    """Converts batches as `Scaling` does. `others` are the environment's arguments that must keep their defaults."""

    allocates = False

    def __init__(self, instance: Instance, market: str = "shown", **others: Any) -> None:
        for name, value in others.items():
            if not np.array_equal(value, _ONLY[name]):
                raise InputError(f'observation="items" does not work with {name}={value!r}; leave one of them out')
        self.instance, self.view, self.size = instance, ItemView(instance), GraphSize.of(instance)
        self.hidden = one_of("market", market, ("shown", "hidden")) == "hidden"
        self.action_shape = (self.size.action_size("items"),)

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        return self.size.spaces("items")

    def visible(self, state: State) -> State:
        return state.hidden() if self.hidden else state.visible()

    def observe(self, state: State) -> dict[str, AnyArray]:
        return self.view.observe(self.visible(state)) | edge_arrays(self.instance, len(state.inventory))

    def decode(self, state: State, action: AnyArray) -> Decision:
        return self.view.decide(self.visible(state), *self.size.split(action, (len(state.inventory),)))

    def encode(self, state: State, decision: Decision) -> AnyArray:
        rows = pack_decision(self.instance, decision, len(state.inventory))
        decision = Decision(*np.split(rows, [self.size.components], axis=1))
        return flat_action(*self.view.nearest(self.visible(state), decision))


class PackedItems:
    """The same for the packed states of running systems, which may be in different periods."""

    def __init__(self, units: ItemUnits) -> None:
        self.units, self.spaces = units, units.spaces
        self._last: tuple[AnyArray, list[tuple[AnyArray, Any]]] = (np.zeros(0), [])

    def _outlooks(self, period: AnyArray, rows: Array) -> list[tuple[AnyArray, Any]]:
        """The systems of each period, and their outlook. An action meets the state that was just observed."""
        units, instance = self.units, self.units.instance
        if instance.endless:  # All that tells its periods apart is whether there are last sales to see.
            period = np.minimum(period, units.hidden)
        if not np.array_equal(key := np.column_stack([period, rows]), self._last[0]):
            groups = [(t, np.flatnonzero(period == t)) for t in np.unique(period).tolist()]
            states = [(picked, unpack_state(instance, t, rows[picked])) for t, picked in groups]
            self._last = key, [(picked, units.view.outlook(units.visible(state))) for picked, state in states]
        return self._last[1]

    def write(self, period: AnyArray, rows: Array, seen: dict[str, AnyArray], first: int, step: int) -> None:
        """Fill the tables of `seen` from its system `first` on, in every `step`-th. They may be padded."""
        for picked, outlook in self._outlooks(period, rows):
            for name, table in self.units.view.features(outlook).items():
                seen[name][first + step * picked, : table.shape[1]] = table

    def decode(self, action: Any, period: AnyArray, rows: Array, batch: tuple[int, ...]) -> Array:
        """(N, I) decisions, or (N, I + J) with prices, from an action whose leading shape is `batch`."""
        instance, parts = self.units.instance, self.units.size.split(action, batch)
        components, products = (part.reshape(len(rows), *part.shape[-2:]) for part in parts)
        decisions = np.empty((len(rows), sum(instance.bom.shape)))
        for picked, outlook in self._outlooks(period, rows):
            decision = self.units.view.act(outlook, components[picked], products[picked])
            decisions[picked] = np.hstack([decision.order_up_to, decision.expected_demand])
        return decisions if instance.priced else decisions[:, : len(instance.components)]


def agent_units(instance: Instance, observation: str = "state", **arguments: Any) -> Scaling | ItemUnits | GraphUnits:
    """What converts for an agent in scaled units, given the environment's arguments."""
    kinds: dict[str, Any] = {"state": Scaling, "items": ItemUnits, "graph": GraphUnits}
    return kinds[one_of("observation", observation, OBSERVATIONS)](instance, **arguments)
