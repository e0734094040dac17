"""One agent for any system: a small graph network that corrects a closed-form rule. It needs no torch."""

from ato_gym.agents.generalist.policy import Generalist, is_tuned
from ato_gym.agents.generalist.training import train_generalist, tune

__all__ = ["Generalist", "is_tuned", "train_generalist", "tune"]
