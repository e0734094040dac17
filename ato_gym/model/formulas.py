"""The textbook's closed forms: the newsvendor's level and the economic order quantity. Arguments broadcast.

None depends on the unit of money or of quantity. The environments' observations and shaped reward have forms of their
own, with the limits and the rounding that their released episodes need.
"""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from ato_gym.model.instance import Instance
from ato_gym.model.types import Array

RARE = 1e-6  # the chance of a shortage that is left where stock costs nothing


def overage_costs(instance: Instance) -> Array:
    """(T, I) cost of buying a component a period before it is needed. It is negative before a steep cost rise."""
    cost = instance.procurement_cost
    return cost[:-1] + instance.discount * (instance.holding_cost - cost[1:])


def stockout_chance(overage: ArrayLike, shortage: ArrayLike) -> Array:
    """The chance of a shortage at the newsvendor's level, which is one less the critical ratio; at least `RARE`.

    overage: the cost of a unit left over, h.
    shortage: what one more unit saves in a shortage, before its own overage cost: b + h.
    """
    return np.clip(_ratio(overage, shortage), RARE, 1)


def newsvendor_level(mean: ArrayLike, spread: ArrayLike, overage: ArrayLike, shortage: ArrayLike) -> Array:
    """The best stock for normal demand with this mean and standard deviation. The costs are `stockout_chance`'s.

    With a mean of 0 and a spread of 1 it is the safety factor z, which stays within 4.75 of zero.
    """
    service = np.maximum(1 - stockout_chance(overage, shortage), RARE)
    return np.add(mean, np.vectorize(NormalDist().inv_cdf, otypes=[float])(service) * spread)


def economic_order_quantity(fixed_cost: ArrayLike, use: ArrayLike, holding: ArrayLike) -> Array:
    """sqrt(2 K d / h) for a `use` of d a period. It is 0 with no fixed cost or no use, and else infinite if h <= 0."""
    setups = 2 * np.multiply(fixed_cost, use)
    return np.where(setups > 0, np.sqrt(_ratio(setups, holding)), 0.0)


def _ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """Infinite where the denominator is not positive."""
    positive = np.greater(denominator, 0)
    return np.where(positive, np.divide(numerator, np.where(positive, denominator, 1.0)), np.inf)
