"""How the search scores a list of rules: all on the same noise, or exactly."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ato_gym.baselines.policies.rules.policy import Rule, Settings, rationed
from ato_gym.baselines.policies.trials import trial_gains
from ato_gym.baselines.solvers.dp.chain import long_run_profit
from ato_gym.baselines.solvers.dp.demand import highest_counts
from ato_gym.baselines.solvers.dp.position import is_position_enough
from ato_gym.baselines.solvers.dp.size import why_no_dp, why_too_large
from ato_gym.baselines.solvers.dp.space import Space
from ato_gym.baselines.solvers.dp.stage import Allocations, Stage
from ato_gym.baselines.solvers.dp.truncation import StateTruncation, first_cut
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, Decision, State

_EXACT_WORK = 8e9
_EXACT_STATES = 40_000


class _ManyRules:
    """System n follows rule n mod their number."""

    def __init__(self, instance: Instance, rules: list[Rule]) -> None:
        self.instance = instance
        self._settings = [np.stack(parts, axis=1) for parts in zip(*(rule.settings for rule in rules), strict=True)]
        self._reserves = np.array([rule.reserve for rule in rules])
        self._now: Settings | None = None

    def decide(self, state: State) -> Decision:
        if self._now is None or not self.instance.endless:
            episodes = len(state.backlog) // len(self._reserves)
            self._now = Settings(*(np.tile(part[state.period], (episodes, 1)) for part in self._settings))
        return self._now.decide(self.instance, state)


class _ManyRationingRules(_ManyRules):
    def allocate(self, state: State, demand: Array) -> Array:
        return rationed(self.instance, np.resize(self._reserves, demand.shape), state, demand)


def simulated_gains(instance: Instance, rules: list[Rule], rations: bool, periods: float, replicate: int = 0) -> Array:
    """(rules, episodes) as `trial_gains` gives them. Rules that are the same are played once."""
    distinct = {rule.key: rule for rule in rules}
    players = (_ManyRationingRules if rations else _ManyRules)(instance, list(distinct.values()))
    gains = dict(zip(distinct, trial_gains(instance, players, len(distinct), periods, replicate), strict=True))
    return np.array([gains[rule.key] for rule in rules])


def exact_scores(instance: Instance, starts: list[Rule]) -> Callable[[list[Rule]], Array] | None:
    """The exact profits per period, if the instance is one endless item with few states, which hold the `starts`.

    A rule that leaves those states gets minus infinity.
    """
    if not instance.endless or instance.bom.size > 1 or why_no_dp(instance):
        return None
    position, _, backlog = first_cut(instance)
    if is_position_enough(instance):  # Room for a rule that lets the position fall to nothing.
        backlog = backlog + highest_counts(instance)
    position = position * 5 // 4 + instance.bom[0].astype(int) * backlog // 2
    cut = StateTruncation(position, position, backlog * 3 // 2)
    if why_too_large(instance, cut, _EXACT_WORK) or (space := Space(instance, cut)).size > _EXACT_STATES:
        return None
    stage, known = Stage(Allocations(space), 0), dict[bytes, float]()

    def scores(rules: list[Rule]) -> Array:
        for rule in rules:
            if rule.key not in known:
                known[rule.key] = long_run_profit(stage, partial(rule.settings.decide, instance))
        return np.array([known[rule.key] for rule in rules])

    return scores if np.isfinite(scores(starts)).all() else None
