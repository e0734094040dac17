"""Learning curves. All of an instance's are measured on the same episodes, which no training or report uses."""

from typing import Any

from ato_gym.adapters.policies import as_policy
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.size import LEAST_EPISODES
from ato_gym.model.types import Policy
from ato_gym.simulation.evaluator import MonteCarloEvaluator, validation_episodes

_WORK = 200_000  # periods times items that one point simulates


def curve_evaluator(instance: Instance) -> MonteCarloEvaluator:
    """The first of the validation episodes. A run has many points, so they are few."""
    affordable = max(_WORK // (instance.periods * sum(instance.bom.shape)), LEAST_EPISODES)
    return MonteCarloEvaluator(instance, min(validation_episodes(instance), affordable), 0, "validate")


class LearningCurve:
    """Call `add` now and then as you train. A leaderboard keeps and draws the `points` that an agent has as `curve`."""

    def __init__(self, instance: InstanceLike) -> None:
        self.points: list[dict[str, float]] = []
        self._evaluator = curve_evaluator(load_instance(instance))

    def add(self, agent: Any, steps: int) -> None:
        """Score anything that `benchmark` plays, as it is after `steps` steps of training."""
        outcome = self._evaluator.play(as_policy(agent, self._evaluator.instance))
        profit = {"profit": float(outcome.scores.mean()), "ci95": outcome.ci95}
        self.points.append({"steps": int(steps), **profit, "episodes": self._evaluator.episodes})


def curve_of(policy: Policy) -> list[dict[str, Any]]:
    """The points of the learning curve that a policy, or the agent behind it, has for its present instance."""
    agent = getattr(policy, "agent", policy)
    points = getattr(agent, "curve", None)
    if not isinstance(points, list) or getattr(agent, "trained_on", None):
        return []
    return [point for point in points if isinstance(point, dict) and point.keys() >= {"steps", "profit"}]
