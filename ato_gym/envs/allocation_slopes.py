"""The slopes of the myopic allocation, for the environments that autograd goes through."""

import numpy as np

from ato_gym._kernels.allocation import allocation_slopes
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array

_NUDGE = 1e-4  # of a unit


def program_slopes(instance: Instance, weight: Array, stock: Array, owed: Array, value: Array) -> tuple[Array, Array]:
    """The slopes of value'z in the (N, I) `stock` and in (N, J) what is `owed`, at the linear program's optimal basis.

    In whole units the stock often just meets the need, where the slopes on the two sides differ. A small nudge picks
    a side for each system and part, so that a batch gets their mean.
    """
    if instance.whole_units:
        nudges = _NUDGE * np.random.default_rng(int(stock.sum() % 2**32)).uniform(-1, 1, stock.shape)
        stock, owed = np.maximum(stock + nudges, 0), owed + _NUDGE**2
    is_wanted = weight >= 0
    is_short = (owed * is_wanted) @ instance.bom.T > stock
    by_stock, by_owed = np.zeros(stock.shape), value * is_wanted
    systems, parts = np.flatnonzero(is_short.any(axis=1)), np.flatnonzero(is_short.any(axis=0))
    if len(systems):
        block = np.ix_(systems, parts)
        problems = weight[systems], stock[block], owed[systems], value[systems]
        _, by_stock[block], by_owed[systems] = allocation_slopes(instance.bom[parts], *problems)
    return by_stock, by_owed
