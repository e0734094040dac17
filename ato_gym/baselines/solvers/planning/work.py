"""About how many seconds of one core the planner and the dual bound take, from an instance's sizes alone.

The forms count operations, and the constants are fitted to timings on the built-ins. They are good to a factor of two.
"""

import numpy as np

from ato_gym.baselines.bounds.no_noise import no_noise_seconds
from ato_gym.model.instance import Instance
from ato_gym.model.size import LEAST_EPISODES

_BEYOND = 3  # periods planned past the longest lead time, and thrice as many under a capacity
_NEWTON_STEPS = 7
LEAST_PATHS = 8  # or episodes, that a trial or a bound rests on


def planning_horizon(instance: Instance) -> int:
    beyond = 3 * _BEYOND if np.isfinite(instance.capacity).any() else _BEYOND
    return min(instance.longest_lead_time + 1 + beyond, instance.periods)


def _row_seconds(instance: Instance, periods: int) -> float:
    return 2 * sum(instance.bom.shape) * periods * 5e-8


def banded_seconds(instance: Instance, periods: int) -> float:
    """One of Newton's steps on a plan for so many `periods`, by the banded method."""
    width = len(instance.components) + np.isfinite(instance.capacity).any(axis=0).sum()
    return _row_seconds(instance, periods) + 5e-10 * periods * float(width) ** 3


def by_products_seconds(instance: Instance, periods: int) -> float:
    """The same by way of the products."""
    components, products = instance.bom.shape
    return _row_seconds(instance, periods) + 2e-4 + 6e-8 * components * periods**2 + 1e-10 * (products * periods) ** 3


def planner_episode_seconds(instance: Instance) -> float:
    periods = planning_horizon(instance)
    step = min(banded_seconds(instance, periods), by_products_seconds(instance, periods))
    return instance.periods * _NEWTON_STEPS * step


def dual_path_seconds(instance: Instance) -> float:
    """Each split of a period's scenario tree takes a few of Newton's steps."""
    splits = min(2 + 3 * len(instance.products), 12)
    return instance.periods * splits * 3 * banded_seconds(instance, planning_horizon(instance))


def planner_seconds(instance: Instance) -> float:
    """Building the planner with no tuning, and playing the fewest episodes that give an interval."""
    return no_noise_seconds(instance) + LEAST_EPISODES * planner_episode_seconds(instance)


def dual_seconds(instance: Instance) -> float:
    return no_noise_seconds(instance) + LEAST_PATHS * dual_path_seconds(instance)
