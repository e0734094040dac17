"""How much work a system is. Methods and evaluation take their cheaper forms only on a large one."""

import numpy as np

from ato_gym.model.instance import Instance

USUAL_WORK = 30_000
_MOST_ENTRIES = 600  # components, products and entries of the bill of materials together


def state_size(instance: Instance) -> int:
    return (instance.longest_lead_time + 1) * len(instance.components) + len(instance.products)


def episode_work(instance: Instance) -> int:
    """The entries of the state and of the bill of materials, in all periods together."""
    return instance.periods * (state_size(instance) + int(np.count_nonzero(instance.bom)))


def is_large(instance: Instance, items: int = 40) -> bool:
    """Whether it has more than `items` components and products, and much work in an episode or in one period."""
    count, entries = sum(instance.bom.shape), int(np.count_nonzero(instance.bom))
    return count > items and (episode_work(instance) > USUAL_WORK or count + entries > _MOST_ENTRIES)
