"""The suite's protocol: every policy on an instance is scored on the same episodes, against the same tight bound.

The two `*_task` functions run on workers, so they take and return only JSON.
"""

import base64
import io
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.adapters.policies import as_policy
from ato_gym.adapters.wrapping import Wrapped
from ato_gym.agents.curve import curve_evaluator, curve_of
from ato_gym.agents.saved import TrainedAgent
from ato_gym.baselines.best import Effort, solve_bracket
from ato_gym.baselines.bracket import known_bracket
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.baselines.registry import methods
from ato_gym.evaluation.policy_set import note_on
from ato_gym.evaluation.suite.versions import (
    CORRECTION,
    EPISODES,
    EVALUATION_SEED,
    OWN_EPISODES,
    SHOWN,
    corrected,
    env_arguments,
    has_floor,
    is_paired,
)
from ato_gym.instances.loading import load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.types import Policy
from ato_gym.simulation.episodes import allocates
from ato_gym.simulation.evaluator import MonteCarloEvaluator, Outcome, default_episodes, is_reference
from ato_gym.simulation.statistics import cost_of_uncertainty

_BATCHES = 20
_ON_EVERY_INSTANCE = ("heuristic", "service-level", "items-rule")


def suite_market(instance: Instance) -> dict[str, Any]:
    """The argument that hides the market, for an instance that draws one."""
    return {name: value for name, value in env_arguments(instance).items() if name == "market"}


class Scorer:
    """Called with any player, it scores that on the suite's episodes.

    episodes: their number on a finite instance before v4. The others' numbers are in proportion to it.
    """

    def __init__(self, instance: Instance, episodes: int = EPISODES, suite: str = SHOWN) -> None:
        if is_paired(suite):
            episodes = max(OWN_EPISODES[suite][instance.name] * episodes // EPISODES, 2)
        elif instance.endless:
            episodes = default_episodes(instance, max(episodes // 4, 2))
        self.allocation = env_arguments(instance).get("allocation", "rule")
        self.evaluator = MonteCarloEvaluator(instance, episodes, EVALUATION_SEED, **suite_market(instance))
        self.reference = None if is_paired(suite) else self.play(BUILT_IN["heuristic"].build(instance))

    def __call__(self, player: Any) -> dict[str, Any]:
        """`profit` and `ci95`, with the mean of each of a few `batches` of episodes, or before v4 `vs_heuristic`."""
        policy, instance, market = self._policy(player), self.evaluator.instance, self.evaluator.market
        entries = self.entries(self.evaluator.play(policy), note_on(policy, instance, market))
        seen = getattr(policy, "observation", None)
        entries |= {"observation": seen} if isinstance(seen, str) else {}
        entries |= {"curve": curve} if (curve := curve_of(policy)) else {}
        return entries | ({"reference": True} if is_reference(policy, instance, market) else {})

    def play(self, player: Any) -> Outcome:
        return self.evaluator.play(self._policy(player))

    def _policy(self, player: Any) -> Policy:
        instance = self.evaluator.instance
        policy = as_policy(player, instance, self.evaluator.market)
        if allocates(policy) and self.allocation == "rule":
            raise InputError(f"the suite allocates by the rule on {instance.name!r}, and this policy has `allocate`")
        return policy

    def entries(self, outcome: Outcome, note: str = "") -> dict[str, Any]:
        entries = self.evaluator.scores(outcome, self.reference)
        if note := "; ".join(filter(None, [note, outcome.note])):
            entries["note"] = note
        if self.reference:
            return entries | {"heuristic_profit": float(self.reference.scores.mean())}
        batches = np.array_split(outcome.scores, min(_BATCHES, len(outcome.scores)))
        return entries | {"batches": [float(batch.mean()) for batch in batches]}

    def run(self, make: Callable[[], Any], seed: int) -> tuple[Any, dict[str, Any]]:
        """The agent that `make` trains, and its scores with the steps and the processor time that it took."""
        began = time.process_time()
        agent = make()
        return agent, {"seed": seed, "steps": steps_of(agent), "seconds": time.process_time() - began} | self(agent)


def classical_policies(instance: Instance) -> list[str]:
    """Ours that `benchmark` or `best` would play on `instance` with no limit of time, and the best that is known."""
    allocation = env_arguments(instance).get("allocation", "rule")
    known = known_bracket(instance)
    return [
        one.name
        for one in BUILT_IN.values()
        if one.kind == "policy" and one.ranked and not one.learned and one.allows(allocation)
        if one.name in _ON_EVERY_INSTANCE
        or one.default(instance)
        or one.contends(instance)
        or (known and known.policy == one.name)
        if not one.why_not(instance, allocation)
    ]


def baselines_task(
    instance: dict[str, Any], episodes: int, time_limit: float, suite: str = SHOWN, policies: list[str] | None = None
) -> dict[str, Any]:
    """The scores of these classical policies, by default of all; the tight bound; and the best policy's figures."""
    system = load_instance(instance)
    score = Scorer(system, episodes, suite)
    bracket = known_bracket(system, score.allocation)
    runs, costs, built = {}, {}, {}
    limits: dict[str, dict[str, Any]] = {
        "sddp": {"time_limit": time_limit, "scenarios": 2048, "cache": False},
        "planner": {"time_limit": min(20.0, time_limit / 5)},
    }
    for name in policies or classical_policies(system):
        began = time.process_time()
        policy = built[name] = BUILT_IN[name].build(system, allocation=score.allocation, **limits.get(name, {}))
        seconds = time.process_time() - began
        outcome = score.play(policy)
        runs[name], costs[name] = score.entries(outcome), cost_of_uncertainty(outcome.parts)
        if name == "sddp":  # The others may come from the cache, so their times say nothing.
            runs[name]["seconds"] = seconds
            bracket = policy.bracket if policy.bracket.closed else bracket
    bracket = bracket or solve_bracket(system, Effort(time_limit, score.allocation))
    bound = bracket.bound
    best = max(runs, key=lambda name: runs[name]["profit"])
    about: dict[str, Any] = {
        "value": bound.value if math.isfinite(bound.value) else None,
        "ci95": bound.ci95,
        "kind": bound.kind,
    }
    about |= {"exact": bound.exact, "stopped": "converged" if bracket.closed else "open"}
    about |= {"best": best, "best_profit": runs[best]["profit"], "best_cost": costs[best]}
    if is_paired(suite):
        about |= {"scope": bound.scope, "episodes": score.evaluator.episodes, "fingerprint": system.fingerprint}
    if has_floor(suite):
        about["validation"] = _on_validation_episodes(system, built[best])
    if system.name in corrected(suite):
        about["correction"] = CORRECTION
    return {"bound": about, "runs": runs}


def _on_validation_episodes(instance: Instance, anchor: Policy) -> dict[str, Any]:
    """What turns the profits of a learning curve into scores."""
    evaluator = curve_evaluator(instance)
    outcome = evaluator.play(anchor)
    figures = {"best_profit": float(outcome.scores.mean()), "best_cost": cost_of_uncertainty(outcome.parts)}
    return figures | {"episodes": evaluator.episodes}


def training_task(
    instance: dict[str, Any], agent: str, seed: int, settings: dict[str, Any], episodes: int, suite: str = SHOWN
) -> dict[str, Any]:
    """One seed of one learner or policy of the table: its score, and the agent itself if it is of our kind."""
    system, method = load_instance(instance), methods()[agent]
    options = {"settings": settings} if method.is_ours and method.kind == "learner" else settings
    if method.kind == "policy":
        options = {"allocation": env_arguments(system).get("allocation", "rule")} | options
    trained, run = Scorer(system, episodes, suite).run(lambda: method.build(system, seed=seed, **options), seed)
    if not isinstance(trained, TrainedAgent):
        return {"run": run}
    (record, arrays), buffer = trained.to_parts(), io.BytesIO()
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    return {"run": run, "record": record, "weights": base64.b64encode(buffer.getvalue()).decode()}


def steps_of(agent: Any) -> int | None:
    agent = agent.agent if isinstance(agent, Wrapped) else agent
    steps = getattr(agent, "num_timesteps", getattr(agent, "steps", None))
    return int(steps) if isinstance(steps, int | float | np.number) else None


def agent_of(result: dict[str, Any]) -> TrainedAgent:
    """The agent in a result of `training_task`."""
    with np.load(io.BytesIO(base64.b64decode(result["weights"])), allow_pickle=False) as arrays:
        return TrainedAgent.from_parts(result["record"], dict(arrays), "just trained")
