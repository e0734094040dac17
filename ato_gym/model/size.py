"""The one budget for work that nobody asked for by name, and what simulating a system takes of it.

Work is estimated in seconds of one core, from the instance's sizes. No clock is read, so every machine decides alike.
"""

import numpy as np

from ato_gym.model.instance import Instance

BUDGET = 60.0  # seconds that one method may take unasked
LEAST_EPISODES = 32  # that an interval rests on, however slow they are
_ENTRY_SECONDS = 4e-8  # to simulate one entry of the state or of the bill of materials for one period, in a batch


def state_size(instance: Instance) -> int:
    return (instance.longest_lead_time + 1) * len(instance.components) + len(instance.products)


def episode_work(instance: Instance) -> int:
    """The entries of the state and of the bill of materials, in all periods together."""
    return instance.periods * (state_size(instance) + int(np.count_nonzero(instance.bom)))


def episode_seconds(instance: Instance, *policies: object) -> float:
    """What one episode of a batch takes under a simple rule, or the slowest of `policies` that says what it takes."""
    declared = [getattr(policy, "episode_seconds", 0.0) for policy in policies]
    return max([_ENTRY_SECONDS * episode_work(instance), *declared])


def affordable(seconds_each: float, *, most: int, least: int = 1, share: float = 1.0) -> int:
    """How many episodes, scenarios or steps fit in this `share` of the budget. It falls gradually with size."""
    count = share * BUDGET / seconds_each if seconds_each else most
    return int(min(max(count, least), most))
