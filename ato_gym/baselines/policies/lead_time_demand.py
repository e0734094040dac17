"""The use of each component that its position must cover: that of an order's lead time and its period of arrival."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from ato_gym.model.formulas import RARE
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array

_EACH_WAIT = 64  # periods


def use_variance(instance: Instance, period: int | slice, demand: Array) -> Array:
    """(..., I) rough variance of one period's use of each component, for (..., J) mean demands."""
    own = instance.counts.variance(demand) if instance.counts else instance.additive.spread[period] ** 2
    return own @ instance.bom.T**2 + (instance.multiplicative.spread[period] * demand @ instance.bom.T) ** 2


def usual_lead_time(instance: Instance) -> AnyArray:
    """(I,) whole periods nearest to the mean lead time."""
    return np.floor(instance.mean_lead_time + 0.5).astype(int)


def at_arrival(instance: Instance, values: Array) -> Array:
    """The entries of (T, I) `values` for the period in which each order arrives, or else for the last one."""
    arrival = np.minimum(np.arange(instance.periods)[:, None] + usual_lead_time(instance), instance.periods - 1)
    return np.take_along_axis(values, arrival, axis=0)


@lru_cache(maxsize=16)
def use_unit(instance: Instance) -> Array:
    """(I,) in whole units, the largest number that divides every use of a component, such as 2 for wheels."""
    return np.maximum(np.gcd.reduce(instance.bom.astype(int), axis=1), 1).astype(float)


def usable(instance: Instance, amounts: Array, up: bool = False) -> Array:
    """(..., I) `amounts`; in whole units at the nearest multiple of `use_unit`, or the next one `up`."""
    if not instance.whole_units:
        return amounts
    unit = use_unit(instance)
    return unit * (np.ceil(amounts / unit - 1e-9) if up else np.floor(amounts / unit + 0.5))


def orderable(instance: Instance, period: int, order: Array) -> Array:
    """(..., I) orders at the next size that minimums and batches allow, within the capacity; none if too late."""
    if instance.smallest_order.any():
        raised = np.maximum(order, instance.smallest_order)
        if instance.batch is not None:
            batch = np.where(instance.batch > 0, instance.batch, 1)
            raised = np.where(instance.batch > 0, batch * np.ceil(raised / batch - 1e-9), raised)
        order = np.where(order > 1e-9 * instance.smallest_order, raised, 0)
    if not instance.endless:
        order = np.where(period + usual_lead_time(instance) < instance.periods, order, 0)
    return np.minimum(order, instance.largest_order[period])


def is_supply_uncertain(instance: Instance) -> bool:
    return instance.lead_time_chances is not None or instance.failure is not None


@lru_cache(maxsize=16)
def periods_covered(instance: Instance) -> tuple[AnyArray, Array]:
    """(n, I) numbers of periods whose use has not been replaced at an assembly, and their chances.

    They are the period itself, one for each open order, and those for which the supplier had then been down.
    """
    if not is_supply_uncertain(instance):
        return instance.lead_time[None] + 1, np.ones((1, len(instance.bom)))
    up, lead = instance.availability, instance.lead_time_distribution
    recovery = np.ones(len(up)) if instance.recovery is None else np.where(up < 1, instance.recovery, 1)
    down = np.arange(min(-np.log(RARE / 10) / recovery.min(), 1e5) * (up < 1).any() + len(lead))[:, None]
    chances = outage = np.where(down > 0, (1 - up) * recovery * (1 - recovery) ** np.maximum(down - 1, 0), up)
    for is_open in 1 - lead.cumsum(axis=0)[:-1]:  # Orders of every period cross, which evens out their lead times.
        chances = chances + is_open * (np.roll(chances, 1, axis=0) * (down > 0) - chances)
    if instance.ordering_cost is not None:  # Orders that are a cycle apart seldom do.
        apart = sum(chance * np.roll(outage, k, axis=0) * (down >= k) for k, chance in enumerate(lead))
        chances = np.where(instance.ordering_cost.any(axis=0), apart, chances)
    # Long waits are grouped, in steps of a tenth.
    firsts = np.unique(np.r_[:_EACH_WAIT, _EACH_WAIT * 1.1 ** np.arange(100)].astype(int))
    firsts = firsts[firsts < len(down)]
    lengths, chances = (firsts + np.r_[firsts[1:], len(down)] + 1) // 2, np.add.reduceat(np.maximum(chances, 0), firsts)
    return lengths[:, None] + 0 * instance.lead_time, chances / chances.sum(axis=0)


def summed(instance: Instance, values: Array, lengths: AnyArray) -> Array:
    """(T, n, I) sums of (T, I) `values` over (n, I) `lengths` from each period on, up to the last."""
    if instance.endless:
        return values[:, None] * lengths
    totals = np.concatenate([0 * values[:1], values.cumsum(axis=0)])[:, None]
    ends = np.minimum(np.arange(len(values))[:, None, None] + lengths, len(values))
    return np.take_along_axis(totals, ends, axis=0) - totals[:-1]


def covered(instance: Instance, values: Array) -> Array:
    """(T, I) mean sums of (T, I) `values` over the periods that a position must cover."""
    lengths, chances = periods_covered(instance)
    return (chances * summed(instance, values, lengths)).sum(axis=1)


class LeadTimeDemand:
    """Its distribution at (T, J) mean demands. Results are (T, I), or (1, I) for an endless instance.

    Over a given number of periods it is normal or, in whole units, negative binomial, with the true mean and variance.
    """

    def __init__(self, instance: Instance, demand: Array) -> None:
        rows, self._whole = slice(1 if instance.endless else None), instance.whole_units
        self._unit = use_unit(instance) if self._whole else np.ones(len(instance.bom))
        use, variance = demand[rows] @ instance.bom.T, use_variance(instance, rows, demand[rows])
        lengths, self._chances = periods_covered(instance)
        self._all, self._earlier = (
            (summed(instance, use, n) / self._unit, np.maximum(summed(instance, variance, n), 0) / self._unit**2)
            for n in (lengths, lengths - 1)
        )
        self._counted = np.ones(lengths.shape)  # the share of the periods short in which one more unit saves a sale
        if instance.lost_sales and instance.recovery is not None:
            self._counted = np.where(lengths > instance.lead_time + 1, instance.recovery, 1.0)
        most = instance.most_demand[rows] @ instance.bom.T  # A count has no limit, and clipped noise has.
        self._most = np.inf if self._whole else summed(instance, most, lengths[-1:])[:, 0]
        means, variances = self._all
        self.mean = self._unit * self._mixed(means)
        self.spread = self._unit * np.sqrt(self._mixed(variances + (means - self._mixed(means)[:, None]) ** 2))

    def newsvendor_level(self, chance: Array | float) -> Array:
        """The least level that is short with at most this `stockout_chance`, which may have a row for each period.

        Where sales are lost, one more unit saves one sale in a whole outage, so an outage's shortages count once.
        """
        chance = np.atleast_2d(chance)[: len(self.mean)]

        def suffices(level: Array) -> AnyArray:
            short = self._above(level, *self._all)
            return (1 - chance) * self._mixed(short * self._counted) <= chance * np.maximum(1 - self._mixed(short), 0)

        return np.minimum(self._least(suffices), self._most)

    def filling(self, share: Array) -> Array:
        """The least level that serves this share of the use in the period in which it comes."""
        allowed = (1 - share) * self._mixed(self._all[0] - self._earlier[0])
        return self._least(lambda y: self._mixed(self._loss(y, *self._all) - self._loss(y, *self._earlier)) <= allowed)

    def _mixed(self, values: Array) -> Array:
        return (self._chances * values).sum(axis=1)

    def _least(self, suffices: Callable[[Array], AnyArray]) -> Array:
        means, variances = self._all
        tail = 20 * variances / np.maximum(means, 1e-12) if self._whole else 0
        low, high = 0 * self.mean - 0.5 * self._whole, (means + 8 * np.sqrt(variances) + tail).max(axis=1)
        for _ in range(int(np.log2(high.max() + 1)) + 3 if self._whole else 45):
            middle = (low + high) / 2
            enough = suffices((np.floor(middle) if self._whole else middle)[:, None]) & (middle >= 0)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return self._unit * (np.floor(high) if self._whole else high)

    def _above(self, level: Array, mean: Array, variance: Array, biased: bool = False) -> Array:
        """The chance of more than `level`. A count that is `biased` is one less than a draw weighted by its size."""
        if not self._whole:
            return special.ndtr((mean - level) / np.sqrt(variance + 1e-200))
        excess = np.maximum(variance / np.maximum(mean, 1e-12) - 1, 1e-7)
        size = np.maximum(mean, 1e-12) / excess + biased
        return np.where(level < 0, 1, special.betainc(np.maximum(level, 0) + 1, size, excess / (1 + excess)))

    def _loss(self, level: Array, mean: Array, variance: Array) -> Array:
        """The mean amount by which `level` falls short."""
        above = self._above(level, mean, variance)
        if self._whole:
            return mean * self._above(level - 1, mean, variance, biased=True) - level * above
        density = np.exp(-((mean - level) ** 2) / (2 * variance + 1e-200)) / np.sqrt(2 * np.pi)
        return (mean - level) * above + np.sqrt(variance) * density
