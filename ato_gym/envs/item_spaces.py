"""The spaces of the two observations by item, "items" and "graph". They depend on a system's size alone."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ato_gym.envs import items
from ato_gym.envs.graph import columns
from ato_gym.instances.states import checked_action
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import MOST_AMOUNT
from ato_gym.model.types import AnyArray, Array


class _Widths(NamedTuple):
    """What each component and each product has."""

    features: tuple[int, int]
    actions: tuple[int, int]
    limit: float  # on the size of a feature


_WIDTHS = {
    "items": _Widths(
        features=(len(items.COMPONENT_FEATURES), len(items.PRODUCT_FEATURES)),
        actions=(len(items.COMPONENT_ACTIONS), len(items.PRODUCT_ACTIONS)),
        limit=items.FEATURE_LIMIT,
    ),
    "graph": _Widths((columns.COMPONENTS.width, columns.PRODUCTS.width), actions=(1, 1), limit=columns.LIMIT),
}
BY_ITEM = tuple(_WIDTHS)
TABLES = ("components", "products")
OBSERVATIONS = ("state", *BY_ITEM)


class GraphSize(NamedTuple):
    components: int
    products: int
    edges: int

    @classmethod
    def of(cls, instance: Instance) -> "GraphSize":
        return cls(len(instance.components), len(instance.products), int(np.count_nonzero(instance.bom)))

    def action_size(self, observation: str) -> int:
        return int(np.dot(self[:2], _WIDTHS[observation].actions))

    def spaces(self, observation: str) -> tuple[spaces.Dict, spaces.Box]:
        """The observation space and the action space."""
        features, _, limit = _WIDTHS[observation]
        seen: dict[str, spaces.Space[Any]] = {
            "components": spaces.Box(-limit, limit, (self.components, features[0])),
            "products": spaces.Box(-limit, limit, (self.products, features[1])),
            "edges": spaces.Box(0, max(self.components, self.products), (2, self.edges), np.int64),
            "quantities": spaces.Box(0, MOST_AMOUNT, (self.edges,)),
        }
        return spaces.Dict(seen), spaces.Box(-1.0, 1.0, (self.action_size(observation),))

    def empty_tables(self, observation: str, count: int) -> dict[str, AnyArray]:
        shapes = zip(self[:2], _WIDTHS[observation].features, strict=True)
        return {name: np.zeros((count, *shape), np.float32) for name, shape in zip(TABLES, shapes, strict=True)}

    def entries_within(self, room: "GraphSize", observation: str) -> AnyArray:
        """The entries of an action for `room` that are this system's."""
        for_component, for_product = _WIDTHS[observation].actions
        products = room.components * for_component + np.arange(self.products * for_product)
        return np.concatenate([np.arange(self.components * for_component), products])

    def split(self, action: Any, batch: tuple[int, ...], observation: str = "items") -> tuple[Array, Array]:
        """(*batch, I, A) and (*batch, J, B) parts of a flat action."""
        action = checked_action(action, (*batch, self.action_size(observation)))
        components, products = np.split(action, [self.components * _WIDTHS[observation].actions[0]], axis=-1)
        return components.reshape(*batch, self.components, -1), products.reshape(*batch, self.products, -1)


def edge_arrays(instance: Instance, count: int) -> dict[str, AnyArray]:
    """(count, 2, E) `edges`: the component and product of each entry of the bill of materials; and its `quantities`."""
    edges, quantities = _entries_of_bom(instance)
    return {"edges": np.tile(edges, (count, 1, 1)), "quantities": np.tile(quantities, (count, 1))}


@lru_cache(maxsize=16)
def _entries_of_bom(instance: Instance) -> tuple[AnyArray, AnyArray]:
    edges = np.stack(np.nonzero(instance.bom)).astype(np.int64)
    return edges, instance.bom[*edges].astype(np.float32)


def observation_of(space: Any) -> str:
    """The environment's argument `observation` that gives this space."""
    if not (isinstance(space, spaces.Dict) and {"edges", "components"} <= set(space.spaces)):
        return "state"
    return "graph" if (space["components"].shape or (0,))[-1] == columns.COMPONENTS.width else "items"


def flat_action(components: AnyArray, products: AnyArray) -> AnyArray:
    """The environment's action for (..., I, A) actions of the components and (..., J, B) of the products."""
    parts = [np.reshape(part, (*np.shape(part)[:-2], -1)) for part in (components, products)]
    return np.concatenate(parts, axis=-1)
