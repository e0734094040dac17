"""How the search scores a batch of candidates: all on the same noise, which no benchmark uses, or exactly."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ato_gym._kernels.sampling import derive_seed
from ato_gym._kernels.simulator import Simulator
from ato_gym.baselines.policies.rules.family import Family
from ato_gym.baselines.policies.rules.policy import Settings, rationed
from ato_gym.baselines.search import Score
from ato_gym.baselines.solvers.dp.chain import long_run_profit
from ato_gym.baselines.solvers.dp.demand import highest_counts
from ato_gym.baselines.solvers.dp.position import is_position_enough
from ato_gym.baselines.solvers.dp.size import why_no_dp, why_too_large
from ato_gym.baselines.solvers.dp.space import Space
from ato_gym.baselines.solvers.dp.stage import Allocations, Stage
from ato_gym.baselines.solvers.dp.truncation import StateTruncation, first_cut
from ato_gym.model.types import Array, Luck, State
from ato_gym.simulation.window import default_warm_up

_LONGEST = 1_000  # periods of an endless episode
_LEAST_EPISODES = 4
_EXACT_WORK = 8e9
_EXACT_STATES = 40_000


def simulated_gains(family: Family, budget: int, points: Array, replicate: int = 0) -> Array:
    """(N, episodes) gains of the points, with about `budget` periods for each."""
    instance, count, warm_up = family.instance, len(points), default_warm_up(family.instance)
    periods = instance.periods
    if instance.endless:
        warm_up = max(min(warm_up, _LONGEST // 5), 3 * instance.longest_lead_time)
        periods = max(min(periods, _LONGEST, budget // _LEAST_EPISODES), 3 * warm_up)
    simulator, first_seed = Simulator(instance), derive_seed("solve", replicate)
    episodes = max(budget // periods, _LEAST_EPISODES)
    first = simulator.begin(first_seed, episodes)
    state = State(0, *(_copies(part, count) for part in list(vars(first).values())[1:]))
    reserves = np.repeat(points[:, -len(instance.products) :], episodes, axis=0)
    allocate = partial(rationed, instance, reserves) if family.rations else None
    settings, total = family.settings(points), np.zeros(count * episodes)
    for t in range(periods):
        if t == 0 or not instance.endless:
            now = Settings(*(np.repeat(part[t], episodes, axis=0) for part in settings))
        state = replace(state, period=t % instance.periods)
        luck = simulator.luck(first_seed, episodes, state.period, t // instance.periods)
        step = simulator.step(state, now.decide(instance, state), Luck(*(_copies(a, count) for a in luck)), allocate)
        state, total = step.state, total + (t >= warm_up) * instance.discount**t * step.gain
    return total.reshape(count, episodes)


def _copies(array: Array | None, count: int) -> Any:
    return None if array is None else np.concatenate([array] * count)


def exact_stage(family: Family) -> Stage | None:
    """The tables for `exact_gains`, if the instance is one endless item with few states."""
    instance = family.instance
    if not instance.endless or instance.bom.size > 1 or why_no_dp(instance):
        return None
    position, _, backlog = first_cut(instance)
    if is_position_enough(instance):  # Room for a rule that lets the position fall to nothing.
        backlog = backlog + highest_counts(instance)
    position = position * 5 // 4 + instance.bom[0].astype(int) * backlog // 2
    cut = StateTruncation(position, position, backlog * 3 // 2)
    if why_too_large(instance, cut, _EXACT_WORK) or (space := Space(instance, cut)).size > _EXACT_STATES:
        return None
    return Stage(Allocations(space), 0)


def exact_gains(family: Family, stage: Stage, points: Array) -> Array:
    """(N,) profits per period. A point whose rule leaves the stage's states gets minus infinity."""
    rules, places = np.unique(np.hstack([part[0] for part in family.settings(points)]), axis=0, return_inverse=True)
    profits = [long_run_profit(stage, partial(Settings(*rule[:, None]).decide, family.instance)) for rule in rules]
    return np.array(profits)[places.ravel()]


def exact_score(family: Family, start: Array) -> Score | None:
    """`exact_gains`, if they can be had for `start`."""
    if (stage := exact_stage(family)) is None:
        return None
    score = partial(exact_gains, family, stage)
    return score if np.isfinite(score(start[None])[0]) else None
