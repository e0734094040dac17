"""`hdpo` on one system after another."""

from functools import lru_cache
from typing import Any

import torch

from ato_gym.agents.generalist.systems import training_task
from ato_gym.agents.gradient_learner import GradientLearner
from ato_gym.agents.gradient_windows import Windows
from ato_gym.agents.scales import adapted

_TOGETHER, _WINDOWS = 32, 3  # systems that take turns, and the windows of each; the later ones are past its start


class GeneralistLearner(GradientLearner):
    """Its steps are updates. Each follows one system's profit as a share of its costs, so all have the same say."""

    def __init__(self, settings: dict[str, Any], first_seed: int, steps: int) -> None:
        super().__init__(training_task(0).instance, settings, first_seed, steps)
        self.steps_per_update = 1
        self._running = lru_cache(_TOGETHER)(self._start)

    def _start(self, index: int) -> Windows:
        instance, environment = training_task(index)
        settings = adapted(self.settings, instance, by_item=True) | environment
        return Windows(instance, settings, self.first_seed + index * self.settings["environments"])

    def objective(self) -> torch.Tensor:
        index = self.steps // (_TOGETHER * _WINDOWS) * _TOGETHER + self.steps % _TOGETHER
        window = self._running(index).play(self.weights)
        return window.gain / (window.cost or 1.0)
