"""The noise that the curve and the drift leave: normal, the history's own residuals, or counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ato_gym._utils.errors import InputError
from ato_gym.data.fitting.drift import DriftFit
from ato_gym.data.fitting.limits import MOST_RELATED
from ato_gym.data.fitting.regression import DemandFit
from ato_gym.data.readers.history import History
from ato_gym.data.readers.parts import Parts
from ato_gym.instances.options_schema import MAX_DISPERSION
from ato_gym.model.counts import Counts
from ato_gym.model.types import AnyArray, Array

NOISES = ("normal", "empirical", "counts")
_SLOW = 10  # units a period
_OFTEN_IDLE = 0.1  # share of periods that sell nothing
_SKEWED = 3.5  # standard errors of the skewness
_LEAST_CLIP = 2.0  # standard deviations. A normal distribution that is clipped sooner loses its right tail.
_MOST_OUTCOMES = 260  # of the latest periods: five years of weeks
_MOST_VALUES = 4_000_000  # planned periods x outcomes x products, which an instance holds in memory
_LEAST_OUTCOMES = 8
_FLOOR = 0.999  # share of `lower` that noise may take away, which leaves room for rounding


@dataclass(frozen=True, eq=False)
class NormalFit:
    std: Array  # (J,)
    clip: Array  # (T, J)
    correlation: Array  # (J, J)


@dataclass(frozen=True, eq=False)
class EmpiricalFit:
    std: Array  # (J,) of the residuals, before they are kept from making demand negative
    outcomes: Array  # (K, J) equally likely, with mean 0


NoiseFit = NormalFit | EmpiricalFit | Counts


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


def fit_noise(history: History, fit: DemandFit, drift: DriftFit, lower: Array, kind: str | None) -> NoiseFit:
    """Noise of this `kind`, or else normal where that suits every product. `lower` is the (T, J) least mean demand."""
    steady = drift.removed_from(history)
    demand, hidden_variance = fit.demand_in(steady)
    count = history.seen.sum(axis=0)
    freedom = np.maximum(count - 1 - np.count_nonzero(fit.slope, axis=1), count / 2)
    residual = (demand - fit.predict(steady)) * np.sqrt(drift.noise_share * count / freedom)
    weight = fit.weights(history)
    std = np.sqrt(np.nansum(weight * (residual**2 + hidden_variance), axis=0) / np.maximum(weight.sum(axis=0), 1e-300))

    has_room = lower.min(axis=0) >= _LEAST_CLIP * std
    suits_normal = (has_room & ~_has_right_tail(residual, fit.level)).all()
    if kind == "normal" or (kind is None and suits_normal):
        return NormalFit(std, np.minimum(3 * std, lower), _correlation(residual))
    most = int(np.clip(_MOST_VALUES // lower.size, _LEAST_OUTCOMES, _MOST_OUTCOMES))
    return EmpiricalFit(std, _centred(_without_gaps(residual)[-most:], _FLOOR * lower.min(axis=0)))


def _has_right_tail(residual: Array, level: Array) -> AnyArray:
    """(J,) mask of the products whose residuals are skewed to the right, and more than rounding."""
    skewness = pd.DataFrame(residual).skew().to_numpy()
    standard_error = np.sqrt(6 / (~np.isnan(residual)).sum(axis=0))
    return (skewness > _SKEWED * standard_error) & (np.nanmax(residual, axis=0) > 0.01 * level)


def _without_gaps(residual: Array) -> Array:
    """Where a product has no record, its other residuals stand in, the latest first."""
    filled = residual.copy()
    for column in filled.T:
        missing = np.isnan(column)
        column[missing] = np.resize(column[~missing][::-1], missing.sum())
    return filled


def _centred(residual: Array, floor: Array) -> Array:
    """(K, J) residuals, each column shifted so that its mean is 0 once it is cut off at minus its `floor`."""
    low = residual.min(axis=0)
    high = residual.max(axis=0) + floor
    for _ in range(60):
        shift = (low + high) / 2
        too_little = np.maximum(residual - shift, -floor).mean(axis=0) > 0
        low = np.where(too_little, shift, low)
        high = np.where(too_little, high, shift)
    outcomes = np.maximum(residual - high, -floor)
    outcomes -= outcomes.mean(axis=0)
    return np.where(np.ptp(outcomes, axis=0) > 1e-6 * floor, outcomes, 0.0)


def _correlation(residual: Array) -> Array:
    """Correlations to two decimals, pulled towards 0 by enough to stay positive definite."""
    if (size := residual.shape[1]) > MOST_RELATED:
        return np.eye(size)
    matrix = np.nan_to_num(pd.DataFrame(residual).corr().to_numpy()) * len(residual) / (len(residual) + size)
    while True:
        rounded = np.where(np.eye(size, dtype=bool), 1.0, np.round(matrix, 2))
        if np.linalg.eigvalsh(rounded)[0] > 0.01:
            return rounded
        matrix *= 0.9


def fit_counts(history: History, fit: DemandFit, drift: DriftFit) -> Counts:
    """Each product's dispersion is 1 (Poisson), unless the estimate is over two standard errors above 1."""
    demand, hidden_variance = fit.demand_in(history)
    mean = drift.factor[:-1] * fit.predict(history)
    weight = fit.weights(history)
    squares = np.nansum(weight * ((demand - mean) ** 2 + hidden_variance), axis=0)
    ratio = drift.noise_share * squares / np.maximum((weight * mean).sum(axis=0), 1e-12)
    is_poisson = ratio < 1 + 2 * np.sqrt(2 / history.seen.sum(axis=0))
    dispersion = np.where(is_poisson, 1.0, np.minimum(ratio.round(2), MAX_DISPERSION)).tolist()
    return Counts("poisson") if is_poisson.all() else Counts("negative-binomial", tuple(dispersion))
