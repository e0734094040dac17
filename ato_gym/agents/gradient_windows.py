"""Windows of one instance's episodes, played on tensors, and the objective whose gradient `hdpo` follows.

The timing of orders has no slope, so the length of an order cycle gets one in another way. A cycle that is longer by a
share e is like one of the same length in which the position falls faster by e, and an order costs less by e.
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
from ato_gym.model.dynamics import Halfway, fixed_costs
from ato_gym.model.instance import Instance
from ato_gym.model.supply import receive
from ato_gym.model.types import PARTS, Decision, Luck, State
from ato_gym.simulation.window import default_warm_up

_STOCK_COSTS = [PARTS.index("holding"), PARTS.index("shortage")]


class Result(NamedTuple):
    """Of some periods: means over the episodes, in reward units."""

    gain: torch.Tensor
    cost: float  # of holding, shortages and placing orders


class Windows:
    """A batch of running episodes. Past an episode's end they go on with new luck.

    steps: how many one window takes, in all episodes.
    """

    def __init__(self, instance: Instance, settings: dict[str, Any], first_seed: int) -> None:
        self.instance, self._first_seed = instance, first_seed
        self._units: Any = agent_units(instance, **env_arguments(settings))
        actor: Any = GraphActor if settings.get("observation") == "graph" else FlatActor
        self.actor: GraphActor | FlatActor = actor(self._units, settings)
        self._simulator, self._starts, self._unit = TorchSimulator(instance), Simulator(instance), money_unit(instance)
        self._counted, self._tail = window_periods(instance)
        self._seeds = np.uint64(first_seed) + np.arange(settings["environments"], dtype=np.uint64)
        self.steps = len(self._seeds) * (self._counted + self._tail) * (1 + self._units.allocates)
        self.begin(0)

    def begin(self, episode: int) -> None:
        self._state = map_state(torch.tensor, self._starts.begin(self._first_seed, len(self._seeds), episode))
        self._used = torch.zeros(len(self.instance.bom))  # by how much each position fell in the last period
        self._episode, self._played = episode, 0

    def play(self, weights: Weights) -> Result:
        """The next window."""
        if self._played >= self.instance.periods:
            self.begin(self._episode + 1)
        # The last decisions' orders arrive too late to show their worth. They answer the state, and teach nothing.
        frozen = {name: tensor.detach() for name, tensor in weights.items()}
        periods = [self._period(weights, explores=True) for _ in range(self._counted)]
        periods += [self._period(frozen, explores=True) for _ in range(self._tail)]
        self._state = map_state(torch.Tensor.detach, self._state)
        return self._total(periods)

    @torch.no_grad()
    def trial(self, weights: Weights) -> torch.Tensor:
        """The gain of the first episodes after their warm-up, with no exploration."""
        self.begin(0)
        periods = [self._period(weights, explores=False) for _ in range(self.instance.periods)]
        return self._total(periods[min(default_warm_up(self.instance), len(periods) - 1) :]).gain

    def _total(self, periods: list[Result]) -> Result:
        discounts = self.instance.discount ** torch.arange(len(periods), dtype=torch.float64)
        return Result(discounts @ torch.stack([one.gain for one in periods]), sum(one.cost for one in periods))

    def _next_luck(self) -> Luck:
        if self._state.period == self.instance.periods:
            self._state, self._episode = replace(self._state, period=0), self._episode + 1
        self._played += 1
        episodes = np.full(len(self._seeds), self._episode, np.uint64)
        return self._simulator.luck(self._seeds, episodes, self._state.period)

    def _period(self, weights: Weights, explores: bool) -> Result:
        """To explore is to round whole units up or down at random."""
        luck, units = self._next_luck(), self._units
        state = self._state

        def dithered(amounts: Any) -> Any:
            return amounts + torch.rand_like(amounts) - 0.5 if explores and self.instance.whole_units else amounts

        action, stretch = self.actor.act(weights, state)
        choice = units.halves(action)[0]
        decision = units.actions.decision(state, choice, RELAXED)
        levels = dithered(decision.order_up_to)
        halfway = self._simulator.first_half(state, Decision(levels, decision.expected_demand), luck)
        if stretch is not None and self.instance.ordering_cost is not None:
            halfway = self._stretched(state, halfway, stretch, luck)
        asked = None
        if units.allocates:
            request = units.halves(self.actor.act(weights, halfway.state)[0])[1]
            asked = dithered(units.actions.request(halfway.state, request))
        step = self._simulator.second_half(halfway, luck, asked)
        self._state = step.state
        if self.instance.ordering_cost is not None:
            sold: Any = step.assembled if self.instance.lost_sales else step.demand
            self._used = sold.detach() @ torch.tensor(self.instance.bom.T)
        gain: Any = step.gain
        if explores and self.instance.levels:
            gain = gain + self._menu_curvature(state, choice, decision)
        if self.instance.priced and self.instance.random_counts:
            gain = gain + self._cost_of_luck(state, decision, step.demand)
        costs: Any = fixed_costs(self.instance, state.period, step.order) - step.parts[:, _STOCK_COSTS].sum(1)
        return Result(gain.mean() / self._unit, costs.mean().item() / self._unit)

    def _stretched(self, before: State, halfway: Halfway, stretch: torch.Tensor, luck: Luck) -> Halfway:
        """`halfway` to the last digit, with slopes in `stretch`: (N, I) shares, all 0, by which cycles are longer."""
        instance, t = self.instance, before.period
        assert instance.ordering_cost is not None
        placed: Any = halfway.state.order
        fall = stretch * self._used * (placed == 0)
        saving = (stretch * (placed > 0)) @ torch.tensor(instance.ordering_cost[t])
        refund = fall @ torch.tensor(instance.procurement_cost[t])
        stock, pipeline = receive(instance, before, placed - fall, luck.delivery)
        return Halfway(replace(halfway.state, inventory=stock, pipeline=pipeline), halfway.gain + saving + refund)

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
