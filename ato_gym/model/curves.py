"""Demand curves: the prices at which a vector of expected demands is sold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ato_gym.model.arrays import Tensor, like, namespace, numbers
from ato_gym.model.types import Array

MOST_APPEAL = 80.0  # the logarithm of a product's odds; more would overflow single precision


@dataclass(frozen=True, eq=False)
class LinearDemand:
    """q = scale_t (intercept - slope p), with shapes (T,), (J,) and (J, J)."""

    intercept: Array
    slope: Array
    scale: Array

    @cached_property
    def is_independent(self) -> bool:
        """Whether no price moves another product's demand."""
        return bool(np.count_nonzero(self.slope) == len(self.slope))

    @cached_property
    def inverse(self) -> Array:
        """(J, J) fall in each price per unit of each product's unscaled demand."""
        inverse = np.diag(1 / np.diag(self.slope)) if self.is_independent else np.linalg.inv(self.slope).astype(float)
        inverse.flags.writeable = False
        return inverse

    def _times(self, values: Tensor, matrix: Array) -> Tensor:
        """`values @ matrix`, for a matrix that is diagonal if the products are independent."""
        return values * like(np.diag(matrix), values) if self.is_independent else values @ like(matrix, values)

    def price(self, period: int, demand: Tensor) -> Tensor:
        """(..., J) prices for (..., J) expected demands."""
        demand = numbers(demand)
        return self._times(like(self.intercept, demand) - demand / like(self.scale, demand)[period], self.inverse.T)

    def demand(self, period: int, price: Tensor) -> Tensor:
        """(..., J) expected demands at (..., J) prices."""
        price = numbers(price)
        unscaled = like(self.intercept, price) - self._times(price, self.slope.T)
        return namespace(price).clip(like(self.scale, price)[period] * unscaled, 0.0, None)

    def in_market(self, period: int, demand: Tensor, level: Tensor, sensitivity: Tensor) -> Tensor:
        """(..., J) expected demands at the prices for `demand`, with these factors on the intercept and the slope."""
        top = like(self.scale, demand)[period] * like(self.intercept, demand)
        return namespace(demand).clip(level * top - sensitivity * (top - demand), 0.0, None)

    def most_in_market(self, period: int, upper: Array, vary: "Vary") -> Array:
        """(J,) a limit on `in_market` for demands up to `upper`."""
        return self.in_market(period, upper, vary.level[:, None], vary.sensitivity).max(axis=(0, 1))

    def marginal_revenue(self, period: int, demand: Array) -> Array:
        """(..., J) gradient of p(q)'q."""
        return self.price(period, demand) - self._times(numbers(demand), self.inverse) / self.scale[period]

    def riskless_demand(self, period: int, unit_cost: Array) -> Array:
        """(J,) maximiser of p(q)'q - unit_cost'q with no bounds on q."""
        margin = self._times(self.intercept, self.inverse.T) - unit_cost
        if self.is_independent:
            return self.scale[period] * (margin / (2 * np.diag(self.inverse)))
        return self.scale[period] * np.linalg.solve(self.inverse + self.inverse.T, margin)

    def headroom(self, period: int, lower: Array, demand: Array) -> float:
        """The largest r for which no price is negative between `lower` and (1 + r) `demand`."""
        if self.is_independent:
            return float(np.min(self.intercept * self.scale[period] / demand - 1))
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

    def _odds(self, period: int, demand: Tensor) -> Tensor:
        sold = namespace(demand).sum(demand, axis=-1, keepdims=True)
        return demand / (self.market * like(self.scale, demand)[period] - sold)

    def price(self, period: int, demand: Tensor) -> Tensor:
        """(..., J) prices for (..., J) expected demands."""
        demand = numbers(demand)
        appeal = namespace(demand).log(self._odds(period, demand))
        return (like(self.utility, demand) - appeal) / like(self.sensitivity, demand)

    def demand(self, period: int, price: Tensor) -> Tensor:
        """(..., J) expected demands at (..., J) prices."""
        xp, appeal = namespace(price), like(self.utility, price) - like(self.sensitivity, price) * price
        odds = xp.exp(xp.clip(appeal, None, MOST_APPEAL))
        return self.market * like(self.scale, price)[period] * odds / (1 + xp.sum(odds, axis=-1, keepdims=True))

    def in_market(self, period: int, demand: Tensor, level: Tensor, sensitivity: Tensor) -> Tensor:
        """(..., J) expected demands at the prices for `demand`, with these factors on the market and sensitivities."""
        return level * self.demand(period, sensitivity * self.price(period, demand))

    def most_in_market(self, period: int, upper: Array, vary: "Vary") -> Array:
        """(J,) a limit on `in_market` for demands up to `upper`: at the lowest prices, and with no rival."""
        deterrence = (vary.sensitivity * self.sensitivity * self.price(period, upper)).min(axis=0)
        return vary.level[1] * self.market * self.scale[period] * np.exp(-np.logaddexp(0, deterrence - self.utility))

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


@dataclass(frozen=True, eq=False)
class FixedDemand:
    """No pricing: (T, J) `mean` demands at (T, J) `prices`."""

    mean: Array
    prices: Array

    def price(self, period: int, demand: Tensor) -> Tensor:
        """(..., J) prices, the same for any (..., J) expected demands."""
        demand = numbers(demand)
        return like(self.prices, demand)[period] + 0 * demand

    marginal_revenue = price

    def demand(self, period: int, price: Tensor) -> Tensor:
        price = numbers(price)
        return like(self.mean, price)[period] + 0 * price

    def in_market(self, period: int, demand: Tensor, level: Tensor, sensitivity: Tensor) -> Tensor:
        return level * demand

    def most_in_market(self, period: int, upper: Array, vary: "Vary") -> Array:
        return vary.level[1] * upper

    def riskless_demand(self, period: int, unit_cost: Array) -> Array:
        return self.mean[period]


Curve = LinearDemand | LogitDemand | FixedDemand


@dataclass(frozen=True, eq=False)
class Vary:
    """The (2, J) ends between which each episode draws its factors on demand `level` and price `sensitivity`."""

    level: Array
    sensitivity: Array

    def market(self, uniforms: Array) -> Array:
        """(..., 2, J) factors for as many numbers from 0 to 1."""
        low, high = np.stack([self.level, self.sensitivity], axis=1)
        return low + uniforms * (high - low)
