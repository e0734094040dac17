"""Windows of one instance's episodes, played on tensors, and the objective whose gradient `hdpo` follows.

Where orders have a fixed cost, their timing has no slope, so it is drawn at random and learned from its log-probability
(Alvo et al., arXiv:2605.14297).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from ato_gym._kernels.simulator import Simulator
from ato_gym.agents.config import env_arguments
from ato_gym.agents.gradient_actors import FlatActor, GraphActor, Weights
from ato_gym.agents.scales import window_periods
from ato_gym.envs.item_units import agent_units
from ato_gym.envs.reward_unit import money_unit
from ato_gym.envs.torch.simulator import RELAXED, TorchSimulator, map_state
from ato_gym.model.instance import Instance
from ato_gym.model.types import Decision, Luck, State

_FINAL_NOISE = 0.3  # of the first noise on reorder points


class _Period(NamedTuple):
    gain: torch.Tensor  # (N,) in reward units
    log_chance: torch.Tensor | None  # (N,) of the timing of its orders


class Windows:
    """A batch of running episodes, in groups with the same luck. Past an episode's end they go on with new luck.

    steps: how many one window takes, in all episodes.
    """

    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int) -> None:
        self.instance, self._settings, self._first_seed = instance, settings, first_seed
        self._units: Any = agent_units(instance, **env_arguments(settings))
        actor: Any = GraphActor if settings.get("observation") == "graph" else FlatActor
        self.actor: GraphActor | FlatActor = actor(self._units, settings)
        self._simulator, self._starts, self._unit = TorchSimulator(instance), Simulator(instance), money_unit(instance)
        self._counted, self._tail = window_periods(instance)
        self._learns_timing = settings.get("learn_timing", False) and instance.has_order_cycles.any()
        self._group = settings["group"] if self._learns_timing else 1
        groups = np.arange(settings["environments"], dtype=np.uint64) // np.uint64(self._group)
        self._seeds = np.uint64(first_seed) + groups
        self.steps = len(groups) * (self._counted + self._tail) * (1 + self._units.allocates)
        self.begin(0)

    def begin(self, episode: int) -> None:
        start = self._starts.begin(self._first_seed, len(self._seeds) // self._group, episode)
        self._state = map_state(lambda part: torch.tensor(part.repeat(self._group, axis=0)), start)
        self._episode, self._played = episode, 0

    def play(self, weights: Weights, remaining: float) -> torch.Tensor:
        """The next window's objective, whose gradient estimates that of its mean gain.

        remaining: the share of the run that is to come, with which the timing's noise falls.
        """
        if self._played >= self.instance.periods:
            self.begin(self._episode + 1)
        noise = self._settings["timing_noise"] * _FINAL_NOISE ** (1 - remaining) if self._learns_timing else 0.0
        # The last decisions' orders arrive too late to show their worth. They answer the state, and teach nothing.
        frozen = {name: tensor.detach() for name, tensor in weights.items()}
        periods = [self._period(weights, True, noise) for _ in range(self._counted)]
        periods += [self._period(frozen, True, noise) for _ in range(self._tail)]
        self._state = map_state(torch.Tensor.detach, self._state)

        discounts = self.instance.discount ** torch.arange(len(periods))[:, None]
        gains = discounts * torch.stack([period.gain for period in periods])
        objective = gains.sum(dim=0).mean()
        if self._learns_timing:
            log_chances = torch.stack([period.log_chance for period in periods[: self._counted]])  # type: ignore[misc]
            objective = objective + (log_chances * self._advantages(gains.detach())).sum(dim=0).mean()
        return objective

    @torch.no_grad()
    def trial(self, weights: Weights) -> torch.Tensor:
        """The mean gain of the first episodes after their warm-up, with no exploration."""
        instance = self.instance
        warm_up = instance.history.warm_up if instance.history else instance.periods // 5 * instance.endless
        self.begin(0)
        gains = [instance.discount**t * self._period(weights, False, 0.0).gain.mean() for t in range(instance.periods)]
        return torch.stack(gains[warm_up:]).sum()

    def _next_luck(self) -> Luck:
        if self._state.period == self.instance.periods:
            self._state, self._episode = replace(self._state, period=0), self._episode + 1
        self._played += 1
        episodes = np.full(len(self._seeds), self._episode, np.uint64)
        return self._simulator.luck(self._seeds, episodes, self._state.period)

    def _period(self, weights: Weights, explores: bool, noise: float) -> _Period:
        """To explore is to round whole units up or down at random. noise: on the reorder points."""
        luck, units = self._next_luck(), self._units
        state = self._state

        def dithered(amounts: Any) -> Any:
            return amounts + torch.rand_like(amounts) - 0.5 if explores and self.instance.whole_units else amounts

        action, log_chance = self.actor.act(weights, state, noise)
        choice = units.halves(action)[0]
        decision = units.actions.decision(state, choice, RELAXED)
        levels = dithered(decision.order_up_to)
        halfway = self._simulator.first_half(state, Decision(levels, decision.expected_demand), luck)
        asked = None
        if units.allocates:
            request = units.halves(self.actor.act(weights, halfway.state, 0.0)[0])[1]
            asked = dithered(units.actions.request(halfway.state, request))
        step = self._simulator.second_half(halfway, luck, asked)
        self._state = step.state
        gain: Any = step.gain
        if explores and self.instance.levels:
            gain = gain + self._menu_curvature(state, choice, decision)
        if self.instance.priced and self.instance.random_counts:
            gain = gain + self._cost_of_luck(state, decision, step.demand)
        return _Period(gain / self._unit, log_chance)

    def _cost_of_luck(self, state: State, decision: Decision, demand: Any) -> torch.Tensor:
        """(N,) what the demand beyond its mean costs to make. Its mean is 0, and it is most of the noise in a price."""
        instance, t = self.instance, state.period
        mean = instance.true_demand(t, decision.expected_demand, state.market)
        surprise = demand - (state.factor * mean if instance.moves else mean)
        return instance.discount * surprise @ torch.tensor(instance.parts_cost[t + 1] + instance.assembly_cost[t])

    def _menu_curvature(self, state: State, choice: torch.Tensor, decision: Decision) -> torch.Tensor:
        """(N,) a term that moves revenue's slope from the menu's price to the one that was asked for.

        Without it, the asked price would settle on the border between two entries, and not nearest to the best one.
        """
        instance, t = self.instance, state.period
        lower, upper = (torch.tensor(limit[t]) for limit in (instance.lower, instance.upper))
        asked = lower + (choice[:, len(instance.components) :] + 1) / 2 * (upper - lower)
        offered: Any = decision.expected_demand.detach()  # type: ignore[attr-defined]
        return ((instance.curve.price(t, asked) - instance.curve.price(t, offered)) * (asked - offered)).sum(dim=1)

    def _advantages(self, gains: torch.Tensor) -> torch.Tensor:
        """(counted, N) what followed each period, less what followed it in the others with the same luck.

        Later gains fade out, or the phase of the order cycles at the window's end would be most of the difference.
        """
        reach = self._tail or window_periods(replace(self.instance, endless=True))[1]
        later = torch.arange(len(gains)) - torch.arange(self._counted)[:, None]
        fading = (later >= 0) * (2 - 2 * later / (reach + 1)).clip(0, 1)
        followed = (fading.double() @ gains).reshape(self._counted, -1, self._group)
        return ((followed - followed.mean(dim=2, keepdim=True)) * self._group / max(self._group - 1, 1)).flatten(1)
