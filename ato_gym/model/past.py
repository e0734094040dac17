"""What the past in a state says of demand that moves. Like the step, it runs on NumPy, torch and JAX arrays."""

import numpy as np

from ato_gym.model.arrays import Tensor, like, namespace, numbers
from ato_gym.model.instance import Instance
from ato_gym.model.types import State

_SMOOTHING = 0.8
_LEAST_ESTIMATE = 1e-3  # of a factor. Sales of nothing would otherwise put its level at minus infinity.


def demand_at(instance: Instance, state: State) -> Tensor:
    """(..., W, J) mean demand at the past's prices with f = 1, in the state's market if it shows one.

    The periods before an episode have the demand curve of its first.
    """
    sales = numbers(state.past_sales)
    prices = 0 * sales if state.past_prices is None else numbers(state.past_prices)
    market = None if state.market is None else state.market[..., None, :, :]

    def mean(period: int, at: Tensor) -> Tensor:
        return instance.true_demand(period, instance.curve.demand(period, at), market)

    if instance.endless or state.period == 0:
        return mean(0, prices)
    periods = [max(period, 0) for period in range(state.period - instance.window, state.period)]
    return namespace(sales).concat([mean(t, prices[..., k : k + 1, :]) for k, t in enumerate(periods)], axis=-2)


def smoothed_factor(instance: Instance, state: State) -> Tensor:
    """(..., J) the past's sales over `demand_at` its prices, where each period weighs a fifth less than the next."""
    usual = demand_at(instance, state)
    xp, weights = namespace(usual), like(_SMOOTHING ** np.arange(instance.window - 1.0, -1, -1)[:, None], usual)
    sold, expected = xp.sum(weights * numbers(state.past_sales), axis=-2), xp.sum(weights * usual, axis=-2)
    return xp.where(expected > 0, sold, 1.0) / xp.where(expected > 0, expected, 1.0)


def level_given_past(instance: Instance, state: State) -> tuple[Tensor, Tensor]:
    """(..., J) mean and variance of this period's drifting level l, given the past's sales of each product alone.

    It is a Kalman filter that updates the factor, in which sales are linear, and takes it to be lognormal again.
    A period that sold out counts only if it sold more than was expected.
    """
    drift, usual = instance.drift, demand_at(instance, state)
    assert drift and state.past_sales is not None
    xp, sales = namespace(usual), numbers(state.past_sales)
    persistence, step_variance = like(drift.persistence, usual), like(drift.step_std**2, usual)
    level = 0 * usual[..., 0, :]
    variance = level + like(drift.std**2, usual)
    for k in range(instance.window):
        demand = usual[..., k, :]
        factor = drift.factor(level + variance / 2)
        doubt = factor**2 * xp.expm1(variance)  # the factor's variance
        error = sales[..., k, :] - factor * demand
        noise = _noise_variance(instance, max(state.period - instance.window + k, 0), demand, factor)
        gain = doubt * demand / xp.clip(doubt * demand**2 + noise, 1e-30, None)
        if state.past_stockouts is not None:
            gain = xp.where((state.past_stockouts[..., k, :] > 0) & (error < 0), 0 * gain, gain)
        factor = xp.clip(factor + gain * error, _LEAST_ESTIMATE, None)
        doubt = doubt * xp.clip(1 - gain * demand, 0.0, None)
        variance = xp.minimum(xp.log1p(doubt / factor**2), variance)
        level = persistence * (drift.level(factor) - variance / 2)
        variance = persistence**2 * variance + step_variance
    return level, variance


def _noise_variance(instance: Instance, period: int, demand: Tensor, factor: Tensor) -> Tensor:
    """(..., J) variance of demand given its `factor`."""
    from_eps = (like(instance.multiplicative.spread[period], demand) * factor * demand) ** 2
    if instance.counts:
        return from_eps + instance.counts.variance(factor * demand)
    return from_eps + (like(instance.additive.spread[period], demand) * factor) ** 2
