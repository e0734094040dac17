"""Noise in whole units, for products that sell too slowly for a normal distribution."""

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.data.fitting.regression import DemandFit, recency
from ato_gym.data.readers.history import History
from ato_gym.data.readers.parts import Parts
from ato_gym.instances.options_schema import MAX_DISPERSION
from ato_gym.model.counts import Counts
from ato_gym.model.types import AnyArray, Array

NOISES = ("normal", "counts")
_SLOW = 10  # units a period
_OFTEN_IDLE = 0.1  # share of periods that sell nothing


def slow_movers(history: History) -> AnyArray:
    """(J,) mask of the products that sell in whole units, and few or often none."""
    return history.whole & ((np.nanmean(history.quantity, axis=0) < _SLOW) | (history.idle_share > _OFTEN_IDLE))


def use_counts(history: History, parts: Parts, noise: str | None) -> bool:
    """An instance has one kind of noise, so by default it has counts only if every product needs them."""
    whole_parts = not (parts.bom % 1).any()
    if noise == "counts" and not (whole_parts and history.whole.all()):
        fractions = "sales" if whole_parts else "quantities in the bill of materials"
        raise InputError(f"--noise counts needs whole units, but some {fractions} are fractions")
    return noise == "counts" or (noise is None and whole_parts and bool(slow_movers(history).all()))


def dispersions(history: History, fit: DemandFit) -> Array:
    """(J,) variances over the mean."""
    demand, variance = fit.demand_in(history)
    mean, weight = fit.predict(history), recency(len(history), fit.settings.half_life)[:, None] * history.seen
    squares = np.nansum(weight * ((demand - mean) ** 2 + variance), axis=0)
    return squares / np.maximum((weight * mean).sum(axis=0), 1e-12)


def fit_counts(history: History, fit: DemandFit) -> Counts:
    """Each product's dispersion is 1 (Poisson), unless the estimate is over two standard errors above 1."""
    ratio = dispersions(history, fit)
    is_poisson = ratio < 1 + 2 * np.sqrt(2 / history.seen.sum(axis=0))
    dispersion = np.where(is_poisson, 1.0, np.minimum(ratio.round(2), MAX_DISPERSION)).tolist()
    return Counts("poisson") if is_poisson.all() else Counts("negative-binomial", tuple(dispersion))
