"""`observation="items"`: the spaces and the flat action around an `ItemView`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ato_gym._kernels.packing import pack_decision, unpack_state
from ato_gym._utils.errors import InputError, one_of
from ato_gym.envs.graph_units import GraphUnits
from ato_gym.envs.item_spaces import OBSERVATIONS, GraphSize, flat_action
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

    def with_graph(self, features: dict[str, AnyArray]) -> dict[str, AnyArray]:
        count, view = len(features["components"]), self.view
        return features | {
            "edges": np.tile(view.edges, (count, 1, 1)),
            "quantities": np.tile(view.quantities, (count, 1)),
        }

    def observe(self, state: State) -> dict[str, AnyArray]:
        return self.with_graph(self.view.observe(self.visible(state)))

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

    def observe(self, period: AnyArray, rows: Array) -> dict[str, AnyArray]:
        groups = self._outlooks(period, rows)
        parts = [self.units.view.features(outlook) for _, outlook in groups]
        if len(parts) > 1:
            order = np.argsort(np.concatenate([picked for picked, _ in groups]))
            parts = [{name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}]
        return self.units.with_graph(parts[0])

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
