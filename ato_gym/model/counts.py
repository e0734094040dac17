"""Demand in whole units."""

from dataclasses import dataclass

import numpy as np

from ato_gym.model.arrays import Tensor, like, namespace, numbers
from ato_gym.model.types import Array

DISTRIBUTIONS = ("poisson", "geometric", "negative-binomial")


@dataclass(frozen=True)
class Counts:
    """A count with a given mean. All three distributions are negative binomials, and differ in variance over mean.

    dispersion: the variance over the mean. Where it is a tuple, one for each product, means are (..., J).
    """

    distribution: str
    dispersion: float | tuple[float, ...] = 1.0

    def of(self, product: int) -> "Counts":
        """One product's distribution, which takes means of any shape."""
        return Counts(self.distribution, self.dispersion[product]) if isinstance(self.dispersion, tuple) else self

    def excess(self, mean: Tensor) -> Tensor:
        """The variance over the mean, less one."""
        mean = numbers(mean)
        return mean if self.distribution == "geometric" else 0 * mean + like(np.array(self.dispersion) - 1.0, mean)

    def variance(self, mean: Tensor) -> Tensor:
        return mean * (1 + self.excess(mean))

    def slope(self, count: Tensor, mean: Tensor) -> Tensor:
        """How a `count` would move with its mean if it stayed as many standard deviations from it; 1 at a mean of 0."""
        growth = 1 + mean / (1 + mean) if self.distribution == "geometric" else 1  # of the variance, in logarithms
        return 1 + growth * (count - mean) / (2 * mean + (mean == 0))

    def pmf(self, mean: Tensor, size: int) -> Tensor:
        """(..., size) chances of one product's counts 0 to size - 1, for (...) means."""
        assert not isinstance(self.dispersion, tuple), "each product has its own distribution: use counts.of(j).pmf"
        return self._masses(mean, size)

    def _masses(self, mean: Tensor, size: int) -> Tensor:
        mean = numbers(mean)
        xp, k = namespace(mean), like(np.arange(size - 1.0), mean)
        mean, excess = (xp.clip(value, 1e-30, None)[..., None] for value in (mean, self.excess(mean)))
        steps = xp.log((mean + excess * k) / ((1 + excess) * (k + 1)))  # from each count's chance to the next's
        return xp.exp(xp.cumulative_sum(xp.concat([-mean * xp.log1p(excess) / excess, steps], axis=-1), axis=-1))

    def quantile(self, mean: Tensor, chance: Tensor, size: int) -> Tensor:
        """The least count whose cumulative probability reaches `chance`. `size` is at least the mean's `ceiling`."""
        xp = namespace(chance)
        cumulative = xp.cumulative_sum(self._masses(mean, size), axis=-1)
        below = cumulative < chance[..., None] * cumulative[..., -1:]  # In single precision the total can miss 1.
        return xp.sum(xp.astype(below, chance.dtype), axis=-1)

    def ceiling(self, mean: float | Array) -> int:
        """A count that none of these means passes with a chance above 1e-16."""
        return int(np.ceil(np.max(mean + 9 * np.sqrt(self.variance(mean)) + 40 * self.excess(mean) + 20, initial=0)))

    def rarely_above(self, mean: Array, chance: float | Array) -> Array:
        """The least counts that are passed with at most `chance`, for an array of means. Quick at any size."""
        from scipy.special import betainc, pdtrc

        mean, excess, chance = np.broadcast_arrays(np.maximum(mean, 1e-30), self.excess(mean), chance)
        cases, places = np.unique(np.stack([mean, excess, chance]).reshape(3, -1), axis=1, return_inverse=True)
        shape, high = mean.shape, np.full(cases.shape[1], float(self.ceiling(mean)))
        (mean, excess, chance), low = cases, np.full_like(high, -1.0)
        is_poisson, excess = excess < 1e-12, np.maximum(excess, 1e-12)
        while (high - low > 1).any():
            k = np.ceil((low + high) / 2)
            above = np.where(is_poisson, pdtrc(k, mean), betainc(k + 1, mean / excess, excess / (1 + excess)))
            low, high = np.where(above > chance, k, low), np.where(above > chance, high, k)
        return high[places.ravel()].reshape(shape)
