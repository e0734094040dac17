"""Checking a fit's promise: one policy plays the history's own sales, and the model's for the same periods."""

import tomllib
from dataclasses import replace

import numpy as np

from ato_gym.baselines.policies.forecasting import ForecastingPolicy
from ato_gym.baselines.registry import find
from ato_gym.data.fitting.findings import Findings
from ato_gym.data.fitting.limits import find_limits
from ato_gym.data.fitting.observed import observed_at
from ato_gym.data.fitting.writer import instance_file
from ato_gym.evaluation.backtest import backtest
from ato_gym.evaluation.promise import Promise, usual_policy
from ato_gym.instances.loading import load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray
from ato_gym.simulation.evaluator import MonteCarloEvaluator

_MOST_PERIODS = 104  # the latest ones: two years of weeks
_LEAST_PAST = 16  # records before the first that is played
_EPISODES = 100


def replay_history(found: Findings) -> Promise | None:
    """None if the policy would take long."""
    history = found.history
    recent = np.searchsorted(history.time, history.time[-1] - _MOST_PERIODS)
    known = int(max(recent + 1, min(_LEAST_PAST, len(history) // 2)))
    if known >= len(history):
        return None
    times = np.arange(history.time[known - 1] + 1, history.time[-1] + 1)
    instance = _earlier_instance(found, known, times)
    method = find("policy", usual_policy(instance))
    if method.why_not_unasked(instance):
        return None
    # Tuning takes far longer than the fit, and a model that is wrong shows as well without it.
    policy = ForecastingPolicy(instance, tuned=False) if instance.moves else method.build(instance, progress=False)
    real = observed_at(history, found.calendar, times)
    path = backtest(instance, real.price, real.sales, {method.name: policy}, censored=real.censored)
    outcome = MonteCarloEvaluator(instance, _EPISODES, 0, "validate").play(policy)
    return Promise(
        policy=method.name,
        periods=len(times),
        replayed=path[method.name].fill_rate,
        model=outcome.fill_rate,
        model_ci95=float(np.average(outcome.fill_rates[1], weights=found.demand.level)),  # The total's is no wider.
    )


def _earlier_instance(found: Findings, known: int, times: AnyArray) -> Instance:
    """The fitted system for the `times` after the first `known` records, with the stock that it assumes."""
    limits = find_limits(found.drift.removed_from(found.history), found.demand, times)
    unknown = np.full(len(found.parts.components), np.nan)
    parts = replace(found.parts, given=found.parts.given | {"inventory": unknown})
    earlier = replace(found, limits=limits, known=known, parts=parts, uncertainty=None)
    return load_instance(tomllib.loads(instance_file(earlier, [])))
