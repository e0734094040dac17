"""A batch of episodes whose luck is fixed, and playing a policy through it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ato_gym._kernels.simulator import Simulator
from ato_gym.model.types import Array, Luck, Policy, State, Transition

_NEXT_LAP = 1 << 32  # from an episode's seed to that of the one that carries it on


@dataclass(frozen=True, eq=False)
class Episodes:
    """Episode n has the noise of an environment seeded with `first_seed + n`, or else the noise in `path`.

    markets: (count, 2, J) factors, for an instance with [vary].
    hidden: whether a policy is kept from seeing them.
    path: (H, 1 + J) shocks of the first H periods, after which the episodes stop.
    start: where they begin, if not at the instance's initial state.
    factors: (H, J) on demand that moves, in the periods of `path`.
    warm_up: on a history, the periods that they play before their first counted date; by default its own.
    told: whether a policy sees each period's factors on demand that moves.
    """

    simulator: Simulator
    first_seed: int
    count: int
    markets: Array | None = None
    hidden: bool = False
    path: Array | None = None
    start: State | None = None
    factors: Array | None = None
    warm_up: int | None = None
    told: bool = False

    @property
    def periods(self) -> int:
        return self.simulator.instance.periods if self.path is None else len(self.path)

    def shocks(self, period: int) -> Array:
        """Those of any period that `run` plays."""
        if self.path is None:
            lap, period = divmod(period, self.periods)
            return self.simulator.shocks(self.first_seed + lap * _NEXT_LAP, self.count, period)
        return self.path[[period] * self.count]

    def luck(self, period: int) -> Luck:
        luck = self.simulator.luck(self.first_seed, self.count, period)
        return luck if self.path is None else luck._replace(shocks=self.shocks(period))

    @cached_property
    def _drawn_start(self) -> State:
        return self.simulator.begin(self.first_seed, self.count, 0, self.warm_up, self.markets)

    def first_state(self) -> State:
        state = self.start or self._drawn_start
        return state if self.markets is None else replace(state, market=self.markets)

    def reset_arguments(self, n: int) -> dict[str, Any]:
        """What makes an environment's `reset` begin episode n."""
        options = {name: part[n] for name, part in vars(self.first_state()).items() if isinstance(part, np.ndarray)}
        if self.path is not None:
            rows = np.minimum(np.arange(self.simulator.instance.periods), self.periods - 1)
            options["shocks"] = self.path[rows]
            options["shocks"][:, 0] += 1  # The option takes eps itself.
            if self.factors is not None:
                options["factors"] = self.factors[rows]
        return {"seed": self.first_seed + n, "options": options}

    def transitions(self, policy: Policy) -> Iterator[Transition]:
        """Each period in turn. The policy sees a copy of the state, and never a shock."""
        if isinstance(policy, RolloutPolicy):
            yield from policy.transitions(self)
            return
        state, chooser = self.first_state(), getattr(policy, "allocate", None)

        def allocate(halfway: State, demand: Array) -> Array:
            return chooser(self._seen(halfway), demand)  # type: ignore[misc]

        for t in range(self.periods):
            if self.factors is not None:
                state = replace(state, factor=self.factors[[t] * self.count])
            decision = policy.decide(deepcopy(self._seen(state)))
            step = self.simulator.step(state, decision, self.luck(t), allocate if allocates(policy) else None)
            yield step
            state = step.state

    def _seen(self, state: State) -> State:
        seen = state.hidden() if self.hidden else state.visible()
        return replace(seen, factor=state.factor) if self.told else seen

    def run(self, policy: Policy, periods: int) -> Iterator[Transition]:
        """So many periods in turn. Past an episode's last, the next goes on from its state, with other noise."""
        lap = self
        for played in range(0, periods, self.periods):
            for step in islice(lap.transitions(policy), periods - played):
                yield step
            lap = replace(lap, first_seed=lap.first_seed + _NEXT_LAP, start=replace(step.state, period=0))


class RolloutPolicy(ABC):
    """A player that cannot decide from a state alone, and so goes through the episodes in its own way."""

    @abstractmethod
    def transitions(self, episodes: Episodes) -> Iterator[Transition]: ...


def allocates(policy: object) -> bool:
    """Whether it chooses the allocation, in place of the environment's rule."""
    return callable(getattr(policy, "allocate", None))
