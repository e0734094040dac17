"""Hindsight differentiable policy optimisation (Alvo et al., 2023): gradient ascent on the profit of sampled episodes.

An endless instance is played in windows. Where orders have a fixed cost, their timing has no slope, so it is drawn at
random and learned from its log-probability (Alvo et al., arXiv:2605.14297).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from ato_gym._kernels.simulator import Simulator
from ato_gym.agents.config import env_arguments
from ato_gym.agents.gradient_actors import FlatActor, GraphActor, Weights
from ato_gym.agents.learner import AnyNetwork, Learner
from ato_gym.agents.scales import window_periods
from ato_gym.envs.item_units import agent_units
from ato_gym.envs.reward_unit import money_unit
from ato_gym.envs.torch.simulator import RELAXED, TorchSimulator, map_state
from ato_gym.model.instance import Instance
from ato_gym.model.types import Decision, State

_HELD_OUT = 0.2  # of a history's train dates
_CHECKS, _CHECK_EPISODES = 25, 256  # on those dates
_FINAL_NOISE = 0.3  # of the first noise on reorder points


class _Period(NamedTuple):
    gain: torch.Tensor  # (N,) in reward units
    log_chance: torch.Tensor | None  # (N,) of the timing of its orders


class _Systems:
    """A batch of running episodes, in groups with the same luck. Past an episode's end they go on with new luck."""

    def __init__(self, instance: Instance, first_seed: int, count: int, group: int = 1) -> None:
        self.instance, self.simulator, self._starts = instance, TorchSimulator(instance), Simulator(instance)
        self._first_seed, self._group = first_seed, group
        self._seeds = np.uint64(first_seed) + np.arange(count, dtype=np.uint64) // np.uint64(group)
        self.begin(0)

    def begin(self, episode: int) -> None:
        start = self._starts.begin(self._first_seed, len(self._seeds) // self._group, episode)
        self.state = map_state(lambda part: torch.tensor(part.repeat(self._group, axis=0)), start)
        self.episode, self.played = episode, 0

    def luck(self) -> Any:
        """That of the next period, which the caller must then play."""
        if self.state.period == self.instance.periods:
            self.state, self.episode = replace(self.state, period=0), self.episode + 1
        self.played += 1
        return self.simulator.luck(self._seeds, np.full(len(self._seeds), self.episode, np.uint64), self.state.period)


class GradientLearner(Learner):
    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int, steps: int) -> None:
        super().__init__(instance, settings, first_seed, steps)
        torch.manual_seed(self.torch_seed)
        self._units: Any = agent_units(instance, **env_arguments(settings))
        self._actor = (GraphActor if settings.get("observation") == "graph" else FlatActor)(self._units, settings)
        self.policy, self._unit = self._actor.module, money_unit(instance)
        self._optimiser = torch.optim.Adam(self.policy.parameters(), maximize=True, fused=True)
        self._weights = dict(self.policy.named_parameters())
        self._counted, self._tail = window_periods(instance)
        self._learns_timing = settings.get("learn_timing", False) and instance.has_order_cycles.any()
        self._group = settings["group"] if self._learns_timing else 1

        fitted, self._held_out = _split_dates(instance)
        self._systems = _Systems(fitted, self.first_seed, settings["environments"], self._group)
        self._best = {name: tensor.detach().clone() for name, tensor in self._weights.items()}
        self._best_gain = torch.tensor(-1e300, dtype=torch.float64)

    def _period(self, systems: _Systems, weights: Weights, explores: bool) -> _Period:
        """Play one period. To explore is to draw the timing, and to round whole units up or down at random."""
        luck, units, actions = systems.luck(), self._units, self._units.actions
        state, noise = systems.state, self._timing_noise if explores else 0.0

        def dithered(amounts: torch.Tensor) -> torch.Tensor:
            return amounts + torch.rand_like(amounts) - 0.5 if explores and self.instance.whole_units else amounts

        action, log_chance = self._actor.act(weights, state, noise)
        decision = actions.decision(state, choice := units.halves(action)[0], RELAXED)
        halfway = systems.simulator.first_half(
            state, Decision(dithered(decision.order_up_to), decision.expected_demand), luck
        )
        asked = None
        if units.allocates:
            asked = dithered(
                actions.request(halfway.state, units.halves(self._actor.act(weights, halfway.state, 0)[0])[1])
            )
        step = systems.simulator.second_half(halfway, luck, asked)
        systems.state = step.state
        gain = (
            step.gain + self._menu_curvature(state, choice, decision)
            if explores and self.instance.levels
            else step.gain
        )
        return _Period(gain / self._unit, log_chance)

    @property
    def _timing_noise(self) -> float:
        return self.settings["timing_noise"] * _FINAL_NOISE ** (1 - self.remaining) if self._learns_timing else 0.0

    def _menu_curvature(self, state: State, choice: torch.Tensor, decision: Decision) -> torch.Tensor:
        """(N,) a term that moves revenue's slope from the menu's price to the one that was asked for.

        Without it, the asked price would settle on the border between two entries, and not nearest to the best one.
        """
        instance, t = self.instance, state.period
        lower, upper = (torch.tensor(limit[t]) for limit in (instance.lower, instance.upper))
        asked = lower + (choice[:, len(instance.components) :] + 1) / 2 * (upper - lower)
        offered: Any = decision.expected_demand.detach()  # type: ignore[attr-defined]
        return ((instance.curve.price(t, asked) - instance.curve.price(t, offered)) * (asked - offered)).sum(dim=1)

    def differentiate(self) -> float:
        """Play a window of each episode. Returns the mean gain in reward units; its gradient is left in the policy."""
        systems, frozen = self._systems, {name: tensor.detach() for name, tensor in self._weights.items()}
        if systems.played >= self.instance.periods:
            systems.begin(systems.episode + 1)
        # The last decisions' orders arrive too late to show their worth. They answer the state, and teach nothing.
        periods = [self._period(systems, self._weights, True) for _ in range(self._counted)]
        periods += [self._period(systems, frozen, True) for _ in range(self._tail)]
        systems.state = map_state(torch.Tensor.detach, systems.state)
        discounts = self.instance.discount ** torch.arange(len(periods))[:, None]
        gains = discounts * torch.stack([period.gain for period in periods])
        objective = gain = gains.sum(dim=0).mean()
        if self._learns_timing:
            log_chances = torch.stack([period.log_chance for period in periods[: self._counted]])  # type: ignore[misc]
            objective = gain + (log_chances * self._advantages(gains.detach())).sum(dim=0).mean()
        self._optimiser.zero_grad()
        objective.backward()
        return gain.item()

    def _advantages(self, gains: torch.Tensor) -> torch.Tensor:
        """(counted, N) what followed each period, less what followed it in the others with the same luck.

        Later gains fade out, or the phase of the order cycles at the window's end would be most of the difference.
        """
        reach = self._tail or window_periods(replace(self.instance, endless=True))[1]
        later = torch.arange(len(gains)) - torch.arange(self._counted)[:, None]
        fading = (later >= 0) * (2 - 2 * later / (reach + 1)).clip(0, 1)
        followed = (fading.double() @ gains).reshape(self._counted, -1, self._group)
        return ((followed - followed.mean(dim=2, keepdim=True)) * self._group / max(self._group - 1, 1)).flatten(1)

    def learn(self, on_progress: Callable[[], None]) -> None:
        batch = self.settings["environments"] * (self._counted + self._tail) * (1 + self._units.allocates)
        while self.steps < self.settings["steps"]:
            on_progress()
            self.differentiate()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.settings["max_grad_norm"])
            self._optimiser.param_groups[0]["lr"] = self.settings["learning_rate"] * self.remaining
            self._optimiser.step()
            checks = math.ceil(_CHECKS * self.remaining)
            self.steps += batch
            if self._held_out and math.ceil(_CHECKS * self.remaining) < checks:
                self._keep_if_best(self._held_out)

    @torch.no_grad()
    def _keep_if_best(self, held_out: Instance) -> None:
        """A network can learn a history's train dates by heart, so the one that does best on other dates is kept."""
        assert held_out.history
        systems = _Systems(held_out, self.run_seed, _CHECK_EPISODES)
        gains = [self._period(systems, self._weights, False).gain.mean() for _ in range(held_out.periods)]
        if (gain := torch.stack(gains[held_out.history.warm_up :]).sum()) > self._best_gain:
            self._best_gain.copy_(gain)
            for name, tensor in self._weights.items():
                self._best[name].copy_(tensor)

    def network(self) -> AnyNetwork:
        return self._actor.network(self._best if self._held_out else self._weights)

    def tensors(self) -> dict[str, torch.Tensor]:
        best = {f"best:{name}": tensor for name, tensor in self._best.items()} | {"best_gain": self._best_gain}
        return dict(self.policy.state_dict()) | (best if self._held_out else {})

    def optimisers(self) -> list[torch.optim.Optimizer]:
        return [self._optimiser]


def _split_dates(instance: Instance) -> tuple[Instance, Instance | None]:
    """The instance to learn on, and on a history the one that plays the last train dates.

    The two overlap only if the train dates are too few for two episodes.
    """
    if not (history := instance.history):
        return instance, None
    dates, counted = history.dates, instance.periods - history.warm_up
    first_held_out = dates.stop - max(counted, round(_HELD_OUT * len(dates)))
    spans = (dates.start, max(first_held_out, dates.start + counted)), (first_held_out, dates.stop)
    fitted, held_out = (replace(instance, history=replace(history, span=span)) for span in spans)
    return fitted, held_out
