"""A heuristic for slow supply, of this project's own: it looks at the stock that is coming, and orders in step."""

from ato_gym.baselines.policies.coordinated.policy import CoordinatedHeuristic, why_not_coordinated

__all__ = ["CoordinatedHeuristic", "why_not_coordinated"]
