"""Trying policies out on the same luck, which no benchmark uses, and on a history's train dates.

A search's candidates are played side by side.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ato_gym._kernels.sampling import derive_seed
from ato_gym._kernels.simulator import Simulator
from ato_gym.instances.loading import with_split
from ato_gym.model.formulas import overage_costs
from ato_gym.model.instance import Instance
from ato_gym.model.size import affordable, episode_seconds
from ato_gym.model.types import AnyArray, Array, Decision, Luck, Policy, State, Transition
from ato_gym.simulation.episodes import Episodes
from ato_gym.simulation.evaluator import is_told
from ato_gym.simulation.window import window_of

_FEWEST_EPISODES = 4
_ENDLESS_PERIODS = 260  # Many short episodes are quicker than a few long ones. Long cycles and outages lengthen them.
_TRIAL_PERIODS = 20_000


@dataclass(frozen=True, eq=False)
class RepeatedEpisodes(Episodes):
    """Each episode several times in a row: system n is copy n mod `copies` of episode n // `copies`."""

    copies: int = 1

    def first_state(self) -> State:
        state = super().first_state()
        if self.start:  # It carries on from a state of these same systems.
            return state
        return replace(state, **{name: self._repeated(part) for name, part in vars(state).items()})

    def luck(self, period: int) -> Luck:
        return Luck(*map(self._repeated, super().luck(period)))

    def _repeated(self, part: Any) -> Any:
        return np.repeat(part, self.copies, axis=0) if isinstance(part, np.ndarray) else part


def trial_gains(instance: Instance, policy: Policy, candidates: int, periods: float, replicate: int = 0) -> Array:
    """(candidates, episodes) profits, up to a constant, of about so many `periods` for each candidate.

    policy: decides for system n as candidate n mod `candidates` does.
    replicate: each has luck of its own.
    """
    gains = sum(
        weight * step.gain for weight, step in _weighted_steps(instance, policy, candidates, periods, replicate)
    )
    return np.reshape(gains, (-1, candidates)).T


def _weighted_steps(
    instance: Instance, policy: Policy, candidates: int, periods: float, replicate: int
) -> Iterator[tuple[float, Transition]]:
    window = window_of(instance, periods=min(instance.periods, _ENDLESS_PERIODS))
    count = max(int(periods / window.periods), _FEWEST_EPISODES)
    simulator, seed = Simulator(with_split(instance, "train")), derive_seed("solve", replicate)
    episodes = RepeatedEpisodes(simulator, seed, count, warm_up=window.warm_up, told=is_told(policy), copies=candidates)
    return zip(window.weights, episodes.run(policy, window.periods), strict=True)


def trial_periods(instance: Instance, policy: Policy) -> int:
    """For a choice between `policy` and a simple rule."""
    quick = affordable(period_seconds(instance), most=_TRIAL_PERIODS, share=0.01)
    return affordable(episode_seconds(instance, policy) / instance.periods, most=quick, share=0.1)


def period_seconds(instance: Instance) -> float:
    """What one period of one candidate takes, for the budget."""
    return episode_seconds(instance) / instance.periods


def worth_stocking(instance: Instance, policy: Policy) -> AnyArray:
    """(I,) False for the parts of each separate system in which `policy` costs more than losing all sales would.

    Fixed costs, batches and outages can make it so, and the newsvendor's formula does not see them.
    """
    if not instance.lost_sales:
        return np.ones(len(instance.bom), bool)
    saved = _costs_by_part(instance, _WithoutOrders(policy)) - _costs_by_part(instance, policy)
    system = connected_components(instance.bom @ instance.bom.T > 0)[1]
    return np.bincount(system, saved)[system] >= 0


@dataclass(frozen=True)
class _WithoutOrders:
    policy: Policy

    def decide(self, state: State) -> Decision:
        return replace(self.policy.decide(state), order_up_to=state.position)


def _costs_by_part(instance: Instance, policy: Policy) -> Array:
    """(I,) of holding and ordering each part, less an equal share of what its products' sales gained."""
    uses, overage = instance.bom > 0, overage_costs(instance)
    costs, shares = np.zeros(len(uses)), uses / np.maximum(uses.sum(axis=0), 1)
    for weight, step in _weighted_steps(instance, policy, 1, trial_periods(instance, policy), 0):
        t = step.state.period - 1
        margin = instance.allocation_weights(t, step.price) - instance.holding_cost[t] @ instance.bom
        cost = overage[t] * step.state.inventory - instance.discount * (margin * step.assembled) @ shares.T
        if instance.ordering_cost is not None:
            cost += instance.ordering_cost[t] * (step.order > 0)
        costs += weight * cost.mean(axis=0)
    return costs
