"""The forecasting policy, and the search for its few settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.baselines.cache import cached
from ato_gym.baselines.policies.forecasting.rule import ForecastingRule, Settings
from ato_gym.baselines.policies.heuristic import DecouplingHeuristic
from ato_gym.baselines.policies.trials import period_seconds, trial_gains
from ato_gym.baselines.search import Parameter, Values, tune
from ato_gym.instances.loading import InstanceLike, load_instance, with_split
from ato_gym.instances.states import checked_decision
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.size import affordable
from ato_gym.model.types import Array, Decision, Policy, State

_ROUNDS = 3
_MOST_PERIODS = 12_000  # that score a candidate
_RECHECK = 4  # times as many score the finalists
_SLOWER = 3  # A period takes this many times as long as under a simple rule.
_BY_RATIO = ("haste", "damping", "prior")  # The search moves their logarithms.


class ForecastingPolicy:
    """Forecasts each product from the past in the state, and orders and prices for that. It needs no memory.

    Safety stock follows its own recent errors over each lead time. A quick part is held back where slower ones will be
    short, a period that sold out counts as more than it sold, and prices answer a coming shortage or overstock.

    tuned: whether its `settings` are searched for by simulation, on train dates and on noise that no benchmark uses.
        That takes up to half a minute, once. Otherwise they come from the instance by formula.

    Where demand does not move there is nothing to forecast, and it plays the heuristic.
    """

    needs_market = False

    def __init__(self, instance: InstanceLike, tuned: bool = True) -> None:
        self.instance = instance = load_instance(instance)
        self.note = "" if instance.moves else "demand does not move here, so it plays the heuristic"
        self._policy: Policy
        if instance.moves:
            rule = ForecastingRule(instance, told=self.needs_market)
            values = cached(_search, with_split(instance, "train"), rule.told) if tuned else _start(rule)
            self.settings = _settings(values)
            self._policy = _Candidates(rule, self.settings)
        else:
            self._policy = DecouplingHeuristic(instance)

    def decide(self, state: State) -> Decision:
        return checked_decision(self._policy, self.instance, state)


class ToldForecasting(ForecastingPolicy):
    """The same, told each period's factors on demand and any market. It is a reference, not a contender."""

    needs_market = True

    def decide(self, state: State) -> Decision:
        if state.factor is None:
            raise InputError("told needs the level of demand, which only a simulation knows; use forecasting")
        return super().decide(state)


def _parameters(rule: ForecastingRule) -> dict[str, Parameter]:
    """A setting that plays no part in this instance has no step."""
    instance = rule.instance
    shares_parts, has_sets = (np.any(np.count_nonzero(instance.bom, axis=axis) > 1) for axis in (1, 0))
    return {
        "haste": Parameter(0.0, 0.4, -2, 2),
        "damping": Parameter(0.0, 0.4, -2, 2),
        # Its own errors always count, since real sales do not keep to a fitted model.
        "prior": Parameter(np.log(8), 0.5, 0, np.log(16)),
        "common": Parameter(instance.drift.common if instance.drift else 0.2, 0.15 * shares_parts, 0, 1),
        "pooling": Parameter(0.7, 0.25 * has_sets, 0, 3),
        "safety": Parameter(0.0, 0.2),
        "threshold": Parameter(0.0, 0.4 * rule.has_quick_parts),
        "pricing": Parameter(0.5, 0.25 * (Option.PRICING in instance.options), 0, 4),
    }


def _start(rule: ForecastingRule) -> Values:
    return {name: np.asarray(parameter.start) for name, parameter in _parameters(rule).items()}


def _settings(values: Mapping[str, Any]) -> Settings:
    return Settings(**{name: np.exp(value) if name in _BY_RATIO else value for name, value in values.items()})


@dataclass(frozen=True)
class _Candidates:
    """System n decides by row n mod C of the (C,) settings, or by the only one."""

    rule: ForecastingRule
    settings: Settings

    @property
    def needs_market(self) -> bool:
        return self.rule.told

    def decide(self, state: State) -> Decision:
        return self.rule.decide(state, Settings(*(np.resize(part, len(state.inventory)) for part in self.settings)))


def _search(instance: Instance, told: bool) -> Values:
    rule = ForecastingRule(instance, told)
    parameters = _parameters(rule)
    trials = _ROUNDS * (2 * sum(np.any(parameter.step) for parameter in parameters.values()) + 5)
    periods = affordable(_SLOWER * trials * period_seconds(instance), most=_MOST_PERIODS, share=0.4)

    def scores(candidates: list[Values], periods: int = periods, replicate: int = 0) -> Array:
        settings = _settings({name: np.array([values[name] for values in candidates]) for name in parameters})
        return trial_gains(instance, _Candidates(rule, settings), len(candidates), periods, replicate).mean(axis=1)

    # A few high levels make most of the cost, and a search can fit those that it met. So other luck has the last word.
    start, found = _start(rule), tune(scores, parameters, rounds=_ROUNDS)
    finalists = [start, {name: (start[name] + found[name]) / 2 for name in start}, found]
    return finalists[scores(finalists, _RECHECK * periods, replicate=1).argmax()]
