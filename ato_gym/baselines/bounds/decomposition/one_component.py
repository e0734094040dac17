"""The problem of one component on its own, whose state is one number. `shares` derives it.

Money here is discounted to period 0, and quantities are in steps of a grid.
"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ato_gym._kernels.compiler import compiled
from ato_gym.baselines.policies.lead_time_demand import use_variance
from ato_gym.baselines.solvers.dp.demand import factors
from ato_gym.model.formulas import economic_order_quantity
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array
from ato_gym.simulation.scenarios import demands, is_enumerable, scenarios

_STEPS = 400  # of the grid above zero
_FINE_COMPONENTS = 100  # More than these get a coarser grid.
_SAMPLES = 4_096
_SWEEPS = 1_000


class Charges(NamedTuple):
    """What a component pays for each unit of its use that goes unmet."""

    rate: Array  # (T,)
    foreseen: float = 1.0  # the share paid on the shortfall that the position allows over a lead time


class Component:
    """Component i, facing the use of a (T, J) expected `demand`.

    holding: the share of the holding cost that is counted.
    replicate: which sample stands for continuous noise.
    """

    def __init__(self, instance: Instance, i: int, demand: Array, holding: float, replicate: int = 0) -> None:
        self.instance, self.i, self.lead = instance, i, int(instance.lead_time[i])
        self.periods = periods = 1 if instance.endless else instance.periods
        worth, cost = instance.discount ** np.arange(periods + 1), instance.procurement_cost[: periods + 1, i]
        self.interest, self.holding = -np.diff(worth * cost), holding * worth[1:] * instance.holding_cost[:periods, i]
        self.fixed = worth[:-1] * (0 if instance.ordering_cost is None else instance.ordering_cost[:periods, i])
        top = self._top()
        steps = _STEPS * min(_FINE_COMPONENTS / len(instance.bom), 1) ** 0.5  # The work grows with its square.
        self.step = math.ceil(top / steps) if instance.whole_units else top / steps
        self.rounds = not instance.whole_units or self.step > 1
        self.exact = not self.rounds or (not instance.whole_units and is_enumerable(instance))
        reach = math.ceil(top / self.step)
        self.levels = np.arange(0 if instance.lost_sales else -reach, reach + 1)
        self.use, remainders = zip(*(self._use(t, demand[t], replicate) for t in range(periods)), strict=True)
        # The holding cost that a unit of use, if not counted in `use`, could save.
        self.saving = np.array([self.holding[self._window(t)].sum() for t in range(periods)])
        self.allowance = self.saving @ remainders  # the most that rounding to the grid can add to the cost
        self.allowance += self.rounds * self.step * (self.holding + np.maximum(self.interest, 0)).sum()
        # What each position leaves over and short, on average, in the period in which its last order arrives.
        ordering = range(1 if instance.endless else periods - self.lead)
        ahead = [self._left_and_short(self.levels, self._window(t)) for t in ordering]
        self.left, self.short = np.reshape(ahead, (len(ahead), 2, len(self.levels))).swapaxes(0, 1)
        # What the start leaves over and short in the periods before the first order can arrive.
        owed = instance.bom[i] @ instance.initial_backlog
        stock = instance.initial_inventory[i] - owed + np.cumsum(np.r_[0, instance.initial_pipeline[:, i]])
        early = range(0 if instance.endless else min(self.lead, periods))
        opening = [self._left_and_short(stock[t + 1] / self.step, list(range(t + 1))) for t in early]
        self.left_at_first, self.short_at_first = np.reshape(opening, (-1, 2)).T
        self.start = int(np.clip(math.ceil(stock[-1] / self.step), -reach, reach) - self.levels[0])
        self._latest = np.zeros(len(self.levels))  # relative values, from which the next endless solve starts

    def least_cost(self, charges: Charges) -> float:
        """No policy pays less for this component, in all or per period."""
        instance, rate, refusal = self.instance, charges.rate, np.full(self.periods, np.inf)
        early = len(self.left_at_first)
        if instance.lost_sales:
            least = np.array([rate[max(t - self.lead, 0) : t + 1].min() for t in range(self.periods)])
            rate, refusal = charges.foreseen * least / (self.lead + 1), (1 - charges.foreseen) * rate * self.step
        total = self.holding[:early] @ self.left_at_first + rate[:early] @ self.short_at_first - self.allowance
        total -= refusal.sum() if instance.lost_sales and self.rounds else 0
        costs = self.interest[:, None] * np.maximum(self.levels, 0) * self.step
        costs[: len(self.left)] += self.holding[early:, None] * self.left
        costs[: len(self.left), :-1] += rate[early:, None] * self.short[:, :-1]  # The top stands for all above it.
        capacity = np.minimum(np.ceil(instance.capacity[:, self.i] / self.step), len(self.levels)).astype(int)
        disposal, value = self.rounds or bool((instance.upper > instance.lower).any()), self._latest

        def earlier(t: int, value: Array) -> Array:
            value = np.minimum.accumulate(value) if disposal else value
            return _earlier(value, costs[t], self.use[t], refusal[t], self.fixed[t], capacity[t])

        if not instance.endless:
            return total + reduce(lambda value, t: earlier(t, value), range(self.periods)[::-1], value)[self.start]
        for _ in range(_SWEEPS):  # The least rise is a lower bound after any number of sweeps.
            rise = earlier(0, value) - value
            value += 0.8 * (rise - rise.min())
            if np.ptp(rise) <= 1e-4 * abs(rise.min()):
                break
        return total + rise.min()

    def _top(self) -> float:
        """A position that a good policy keeps below. If it does not, the bound only loosens."""
        instance, i = self.instance, self.i
        use, variance = (instance.upper @ instance.bom.T), use_variance(instance, slice(None), instance.upper)
        high = instance.over_lead_time(use) + 6 * np.sqrt(instance.over_lead_time(variance))
        total = use[:, i].sum() + 8 * math.sqrt(variance[:, i].sum())
        batch = float(economic_order_quantity(self.fixed.max(), use[:, i].max(), instance.holding_cost[:, i].min()))
        top = instance.initial_state().position[i] + high[:, i].max() + min(1.5 * batch, total)
        late = 0 if instance.endless else self.lead
        if (self.interest + np.r_[self.holding, np.zeros(late)][late:] < 0).any():
            # Stock gains in some period, so the top must be beyond all that can be used or bought at a profit.
            top += total + np.nan_to_num(instance.capacity[:, i], posinf=0).sum()
        return float(top + instance.bom[i].max()) or 1.0

    def _use(self, period: int, mean: Array, replicate: int) -> tuple[AnyArray, float]:
        """The chances of each use, rounded down to the grid, and the mean that is rounded off."""
        instance, parts = self.instance, self.instance.bom[self.i]
        if self.rounds:
            drawn, chances = _drawn(instance, period, mean.tobytes(), replicate)
            use = drawn[:, parts > 0] @ parts[parts > 0] / self.step
            return np.bincount(use.astype(int), chances), chances @ (use % 1) * self.step
        assert instance.counts
        chances = np.zeros(len(self.levels) + 1)
        for factor, chance in zip(*factors(instance, period), strict=True):
            joint = np.ones(1)
            for j in np.flatnonzero(parts).tolist():
                own = np.zeros(len(chances))
                own[:: int(parts[j])] = instance.counts.of(j).pmf(factor * mean[j], len(own[:: int(parts[j])]))
                joint = np.convolve(joint, own)[: len(chances)]
            chances[: len(joint)] += chance * joint
        chances = chances[: 1 + (1 - chances.cumsum() > 1e-13).sum()]
        chances[-1] += 1 - chances.sum()
        return chances, max(parts @ mean - chances @ np.arange(len(chances)), 0)

    def _window(self, period: int) -> list[int]:
        """The periods from an order to its arrival."""
        endless, end = self.instance.endless, period + self.lead + 1
        return [0] * (self.lead + 1) if endless else list(range(period, min(end, self.periods)))

    def _left_and_short(self, levels: AnyArray, periods: list[int]) -> tuple[Array, Array]:
        """The mean amounts by which `levels` exceed the use of these periods, and fall short of it."""
        chances = reduce(np.convolve, [self.use[t] for t in periods])
        excess = np.subtract.outer(levels, np.arange(len(chances))) * self.step
        return np.maximum(excess, 0) @ chances, np.maximum(-excess, 0) @ chances


@lru_cache(maxsize=64)
def _drawn(instance: Instance, period: int, mean: bytes, replicate: int) -> tuple[Array, Array]:
    """(K, J) demands and their chances, which all components share."""
    shocks, chances = scenarios(instance, period, _SAMPLES, replicate)
    return np.asfortranarray(demands(instance, shocks, np.frombuffer(mean))), chances


@compiled
def _earlier(later: Array, cost: Array, use: Array, refusal: float, fixed: float, capacity: int) -> Array:
    """The least cost from each position a period earlier. Any of the use may be turned away, at `refusal` a step."""
    size = len(later)
    ordered, value = cost.copy(), np.empty(size)
    for level in range(size):
        price, least = (0.0 if level == size - 1 else refusal), later[level]
        for used in range(len(use)):
            if used and used <= level:
                least = min(least + price, later[level - used])
            elif used and price < np.inf:
                least += price
            ordered[level] += use[used] * least
    best = np.inf
    for level in range(size - 1, -1, -1):
        best = min(best, ordered[level]) if capacity >= size else ordered[level : level + capacity + 1].min()
        value[level] = min(ordered[level], fixed + best)
    return value
