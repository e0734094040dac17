"""Exponential smoothing of each product's factor f, damped towards a slow mean.

Arrays have the items first and the N systems last, so that sums over a bill of materials take whole rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from ato_gym.model.instance import Instance
from ato_gym.model.past import demand_at
from ato_gym.model.types import AnyArray, Array, State

_ERROR_DECAY = 0.95  # of the weight of a squared error, each period
_DOUBT = 3.0  # standard errors from the instance's mean, at which the past's own is half believed
_HISTORY_PERSISTENCE, _HISTORY_SIGNAL = 0.9, 0.3  # a first guess at the level in real sales, and its share of variance
_LEAST_LEVEL = 0.02  # of the slow mean. From nothing, a logarithm would never come back.
_LEAST_SIGNAL = 1e-4  # variance of the level, so that a product with no noise and no drift still follows its sales


class Forecast(NamedTuple):
    """(H, J, N) for each of the next H periods, in units of the demand at f = 1."""

    factor: Array
    variance: Array  # that this period adds to the error in the total so far, when it has the same demand


class Smoother:
    """Its rate is that of the steady Kalman filter for the instance's drift and noise, which `forecast` can move."""

    def __init__(self, instance: Instance) -> None:
        self.instance, spread = instance, instance.factor_spread[:, None]
        demand = instance.typical_sizes[:, len(instance.bom) :].mean(axis=0)
        own = instance.additive.spread.mean(axis=0) ** 2 / demand**2 + instance.multiplicative.spread.mean() ** 2
        counted = instance.random_counts.variance(demand) / demand**2 if instance.random_counts else 0 * demand
        # The noise in a period's f has the variance `_linear` f + `_square` f^2.
        self._linear, self._square = counted[:, None], own[:, None]
        if instance.drift:
            self._persistence, signal = instance.drift.persistence[:, None], spread**2
        else:
            self._persistence, signal = np.full_like(spread, _HISTORY_PERSISTENCE), _HISTORY_SIGNAL * spread**2
            self._square = self._square + spread**2 - signal
        self._signal = np.maximum(signal, _LEAST_SIGNAL)
        self._log_signal = np.log1p(self._signal)
        lags = np.abs(np.subtract.outer(*[np.arange(instance.window)] * 2))
        lasting = np.array([[np.mean(rho**lags)] for rho in self._persistence[:, 0]])
        self._slow_variance = self._signal * lasting + (self._linear + self._square) / instance.window

    def forecast(self, state: State, periods: int, haste: Array, damping: Array, prior: Array) -> Forecast:
        """From the past in a batch of states. The settings are (N,).

        haste: multiplies the odds of the smoothing rate.
        damping: multiplies the share of the way to the slow mean that the level goes in a period.
        prior: the periods of its own errors that count as much as the errors which the instance leads it to expect.
        """
        assert state.past_sales is not None
        sales, usual = state.past_sales.transpose(1, 2, 0), demand_at(self.instance, state).transpose(1, 2, 0)
        usual = np.maximum(usual, 0)
        kept = np.clip(1 - damping * (1 - self._persistence), 0, 1)
        # A period whose price left hardly any demand says little of the level.
        unit = np.maximum(usual, usual.mean(axis=0) / 2)
        sales, usual = (np.divide(part, unit, out=np.zeros(unit.shape), where=unit > 0) for part in (sales, usual))
        gain, doubt = self._steady_filter(_mean(sales, usual))
        rate = haste * gain / (1 + (haste - 1) * gain)
        if state.past_stockouts is not None:
            sales = self._with_lost_sales(sales, usual, state.past_stockouts.transpose(1, 2, 0) > 0, rate, doubt)
        level = slow = self._slow_mean(sales, usual)
        squares, weight = 0 * level, 0 * level
        for sold, expected in zip(sales, usual, strict=True):
            error = sold - level * expected
            squares, weight = _ERROR_DECAY * squares + error**2, _ERROR_DECAY * weight + expected**2
            level = self._faded(level + rate * error, slow, kept)

        fading = kept ** np.arange(periods)[:, None, None]
        factor = self._faded(level, slow, fading)
        expected = self._linear * factor + (self._square + doubt) * factor**2
        # An error also moves the level, and so comes back in each later period.
        echo = 1 + rate * (fading.cumsum(axis=0) - 1)
        return Forecast(factor, (prior * expected + squares) / (prior + weight) * echo**2)

    def _faded(self, level: Array, slow: Array, kept: Array) -> Array:
        """The mean factor once the logarithm of `level` has `kept` this share of its distance from the slow mean's."""
        return slow * np.maximum(level / slow, _LEAST_LEVEL) ** kept * np.exp(self._log_signal * kept * (1 - kept) / 2)

    def _steady_filter(self, level: Array) -> tuple[Array, Array]:
        """(J, N) the gain of the steady Kalman filter near `level`, and its variance of the level relative to that."""
        noise, fresh = self._linear / np.maximum(level, 0.1) + self._square, 1 - self._persistence**2
        half = (noise - self._signal) * fresh / 2
        doubt = np.sqrt(half**2 + self._signal * fresh * noise) - half
        return doubt / np.maximum(doubt + noise, 1e-300), doubt

    def _slow_mean(self, sales: Array, usual: Array) -> Array:
        """(J, N) the past's mean where that is further from 1 than the instance can explain, and else nearer to 1."""
        mean = _mean(sales, usual)
        surprise = (mean - 1) ** 2 / (_DOUBT**2 * self._slow_variance * np.sqrt(mean))
        return (1 + mean * surprise**2) / (1 + surprise**2)

    def _with_lost_sales(self, sales: Array, usual: Array, sold_out: AnyArray, rate: Array, doubt: Array) -> Array:
        """(W, J, N) `sales`, where a period that sold out has the mean demand given that it was at least as much."""
        demand, level = sales.copy(), np.maximum(self._slow_mean(sales, usual), 1)
        for sold, expected, is_short in zip(demand, usual, sold_out, strict=True):
            spread = np.sqrt(self._linear * level + (self._square + doubt) * level**2) + 1e-9
            beyond = np.sqrt(2 / np.pi) / erfcx(np.maximum((sold - level * expected) / spread, -9) / np.sqrt(2))
            sold[is_short] = (level * expected + spread * beyond)[is_short]
            level = level + rate * (sold - level * expected)
        return demand


class ToldSmoother(Smoother):
    """Sees this period's factor, which nobody could."""

    def forecast(self, state: State, periods: int, haste: Array, damping: Array, prior: Array) -> Forecast:
        assert state.factor is not None
        if not self.instance.drift:  # A history's factor is the period's demand itself, and no level behind it.
            forecast = super().forecast(state, periods, haste, damping, prior)
            forecast.factor[0], forecast.variance[0] = state.factor.T, 0
            return forecast
        fading = self._persistence ** np.arange(periods)[:, None, None]
        factor = self._faded(state.factor.T, np.ones(1), fading)
        steps = self._log_signal * (1 - self._persistence**2) * (fading.cumsum(axis=0) - fading) ** 2
        return Forecast(factor, self._linear * factor + (self._square + steps) * factor**2)


def _mean(sales: Array, usual: Array) -> Array:
    """(J, N) mean factor of the past, or 1 if no demand was to be expected."""
    return (sales.sum(axis=0) + 1e-9) / (usual.sum(axis=0) + 1e-9)
