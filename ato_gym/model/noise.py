"""The distributions of demand noise. Demand is eps q + xi; both are described here as deviations with mean 0."""

from dataclasses import dataclass

import numpy as np

from ato_gym.model.types import Array


@dataclass(frozen=True, eq=False)
class NormalNoise:
    """Normals with (T, M) `std` and (M, M) `correlation`, clipped to (T, M) +-`clip`."""

    std: Array
    clip: Array
    correlation: Array

    @property
    def highest(self) -> Array:
        """(T, M) largest possible deviation."""
        return np.where(self.std > 0, self.clip, 0.0)

    @property
    def lowest(self) -> Array:
        """(T, M) smallest possible deviation."""
        return -self.highest

    @property
    def spread(self) -> Array:
        """(T, M) rough standard deviation after clipping, for choosing units."""
        return np.minimum(self.std, self.clip)


@dataclass(frozen=True, eq=False)
class DiscreteNoise:
    """(T, K, M) `values` taken with (K,) positive `probabilities`."""

    values: Array
    probabilities: Array

    @property
    def highest(self) -> Array:
        """(T, M) largest possible deviation."""
        return self.values.max(axis=1)

    @property
    def lowest(self) -> Array:
        """(T, M) smallest possible deviation."""
        return self.values.min(axis=1)

    @property
    def spread(self) -> Array:
        """(T, M) standard deviation."""
        return np.sqrt(self.probabilities @ self.values**2)


Noise = NormalNoise | DiscreteNoise


def no_noise(periods: int, size: int) -> DiscreteNoise:
    """The deviation that is always zero."""
    return DiscreteNoise(np.zeros((periods, 1, size)), np.ones(1))
