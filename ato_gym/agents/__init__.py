"""Training, saving and scoring agents. Training needs the `train` extra; using a trained agent needs no torch."""

from ato_gym.agents.leaderboard import run_leaderboard, score_agent
from ato_gym.agents.saved import TrainedAgent, load_agent, shipped_agent
from ato_gym.agents.standings import Leaderboard
from ato_gym.agents.suite import SUITES
from ato_gym.agents.training import train

__all__ = [
    "SUITES",
    "Leaderboard",
    "TrainedAgent",
    "load_agent",
    "run_leaderboard",
    "score_agent",
    "shipped_agent",
    "train",
]
