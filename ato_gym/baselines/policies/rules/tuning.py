"""The search for a rule's parameters: from each untuned policy, and then with ever shorter steps and larger samples."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ato_gym._utils.errors import one_of, positive
from ato_gym._utils.intervals import half_width
from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import require
from ato_gym.baselines.policies.rules.neighbours import Neighbours
from ato_gym.baselines.policies.rules.policy import RULES, RationingPolicy, Rule, RulePolicy
from ato_gym.baselines.policies.rules.scores import exact_scores, simulated_gains
from ato_gym.baselines.policies.rules.starts import never_ordering, starting_rules
from ato_gym.baselines.policies.trials import period_seconds
from ato_gym.baselines.search import Scores, tune
from ato_gym.instances.loading import InstanceLike, load_instance, with_split
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.size import affordable
from ato_gym.model.types import Array


class Stage(NamedTuple):
    """Its periods and items are those of a small system. A larger one gets the share that the budget allows."""

    step: float  # as a share of each parameter's scale
    periods: int  # that a round simulates for its steps, in all candidates together
    items: int  # with parameters of their own; more would only fit the noise
    rules: int  # the best so many are searched from


_STAGES = (
    Stage(step=0.5, periods=150_000, items=1, rules=2),
    Stage(step=0.3, periods=500_000, items=36, rules=1),
    Stage(step=0.15, periods=800_000, items=48, rules=1),
    Stage(step=0.06, periods=1_200_000, items=60, rules=1),
)
_ROUNDS = 5
_CHOICE = 1 / 12  # of a stage's periods, for each of the few moves among which a round chooses
_SHARE = 0.8  # of the budget, if all stages take all their rounds
_FINAL_PERIODS = 200_000  # for each finalist


def tuned_rule(instance: InstanceLike, name: str, *, effort: float = 1.0, progress: bool = False) -> RulePolicy:
    """The best `base-stock`, `capped-base-stock` or `s-S` rule that a search finds.

    effort: a factor on the number of periods that it simulates.
    """
    require(one_of("rule", name, RULES), instance := load_instance(instance))
    return RulePolicy(instance, **_tuned(instance, name, False, effort, progress))


def tuned_rationing(instance: InstanceLike, *, effort: float = 1.0, progress: bool = False) -> RationingPolicy:
    """The best reserves that a search finds, together with the parameters of the ordering rule that suits."""
    require("rationing", instance := load_instance(instance))
    return RationingPolicy(instance, **_tuned(instance, suited_rule(instance), True, effort, progress))


def suited_rule(instance: Instance) -> str:
    """Both (s, S) and the capped rule include base stock as a special case."""
    if instance.ordering_cost is not None or instance.smallest_order.any():
        return "s-S"
    return "capped-base-stock" if instance.options >= {Option.LOST_SALES, Option.LEAD_TIMES} else "base-stock"


def _tuned(instance: Instance, name: str, rations: bool, effort: float, progress: bool) -> dict[str, Any]:
    def arguments(instance: Instance, name: str, rations: bool, effort: float) -> dict[str, Any]:
        with progress_bar(progress, f"tuning {'rationing' if rations else name}", None, "trial") as bar:
            settings, reserve = _best_rule(instance, name, rations, effort, bar.update)
        found = {key: rows[0] if instance.endless else rows for key, rows in settings._asdict().items()}
        return found | {"reserve": reserve} if rations else found

    return cached(arguments, with_split(instance, "train"), name, rations, positive("effort", effort))


def _best_rule(instance: Instance, name: str, rations: bool, effort: float, on_trials: Callable[[int], object]) -> Rule:
    wanted = 2 * _ROUNDS * sum(stage.periods * stage.rules for stage in _STAGES)  # for the steps, and for the choices
    thrift = affordable(period_seconds(instance), most=wanted, share=_SHARE) / wanted
    rules = starts = starting_rules(instance, name)
    exact = exact_scores(instance, starts)

    def scores(periods: float, replicate: int, candidates: list[Rule]) -> Array:
        on_trials(len(candidates))
        if exact:
            return exact(candidates)
        return simulated_gains(instance, candidates, rations, effort * thrift * periods, replicate).mean(axis=1)

    def improved(rule: Rule, stage: Stage, replicate: int) -> Rule:
        near = Neighbours(instance, name, rations, rule)
        parameters = near.parameters(stage.step, int(thrift * stage.items))
        count = 1 + 2 * sum(np.count_nonzero(parameter.step) for parameter in parameters.values())

        def scores_of(periods: float, replicate: int) -> Scores:
            return lambda changes: scores(periods, replicate, [near.at(change) for change in changes])

        choice, rough = scores_of(_CHOICE * stage.periods, replicate), scores_of(stage.periods / count, replicate + 1)
        found = tune(choice, parameters, rounds=_ROUNDS, halvings=0, rough=rough if count * _CHOICE > 1 else None)
        return near.at(found)

    for number, stage in enumerate(_STAGES, start=1):
        if len(rules) > stage.rules:
            ranks = np.argsort(-scores(_CHOICE * stage.periods, 2 * number, rules), kind="stable")
            rules = [rules[rank] for rank in ranks[: stage.rules]]
        rules = [improved(rule, stage, 2 * number) for rule in rules]

    # On fresh noise, the search's answer must beat the best of its starts, and never ordering, by more than luck.
    untuned = [*starts, never_ordering(instance)]
    gains = simulated_gains(instance, [rules[0], *untuned], rations, effort * thrift * _FINAL_PERIODS, replicate=1)
    best = gains[1:].mean(axis=1).argmax()
    advantage = gains[0] - gains[1 + best]
    if exact and best < len(starts):
        return rules[0]
    return rules[0] if advantage.mean() > half_width(advantage) / 2 else untuned[best]
