"""Demand curves: the prices at which a vector of expected demands is sold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ato_gym.model.types import Array


@dataclass(frozen=True, eq=False)
class LinearDemand:
    """q = scale_t (intercept - slope p), with shapes (T,), (J,) and (J, J)."""

    intercept: Array
    slope: Array
    scale: Array

    @cached_property
    def inverse(self) -> Array:
        """(J, J) fall in each price per unit of each product's unscaled demand."""
        inverse = np.linalg.inv(self.slope).astype(float)
        inverse.flags.writeable = False
        return inverse

    def price(self, period: int, demand: Array) -> Array:
        """(..., J) prices for (..., J) expected demands."""
        return (self.intercept - demand / self.scale[period]) @ self.inverse.T

    def marginal_revenue(self, period: int, demand: Array) -> Array:
        """(..., J) gradient of p(q)'q."""
        return self.price(period, demand) - demand @ self.inverse / self.scale[period]

    def riskless_demand(self, period: int, unit_cost: Array) -> Array:
        """(J,) maximiser of p(q)'q - unit_cost'q with no bounds on q."""
        margin = self.inverse @ self.intercept - unit_cost
        return self.scale[period] * np.linalg.solve(self.inverse + self.inverse.T, margin)

    def headroom(self, period: int, lower: Array, demand: Array) -> float:
        """The largest r for which no price is negative between `lower` and (1 + r) `demand`."""
        fall = np.maximum(self.inverse, 0) @ demand / self.scale[period]
        lift = np.minimum(self.inverse, 0) @ lower / self.scale[period]
        return float(np.min((self.inverse @ self.intercept - lift) / fall - 1))


@dataclass(frozen=True, eq=False)
class LogitDemand:
    """p = (utility - ln(q / (market scale_t - sum q))) / sensitivity, with (J,) vectors and (T,) scale."""

    market: float
    utility: Array
    sensitivity: Array
    scale: Array

    def _odds(self, period: int, demand: Array) -> Array:
        return demand / (self.market * self.scale[period] - np.sum(demand, axis=-1, keepdims=True))

    def price(self, period: int, demand: Array) -> Array:
        """(..., J) prices for (..., J) expected demands."""
        return (self.utility - np.log(self._odds(period, demand))) / self.sensitivity

    def marginal_revenue(self, period: int, demand: Array) -> Array:
        """(..., J) gradient of p(q)'q."""
        crowding = np.sum(self._odds(period, demand) / self.sensitivity, axis=-1, keepdims=True)
        return self.price(period, demand) - 1 / self.sensitivity - crowding

    def riskless_demand(self, period: int, unit_cost: Array) -> Array:
        """(J,) maximiser of p(q)'q - unit_cost'q with no bounds on q."""

        # Each markup is 1 / sensitivity plus one shared amount r = sum(odds(r) / sensitivity), found by bisection.
        def odds(shared: float) -> Array:
            return np.exp(np.minimum(self.utility - self.sensitivity * (unit_cost + shared) - 1, 600))

        low, high = 0.0, float((max(self.utility.max(), 0) + len(self.utility) + 1) / self.sensitivity.min())
        for _ in range(64):
            middle = (low + high) / 2
            low, high = (middle, high) if np.sum(odds(middle) / self.sensitivity) > middle else (low, middle)
        return self.market * self.scale[period] * odds(high) / (1 + odds(high).sum())

    def headroom(self, period: int, lower: Array, demand: Array) -> float:
        """The largest r for which no price is negative between `lower` and (1 + r) `demand`."""
        # Price j is zero where q_j exp(-utility_j) equals the part of the market that buys nothing.
        needed = demand.sum() + np.max(demand * np.exp(-np.clip(self.utility, -600, 10)))
        return float(self.market * self.scale[period] / needed - 1)


Curve = LinearDemand | LogitDemand
