"""The moments of demand and of the delays in supply, from the instance's data alone."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ato_gym.envs.items.graph import ratio
from ato_gym.model.instance import Instance
from ato_gym.model.noise import Noise, NormalNoise
from ato_gym.model.types import AnyArray, Array


class Moments(NamedTuple):
    """Those that add up over independent terms."""

    mean: Array
    variance: Array
    third: Array


def demand_moments(instance: Instance, mean: Array) -> tuple[Moments, Array]:
    """(R, J) moments of demand with the given means in the first R periods, and its usual (J, J) covariance."""
    rows, usual = len(mean), mean.mean(axis=0)
    own, correlation = _noise_variance(instance.additive, rows)
    common, third = _noise_variance(instance.multiplicative, rows)[0], np.zeros_like(mean)
    if instance.random_counts:
        own = instance.random_counts.variance(mean)
        third = own * (1 + 2 * instance.random_counts.excess(mean))
    own = own + (instance.factor_spread * mean) ** 2  # A level's lasting effect is left to the agent.
    std = np.sqrt(own.mean(axis=0))
    np.fill_diagonal(correlation, 1)
    covariance = correlation * np.outer(std, std) + common.mean() * np.outer(usual, usual)
    return Moments(mean, own + common * mean**2, third), covariance


def _noise_variance(noise: Noise, rows: int) -> tuple[Array, Array]:
    """(R, M) variances and (M, M) correlations."""
    if isinstance(noise, NormalNoise):
        std = noise.std[:rows]
        k = ratio(noise.clip[:rows], std)
        kept = 1 - 2 * (1 - k**2) * ndtr(-k) - k * np.exp(-(k**2) / 2) * np.sqrt(2 / np.pi)
        return std**2 * np.maximum(kept, 0), noise.correlation.copy()
    weighted = (noise.values[:rows] * np.sqrt(noise.probabilities)[:, None]).reshape(-1, noise.values.shape[2])
    weighted = ratio(weighted, np.linalg.norm(weighted, axis=0))
    return noise.spread[:rows] ** 2, weighted.T @ weighted


def delay_moments(instance: Instance, cycle: Array) -> Moments:
    """(R, I) moments of the periods until an order is on hand, if orders come every `cycle` periods.

    Frequent orders overtake each other, which evens out their lead times. An outage lasts a geometric time.
    """
    chances, mean = instance.lead_time_distribution, instance.mean_lead_time
    deviation, arrived = np.arange(len(chances))[:, None] - mean, np.cumsum(chances, axis=0)
    variance, third = ((chances * deviation**k).sum(axis=0) for k in (2, 3))
    evened = np.clip(ratio(cycle * (arrived * (1 - arrived)).sum(axis=0), variance), 0, 1)
    down, r = 1 - instance.availability, 1.0 if instance.recovery is None else instance.recovery
    m1, m2, m3 = down / r, down * (2 - r) / r**2, down * (6 - 6 * r + r**2) / r**3
    return Moments(mean + m1, evened * variance + m2 - m1**2, evened**2 * third + m3 - 3 * m1 * m2 + 2 * m1**3)


def arrival_times(instance: Instance, lead_time: AnyArray) -> Array:
    """(I, H, L) the chance that row k of the pipeline arrives h periods from now, given only its age.

    What would come later than the usual (I,) `lead_time` counts as arriving then.
    """
    rows, hazard = np.arange(instance.longest_lead_time), instance.arrival_chance.T
    still_open, times = np.ones((len(lead_time), len(rows))), []
    for h in range(lead_time.max() + 1):
        times.append(still_open * np.where((h >= lead_time)[:, None], 1, hazard[:, np.maximum(rows - h, 0)]))
        still_open = still_open - times[-1]
    return np.stack(times, axis=1)


def quantile(chance_above: Array, skew: Array) -> Array:
    """Of a gamma with mean 0 and variance 1, by the formula of Wilson and Hilferty."""
    return 2 / skew * (np.maximum(1 - skew * ndtri(chance_above) / 6 - skew**2 / 36, 0) ** 3 - 1)


def tail(value: Array, skew: Array) -> Array:
    """The inverse of `quantile`."""
    return ndtr((1 - skew**2 / 36 - np.cbrt(1 + skew * value / 2)) * 6 / skew)
