"""One agent for any system: the graph network, trained on generated systems. It plays without torch."""

from ato_gym.agents.generalist.policy import Generalist, is_tuned
from ato_gym.agents.generalist.training import train_generalist, tune

__all__ = ["Generalist", "is_tuned", "train_generalist", "tune"]
