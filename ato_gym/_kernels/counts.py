"""Counts by inversion: the least whole number whose cumulative probability reaches a uniform number.

Every path ends with a short walk from count to count. A small mean walks from zero. A mean that is known in advance
starts from a guide table (Chen and Asau, 1974). Any other starts from an approximation, corrected by Newton's method.
`excess` is the variance over the mean, less one.
"""

import math
from typing import NamedTuple

import numpy as np

from ato_gym._kernels.compiler import inlined, kernel, stage
from ato_gym._kernels.normals import normal_quantile
from ato_gym.model.counts import Counts
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array

_SMALL_MEAN, _SMALL_EXCESS, _SHORT_WALK = 150.0, 1_000.0, 48.0
_FEWEST_CELLS, _MOST_CELLS, _MOST_CELLS_IN_ALL = 64, 4_096, 4_000_000
_GUIDE = np.dtype([("mean", float), ("first", np.int64), ("cells", np.int64)], align=True)
_NO_GUIDES = np.zeros(0, _GUIDE), np.zeros((0, 3))
_WORTH_A_GUIDE = 1_000  # draws with one mean


class Guides(NamedTuple):
    """Guide tables for the means that fixed demand, or a price menu, can have."""

    guide: AnyArray  # (T, J, K) records: a mean, and its rows of `cells`. One row if no period differs; K may be 0.
    cells: Array  # (size, 3) for each of equally spaced chances: its count, and that count's mass and cumulative mass


def guide_tables(instance: Instance) -> Guides:
    """There are none where means take other values too, or where the tables would be too large."""
    none = Guides(np.zeros((1, len(instance.products), 0), _GUIDE), np.zeros((0, 3)))
    free_prices = not instance.levels and (instance.lower < instance.upper).any()
    if not instance.counts or free_prices or instance.vary or instance.moves or instance.multiplicative.spread.any():
        return none
    periods = 1 if instance.endless else instance.periods
    lower, upper = instance.lower[:periods, None], instance.upper[:periods, None]
    if lower.size * instance.levels > _MOST_CELLS_IN_ALL:
        return none
    means = lower + (upper - lower) / max(instance.levels - 1, 1) * np.arange(max(instance.levels, 1))[:, None]
    pairs = np.stack([means, instance.counts.excess(means)]).swapaxes(2, 3)
    (mean, excess), places = np.unique(pairs.reshape(2, -1), axis=1, return_inverse=True)
    if _cell_counts(mean, excess).sum() > _MOST_CELLS_IN_ALL:
        return none
    guide, cells = _guides_for(mean, excess)
    return Guides(guide[places.ravel()].reshape(pairs.shape[1:]), cells)


def _cell_counts(mean: Array, excess: Array) -> AnyArray:
    return np.clip(8 * np.sqrt(mean * (1 + excess)), _FEWEST_CELLS, _MOST_CELLS).astype(np.int64)


def _guides_for(mean: Array, excess: Array) -> tuple[AnyArray, Array]:
    """(K,) records, and their cells."""
    sizes = _cell_counts(mean, excess)
    guide, cells = np.zeros(len(mean), _GUIDE), np.empty((sizes.sum(), 3))
    guide["mean"], guide["first"], guide["cells"] = mean, np.cumsum(sizes) - sizes, sizes
    for (one_mean, first, size), one_excess in zip(guide.tolist(), excess.tolist(), strict=True):
        _tabulate(max(one_mean, 1e-30), one_excess, cells[first : first + size])
    return guide, cells


def draw_counts(counts: Counts, mean: Array, chance: Array) -> Array:
    """(N, J) counts for (N, J) uniform numbers, and means that broadcast to them."""
    found, chance = (np.array(np.broadcast_to(array, chance.shape).T, float, order="C") for array in (mean, chance))
    for j, row in enumerate(found):
        own, guides = counts.of(j), _NO_GUIDES
        if len(row) > _WORTH_A_GUIDE and (row == row[0]).all():
            guides = _guides_for(row[:1], own.excess(row[:1]))
        guided_quantiles(*guides, row, chance[j], own.dispersion, counts.distribution == "geometric", len(row))  # type: ignore[arg-type]
    return found.T


@kernel
def guided_quantiles(
    guide: AnyArray, cells: Array, mean: Array, chance: Array, dispersion: float, geometric: bool, count: int
) -> None:
    """Replace one product's `mean` by its count, with the help of its (K,) guides."""
    levels = len(guide)
    width = guide[levels - 1].mean - guide[0].mean if levels else 0.0
    per_unit = (levels - 1) / width if width > 0 else 0.0
    for n in range(count):
        m, u = max(mean[n], 1e-30), chance[n]
        excess = m if geometric else dispersion - 1
        if levels:
            own = guide[np.uint64(min(max((m - guide[0].mean) * per_unit + 0.5, 0.0), levels - 1.0))]
            cell = int(u * own.cells)
            if abs(own.mean - m) <= 1e-15 * m and 0 < cell < own.cells - 1:  # The cells at the two ends are long.
                start = cells[np.uint64(own.first + cell)]
                mean[n] = _walk_up(m, excess, start[0], start[1], start[2] - u)[0]
                continue
        mean[n] = _quantile(m, excess, u)


@kernel
def _tabulate(mean: float, excess: float, cells: Array) -> None:
    k = _quantile(mean, excess, 0.5 / len(cells))
    mass = _mass(mean, excess, k)
    total = _surplus(mean, excess, k, mass, 0.0)
    for cell in range(len(cells)):
        k, mass, surplus = _walk_up(mean, excess, k, mass, total - cell / len(cells))
        total = surplus + cell / len(cells)
        cells[cell, 0], cells[cell, 1], cells[cell, 2] = k, mass, total


@inlined
def _walk_up(mean: float, excess: float, k: float, mass: float, surplus: float) -> tuple[float, float, float]:
    """From the count k, whose cumulative probability passes the chance by `surplus`, to the first that reaches it."""
    while surplus < 0 and (k < mean or mass > 1e-18):
        mass *= (mean + excess * k) / ((1 + excess) * (k + 1))
        k, surplus = k + 1, surplus + mass
    return k, mass, surplus


@stage
def _quantile(mean: float, excess: float, chance: float) -> float:
    if mean <= _SMALL_MEAN and excess <= _SMALL_EXCESS:
        mass = _mass(mean, excess, 0.0)
        return _walk_up(mean, excess, 0.0, mass, mass - chance)[0]
    chance, shape = min(max(chance, 1e-16), 1 - 2.0**-53), 9 * mean / (1 + excess)
    k = np.floor(mean * max(1 - 1 / shape + normal_quantile(chance) / math.sqrt(shape), 0.0) ** 3)  # Wilson-Hilferty
    low, high, mass, surplus = -1.0, np.inf, 0.0, 0.0  # The answer is above `low` and at most `high`.
    for _ in range(200):
        mass = _mass(mean, excess, k)
        surplus = _surplus(mean, excess, k, mass, chance)
        low, high = (k, high) if surplus < 0 else (low, k)
        if abs(surplus) < _SHORT_WALK * mass or high - low <= 1:
            break
        k = np.floor(k - surplus / mass)
        if not low < k < min(high, 2 * (low + mean + excess)):
            k = np.ceil((low + min(high, 2 * (low + 1 + mean + excess))) / 2)
    while k > low + 1 and surplus >= mass:
        surplus, mass, k = surplus - mass, mass * (1 + excess) * k / (mean + excess * (k - 1)), k - 1
    return _walk_up(mean, excess, k, mass, surplus)[0]


@stage
def _mass(mean: float, excess: float, k: float) -> float:
    """The probability of the count k."""
    at_zero = -mean * math.log1p(excess) / excess if excess else -mean
    if k == 0:
        return math.exp(at_zero)
    size = mean / max(excess, 1e-30)
    if size > 100:  # Stirling's series, since the difference of two large gammas would lose its digits.
        rising = (size - 0.5) * math.log1p(k / size) + k * (math.log(mean + excess * k) - 1)
        rising += (1 / (size + k) - 1 / size) / 12 - (1 / (size + k) ** 3 - 1 / size**3) / 360
    else:
        rising = k * math.log(excess) + math.lgamma(size + k) - math.lgamma(size)
    return math.exp(at_zero + rising - k * math.log1p(excess) - math.lgamma(k + 1))


@stage
def _surplus(mean: float, excess: float, k: float, mass: float, chance: float) -> float:
    """The cumulative probability of the count k, less `chance`.

    The smaller tail is an incomplete beta function, found by the continued fraction of DiDonato and Morris (1992).
    """
    excess = max(excess, 1e-30)
    size, p, q = mean / excess, 1 / (1 + excess), excess / (1 + excess)
    gap = (mean - k - 1) * p
    is_lower = gap > -0.9 * q
    a, b, x, y, gap = (size, k + 1, p, q, gap) if is_lower else (k + 1, size, q, p, -gap)
    fraction = a * (gap + 1) / (a + 1)
    ahead, behind = fraction, 0.0
    for m in range(1, 100_000):
        part = m * (b - m) * x / (a + 2 * m - 1)
        above = part * (a + m - 1) * (a + b + m - 1) * x / (a + 2 * m - 1)
        beside = m + part + (a + m) * (gap + 1 + m * (1 + y)) / (a + 2 * m + 1)
        ahead, behind = beside + above / ahead, 1 / (beside + above * behind)
        fraction *= ahead * behind
        if abs(ahead * behind - 1) < 1e-14:
            break
    tail = mass * (mean + excess * k) * p / fraction
    return tail - chance if is_lower else (1 - chance) - tail
