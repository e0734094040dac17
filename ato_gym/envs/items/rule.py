"""The rule inside the observation by item, as a policy of its own."""

import numpy as np

from ato_gym.envs.items.view import COMPONENT_ACTIONS, PRODUCT_ACTIONS, ItemView
from ato_gym.instances.states import checked_decision
from ato_gym.model.instance import Instance
from ato_gym.model.types import Decision, State


class ItemsRule:
    """What actions of zero play under `observation="items"`. Each part has a newsvendor reorder point."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self._zeros = instance, _Zeros(ItemView(instance))

    def decide(self, state: State) -> Decision:
        return checked_decision(self._zeros, self.instance, state)


class _Zeros:
    def __init__(self, view: ItemView) -> None:
        self._view = view

    def decide(self, state: State) -> Decision:
        components = np.zeros((*state.inventory.shape, len(COMPONENT_ACTIONS)))
        return self._view.decide(state, components, np.zeros((*state.backlog.shape, len(PRODUCT_ACTIONS))))
