"""Training and saving agents. Training needs the `train` extra; using a trained agent needs no torch."""

from ato_gym.agents.curve import LearningCurve
from ato_gym.agents.saved import TrainedAgent, load_agent, shipped_agent
from ato_gym.agents.training import train

__all__ = ["LearningCurve", "TrainedAgent", "load_agent", "shipped_agent", "train"]
__all__ += ["SUITES", "Leaderboard", "run_leaderboard", "score_agent"]  # at home in ato_gym.evaluation.suite
