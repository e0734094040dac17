"""Finite sets of shocks that stand for a period's noise: every outcome if that is possible, else Sobol points."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ato_gym._kernels.counts import draw_counts
from ato_gym._kernels.sampling import derive_seed, noise_tables, shape_uniforms
from ato_gym._utils.errors import InputError
from ato_gym.model.instance import Instance
from ato_gym.model.noise import DiscreteNoise
from ato_gym.model.types import Array

MAX_ENUMERATED = 10_000


class Scenarios(NamedTuple):
    shocks: Array  # (K, 1 + J) rows (eps - 1, xi)
    probabilities: Array  # (K,)


def outcome_count(instance: Instance) -> int | None:
    """How many shocks a period has, or None if the noise is continuous or a count."""
    eps, xi = instance.multiplicative, instance.additive
    if isinstance(eps, DiscreteNoise) and isinstance(xi, DiscreteNoise) and not instance.counts:
        return len(eps.probabilities) * len(xi.probabilities)
    return None


def is_enumerable(instance: Instance) -> bool:
    count = outcome_count(instance)
    return count is not None and count <= MAX_ENUMERATED


def all_outcomes(instance: Instance, period: int) -> Scenarios:
    """Every shock of an instance with discrete noise."""
    eps, xi = instance.multiplicative, instance.additive
    assert isinstance(eps, DiscreteNoise) and isinstance(xi, DiscreteNoise)
    factors = np.repeat(eps.values[period], len(xi.probabilities), axis=0)
    shocks = np.hstack([factors, np.tile(xi.values[period], (len(eps.probabilities), 1))])
    return Scenarios(shocks, np.outer(eps.probabilities, xi.probabilities).ravel())


def scenarios(instance: Instance, period: int, count: int, replicate: int = 0) -> Scenarios:
    """A period's outcomes, or about `count` Sobol points. Each `replicate` is an independent scrambling."""
    shocks, probabilities = joint_scenarios(instance, [period], count, replicate)
    return Scenarios(shocks[0], probabilities)


def joint_scenarios(instance: Instance, periods: Sequence[int], count: int, replicate: int = 0) -> tuple[Array, Array]:
    """(len(periods), K, 1 + J) shocks of several periods together, and their (K,) probabilities."""
    outcomes = outcome_count(instance)
    if outcomes is not None and outcomes ** len(periods) <= MAX_ENUMERATED:
        each = [all_outcomes(instance, t) for t in periods]
        picks = np.array(list(product(range(outcomes), repeat=len(periods)))).T
        shocks = np.array([one.shocks[pick] for one, pick in zip(each, picks, strict=True)])
        return shocks, each[0].probabilities[picks].prod(axis=0)
    from scipy.stats import qmc

    width = 1 + len(instance.products)
    if width * len(periods) > qmc.Sobol.MAXDIM:
        raise InputError(f"(products + 1) x (lead time + 1) is past the heuristic's limit of {qmc.Sobol.MAXDIM:,}")
    sobol = qmc.Sobol(width * len(periods), seed=np.random.default_rng(derive_seed("solve", replicate)))
    points = sobol.random_base2(int(np.ceil(np.log2(count)))).reshape(-1, len(periods), width)
    # The best-spread coordinates go to xi, since eps is often constant.
    lanes = np.ascontiguousarray(np.roll(points, 1, axis=2).transpose(1, 2, 0))
    spare, indices = np.empty_like(lanes[0]), np.empty(len(points), np.int64)
    for first, table in enumerate(noise_tables(instance)):
        for t, shock in zip(periods, lanes, strict=True):
            shape_uniforms(table, t, shock[first:], spare, indices, len(points))
    return np.ascontiguousarray(lanes.swapaxes(1, 2)), np.full(len(points), 1 / len(points))


def deviations(shocks: Array, demand: Array) -> Array:
    """(K, J) new demand less its mean `demand`, for (K, 1 + J) shocks of eps and xi."""
    return shocks[:, :1] * demand + shocks[:, 1:]


def demands(instance: Instance, shocks: Array, mean: Array) -> Array:
    """(K, J) new demand of any kind, for (K, 1 + J) shocks and a (J,) or (K, J) `mean`."""
    scaled = mean * (1 + shocks[:, :1])
    if instance.random_counts:
        return draw_counts(instance.random_counts, scaled, shocks[:, 1:])
    return np.maximum(scaled + shocks[:, 1:], 0)
