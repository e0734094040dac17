"""Hindsight differentiable policy optimisation (Alvo et al., 2023): gradient ascent on sampled episodes' profit."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import torch

from ato_gym.agents.gradient_windows import Windows
from ato_gym.agents.learner import AnyNetwork, Learner
from ato_gym.agents.soap import Soap
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray

_HELD_OUT = 0.2  # of a history's train dates
_CHECKS = 25  # of the weights, in a run that keeps the best
_RETREAT = 0.25  # the factor on the learning rate, each time that a check is worse than the start
_UNCHECKED = -1e300  # the best gain before the first check; a checkpoint holds no infinity


class GradientLearner(Learner):
    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int, steps: int) -> None:
        super().__init__(instance, settings, first_seed, steps)
        torch.manual_seed(self.torch_seed)
        fitted, held_out = _learned_and_checked(instance)
        self.windows = Windows(fitted, settings, self.first_seed)
        self.steps_per_update = self.windows.steps
        checks = settings | {"environments": 2 * settings["environments"]}
        self._held_out = Windows(held_out, checks, self.run_seed) if held_out else None
        self.policy = self.windows.actor.module
        self.weights = dict(self.policy.named_parameters())
        if settings.get("observation") == "graph":
            self._optimiser: torch.optim.Optimizer = Soap(self.policy.parameters(), settings["learning_rate"])
        else:  # Stored checkpoints of the flat network hold Adam's moments.
            self._optimiser = torch.optim.Adam(self.policy.parameters(), maximize=True, fused=True)
        self._best = {name: tensor.detach().clone() for name, tensor in self.weights.items()}
        self._first_gain, self._best_gain, self._pace = (
            torch.tensor(value, dtype=torch.float64) for value in (_UNCHECKED, _UNCHECKED, 1.0)
        )

    @torch.no_grad()
    def start_from(self, weights: Mapping[str, AnyArray]) -> None:
        for name, tensor in self.weights.items():
            tensor.copy_(torch.from_numpy(weights[name]))

    def objective(self) -> torch.Tensor:
        """That of the next update."""
        return self.windows.play(self.weights).gain

    def learn(self, on_progress: Callable[[], None]) -> None:
        if self._held_out and self._best_gain == _UNCHECKED:
            self._check(self._held_out)
            self._first_gain.copy_(self._best_gain)
        while self.steps < self.settings["steps"]:
            on_progress()
            self._optimiser.zero_grad()
            self.objective().backward()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.settings["max_grad_norm"])
            self._optimiser.param_groups[0]["lr"] = self.settings["learning_rate"] * self.remaining * self._pace.item()
            self._optimiser.step()
            checks = math.ceil(_CHECKS * self.remaining)
            self.steps += self.steps_per_update
            if self._held_out and math.ceil(_CHECKS * self.remaining) < checks:
                self._check(self._held_out)

    @torch.no_grad()
    def _check(self, held_out: Windows) -> None:
        """Keep the weights if they are the best yet. If they are worse than the first, go back and go slower."""
        if (gain := held_out.trial(self.weights)) > self._best_gain:
            self._best_gain.copy_(gain)
            for name, tensor in self.weights.items():
                self._best[name].copy_(tensor)
        elif gain < self._first_gain:
            self._pace.mul_(_RETREAT)
            for name, tensor in self.weights.items():
                tensor.copy_(self._best[name])

    def network(self) -> AnyNetwork:
        is_checked = self._best_gain > _UNCHECKED
        return self.windows.actor.network(self._best if is_checked else self.weights)

    def tensors(self) -> dict[str, torch.Tensor]:
        best = {f"best:{name}": tensor for name, tensor in self._best.items()}
        best |= {"first_gain": self._first_gain, "best_gain": self._best_gain, "pace": self._pace}
        return dict(self.policy.state_dict()) | (best if self._held_out else {})

    def optimisers(self) -> list[torch.optim.Optimizer]:
        return [self._optimiser]


def _learned_and_checked(instance: Instance) -> tuple[Instance, Instance | None]:
    """The instance to learn on, and the one that picks the best weights where the last ones may be worse.

    With order cycles the gradient leaves out the timing, and can lead away from a good policy. A history can be learned
    by heart, so its last train dates are held out. The two overlap only if the dates are too few for two episodes.
    """
    if not (history := instance.history):
        return instance, instance if instance.has_order_cycles.any() else None
    dates, counted = history.dates, instance.periods - history.warm_up
    first_held_out = dates.stop - max(counted, round(_HELD_OUT * len(dates)))
    spans = (dates.start, max(first_held_out, dates.start + counted)), (first_held_out, dates.stop)
    fitted, held_out = (replace(instance, history=replace(history, span=span)) for span in spans)
    return fitted, held_out
