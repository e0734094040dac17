"""Fitting a level of demand that moves: an autoregression behind the noise, by a Kalman filter's likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ato_gym.data.fitting.regression import DemandFit
from ato_gym.data.readers.history import History
from ato_gym.instances.movement_schema import MAX_STD
from ato_gym.model.types import AnyArray, Array

_PERSISTENCES = (0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98)
_SHARES = (0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.85, 0.92, 0.96, 0.99)  # of the variance, which is the level's
_FALSE_ALARM = 0.01  # chance that each of two tests finds drift in independent sales
_SPIKE = 3.0  # standard deviations
_FOUR_IN_FIVE = 1.81  # Four in five differences of two standard normal numbers are smaller.
_UNSEEN = 0.2  # variance of a slow level that a history may be too short to show
_LEAST_FACTOR = 0.1  # that sales are divided by
_ROUNDING = 2e-5  # the least variance of the logarithms. Below it, the misfit of an exact curve would pass for drift.


@dataclass(frozen=True, eq=False)
class DriftFit:
    """The figures of [demand.drift] for J products, and what they make of N periods."""

    persistence: Array  # (J,)
    std: Array  # (J,)
    common: float
    factor: Array  # (N + 1, J) that of each record and of the next period, as the earlier ones foretell it
    noise_share: Array  # (J,) of the variance of that forecast's errors, which is not the level's doing

    def __bool__(self) -> bool:
        return bool(self.std.any())

    def removed_from(self, history: History) -> History:
        """The history as it would have gone at a steady level."""
        return replace(history, quantity=history.quantity / self.factor[:-1])


def no_drift(history: History) -> DriftFit:
    size = len(history.products)
    return DriftFit(np.zeros(size), np.zeros(size), 0.0, np.ones((len(history) + 1, size)), np.ones(size))


def fit_drift(history: History, fit: DemandFit) -> DriftFit:
    """There is none unless sales stay above or below the curve for longer than chance would have it.

    The filter sees logarithms of the sales plus their mean. Those of the sales alone would make a period without any
    look like a vast change, and in the sales themselves the noise grows with the level.
    """
    demand, expected = fit.demand_in(history)[0], fit.predict(history)
    typical = np.nanmean(demand, axis=0)
    offset = typical + history.whole
    with_spikes = np.log((demand + offset) / (expected + offset))
    logs = _without_spikes(with_spikes)
    weight = fit.weights(history)
    centre = _ratio_of_sums(weight * logs, weight)
    deviation = logs - centre

    gaps = np.diff(history.time, prepend=history.time[0] - 1)
    candidates = np.array([(0.0, 0.0), *product(_PERSISTENCES, _SHARES)])  # The first has no drift.
    deviance, variance = _deviances(deviation, gaps, candidates[:, :1], candidates[:, 1:])
    if not _is_significant(deviance[0] - deviance.min(axis=0)):
        return no_drift(history)
    best = deviance.argmin(axis=0)
    persistence, share = candidates[best].T
    variance = variance[best, np.arange(len(best))]
    level_variance = share * variance

    one_more = np.vstack([deviation, np.full(len(best), np.nan)])
    level, error_variance = np.stack(list(_forecasts(one_more, np.append(gaps, 1), persistence, share)), axis=1)
    factor = np.maximum(((fit.level + offset) * np.exp(centre + level) - offset) / fit.level, _LEAST_FACTOR)
    factor *= _ratio_of_sums(demand, factor[:-1] * expected * history.seen)  # A mean of logarithms is too low.
    level_errors = (np.median(error_variance, axis=0) - (1 - share)) * variance
    errors = np.nanmean((with_spikes - centre - level[:-1]) ** 2, axis=0)
    noise_share = np.clip(1 - level_errors / np.maximum(errors, _ROUNDING), 0, 1)
    std = np.sqrt(level_variance) / _response(demand, offset, history.whole)
    return DriftFit(
        persistence=persistence,
        std=np.minimum(std, _widest(demand, expected, factor[:-1], noise_share)),
        common=_common(deviation, persistence, level_variance),
        factor=factor,
        noise_share=noise_share,
    )


def _widest(demand: Array, expected: Array, factor: Array, noise_share: Array) -> Array:
    """(J,) the most `std` with which drift and noise together vary about as much as the sales did.

    A few clustered spikes would otherwise count twice, and a lognormal tail would make far more of them.
    """
    seen = ~np.isnan(demand)
    total = _ratio_of_sums((demand - expected) ** 2, seen * expected**2)
    noise = noise_share * _ratio_of_sums((demand - factor * expected) ** 2, seen * (factor * expected) ** 2)
    return np.sqrt(np.clip(np.log1p(total) - np.log1p(noise) + _UNSEEN, 0, MAX_STD**2))


def _without_spikes(logs: Array) -> Array:
    """Hampel's filter: a period or two that stand far from their neighbours are noise, and no move of the level."""
    series = pd.DataFrame(logs)
    usual = series.rolling(5, min_periods=1, center=True).median()
    spread = series.diff().abs().quantile(0.8).fillna(np.inf).to_numpy() / _FOUR_IN_FIVE
    return np.clip(logs, usual.to_numpy() - _SPIKE * spread, usual.to_numpy() + _SPIKE * spread)


def _response(demand: Array, offset: Array, whole: AnyArray) -> Array:
    """(J,) how far the mean of g = log(demand + offset) moves with the logarithm of the factor.

    That is the mean of demand * g'. For a count, the slope is that from one unit less.
    """
    step = np.where(whole, 1.0, 1e-3 * offset)
    slope = -np.log1p(-step / (demand + offset)) / step
    return np.nanmean(demand * slope, axis=0)


def _forecasts(deviation: Array, gaps: Array, persistence: Array, share: Array) -> Iterator[tuple[Array, Array]]:
    """Each period's deviation as the earlier ones foretell it, and the variance of that forecast's error.

    Variances are in units of the deviation's own. `gaps` are the periods since the row before.
    """
    level = np.zeros(np.broadcast_shapes(share.shape, deviation[0].shape))
    doubt = share + level
    for observed, gap in zip(deviation, gaps, strict=True):
        kept = persistence**gap
        level = kept * level
        doubt = kept**2 * doubt + (1 - kept**2) * share
        error_variance = doubt + 1 - share
        yield level, error_variance
        gain = np.where(np.isnan(observed), 0.0, doubt / error_variance)
        level = level + gain * np.nan_to_num(observed - level)
        doubt = (1 - gain) * doubt


def _deviances(deviation: Array, gaps: Array, persistence: Array, share: Array) -> tuple[Array, Array]:
    """(K, J) minus twice the log-likelihood of K candidates, and the variance of the deviations that each implies."""
    squares = np.zeros((len(share), deviation.shape[1]))
    logs = np.zeros_like(squares)
    for observed, (level, variance) in zip(deviation, _forecasts(deviation, gaps, persistence, share), strict=True):
        squares += np.nan_to_num((observed - level) ** 2 / variance)
        logs += np.where(np.isnan(observed), 0.0, np.log(variance))
    count = (~np.isnan(deviation)).sum(axis=0)
    variance = np.maximum(squares / count, _ROUNDING)
    return count * np.log(variance) + logs + squares / variance, variance


def _is_significant(gains: Array) -> bool:
    """Likelihood-ratio tests of two figures a product: for the clearest product, and for all of them together."""
    count = len(gains)
    return bool(min(count * chdtrc(2, gains.max()), chdtrc(2 * count, gains.sum())) < _FALSE_ALARM)


def _common(deviation: Array, persistence: Array, level_variance: Array) -> float:
    """The correlation of the products' steps, from covariances a period apart, which noise plays no part in."""
    values = np.nan_to_num(deviation)
    observed = values[1:].T @ values[:-1] / (len(values) - 1)
    step_std = np.sqrt(level_variance * (1 - persistence**2))
    if_all_common = np.outer(persistence * step_std, step_std) / (1 - np.outer(persistence, persistence))
    pairs = ~np.eye(len(persistence), dtype=bool)
    most = if_all_common[pairs].sum()
    return float(np.clip(observed[pairs].sum() / most, 0, 1)) if most > 0 else 0.0


def _ratio_of_sums(above: Array, below: Array) -> Array:
    return np.nansum(above, axis=0) / np.maximum(np.nansum(below, axis=0), 1e-300)
