"""How much work a system is. Methods and evaluation take their cheaper forms only on a large one."""

import numpy as np

from ato_gym.model.instance import Instance

USUAL_WORK = 30_000
_ALWAYS_LARGE = 250  # components and products


def state_size(instance: Instance) -> int:
    return (instance.longest_lead_time + 1) * len(instance.components) + len(instance.products)


def episode_work(instance: Instance) -> int:
    """The entries of the state and of the bill of materials, in all periods together."""
    return instance.periods * (state_size(instance) + int(np.count_nonzero(instance.bom)))


def is_large(instance: Instance, items: int = 40) -> bool:
    """Whether it has more than `items` components and products and long episodes, or very many items."""
    return sum(instance.bom.shape) > (items if episode_work(instance) > USUAL_WORK else _ALWAYS_LARGE)
