"""From real sales to the shocks under which an instance would have sold as much."""

from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.instances.states import as_numbers
from ato_gym.model.counts import Counts
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import MOST_FACTOR
from ato_gym.model.types import AnyArray, Array

_RAREST = 1e-12  # the least chance that a count can be given
_UNLIKELY = 1e-6  # Further out, rounding could not tell one count's chance from the next's.


def checked_history(instance: Instance, price: Any, sales: Any, censored: Any) -> tuple[Array, Array, AnyArray]:
    price, sales, products = as_numbers("price", price), as_numbers("sales", sales), len(instance.products)
    censored = np.zeros(sales.shape, bool) if censored is None else np.asarray(censored, bool)
    if sales.ndim != 2 or sales.shape[1] != products or not 1 <= len(sales) <= instance.periods:
        wanted = f"a row for each of 1 to {instance.periods} periods and a column for each of {products} products"
        raise InputError(f"sales needs {wanted}, not the shape {sales.shape}")
    for name, array in (("price", price), ("censored", censored)):
        if array.shape != sales.shape:
            raise InputError(f"{name} has shape {array.shape}, but sales has {sales.shape}")
    known = ~np.isnan(sales)
    if not known.any():
        raise InputError("the history has no sales figure in the instance's periods")
    for name, values in (("price", price[known]), ("sales", sales[known])):
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"{name} holds a negative, infinite or missing number")
    return price, sales, censored & known


def shocks_of(instance: Instance, price: Array, sales: Array, censored: AnyArray, factors: Any = 1.0) -> Array:
    """(H, 1 + J) shocks, with eps at 1, that turn the curve's demand at each real price into the real sales.

    A missing figure (NaN) gets the typical shock. A censored one is only a floor, so it gets at least that.
    factors: those of `factors_of`.
    """
    expected = factors * _expected(instance, price)
    if instance.random_counts:
        each = [instance.random_counts.of(j) for j in range(len(instance.products))]
        typical, shocks = 0.5, np.vectorize(_chance)(each, expected, sales)
    else:
        typical, shocks = 0.0, sales - expected
    shocks = np.where(np.isnan(shocks), typical, np.where(censored, np.maximum(shocks, typical), shocks))
    return np.column_stack([np.zeros(len(shocks)), shocks])


def factors_of(instance: Instance, price: Array, sales: Array, censored: AnyArray) -> Array:
    """(H, J) factors on demand that moves. They are 1, since the shocks carry the real level.

    Only where no shock can give a count does the factor carry it.
    """
    expected, factors = _expected(instance, price), np.ones(sales.shape)
    if instance.random_counts:
        chances = shocks_of(instance, price, sales, censored)[:, 1:]
        unlikely = (np.minimum(chances, 1 - chances) < _UNLIKELY) & (expected > 0)
        factors[unlikely] = np.minimum(sales[unlikely] / expected[unlikely], MOST_FACTOR)
    return factors


def _expected(instance: Instance, price: Array) -> Array:
    return np.array([instance.curve.demand(t, row) for t, row in enumerate(price)])


def _chance(counts: Counts, mean: float, sold: float) -> float:
    """The middle of the uniform numbers that give this count."""
    if np.isnan(sold + mean):
        return np.nan
    chances = counts.pmf(np.array(mean), min(round(sold), counts.ceiling(mean)) + 1)
    return float(np.clip(chances.sum() - chances[-1] / 2, _RAREST, 1 - _RAREST))


def beyond_reach(instance: Instance, shocks: Array) -> int:
    """How many real counts are so unlikely under the instance that a nearer one is played in their place."""
    return int(np.isin(shocks[:, 1:], [_RAREST, 1 - _RAREST]).sum()) if instance.random_counts else 0
