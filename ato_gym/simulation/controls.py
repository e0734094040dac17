"""Control variates: terms of mean zero that move with an episode's luck, whatever the policy does."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ato_gym._utils.intervals import half_width
from ato_gym.envs.control_variate import NewsvendorControlVariate
from ato_gym.model.instance import Instance
from ato_gym.model.size import affordable, episode_seconds
from ato_gym.model.types import Array
from ato_gym.simulation.episodes import Episodes
from ato_gym.simulation.scenarios import demands, deviations, is_enumerable, scenarios

_REPLICATES = 12
_TAIL, _FENCE = 0.05, 4.0
_EPISODES_PER_CONTROL = 50
_MOST_CONTROLS = 200
_SHARE_OF_BUDGET = 0.125  # for the newsvendor's mean. Less would move the suites' published rows.


class ControlVariateTerm(NamedTuple):
    """What the newsvendor control variate makes in each episode, less its mean."""

    totals: Array
    ci95: float  # of that mean
    unmet: float  # its part that no episode met. Controls may explain all the rest, and leave no spread to show it.


def newsvendor_term(instance: Instance, batches: list[Episodes], weights: Array) -> ControlVariateTerm:
    """Each period's gain is fenced far outside its usual range, so that a rare huge cost of its own does no harm."""
    episodes = sum(batch.count for batch in batches)
    if instance.history:  # It has no luck of mean zero.
        return ControlVariateTerm(np.zeros(episodes), 0.0, 0.0)
    control = NewsvendorControlVariate(instance)
    periods = np.flatnonzero(weights).tolist()
    alike = {0: periods} if instance.endless else {t: [t] for t in periods}  # by the period whose data they have
    draws = episodes * len(periods) // len(alike)
    replicates = 1 if is_enumerable(instance) else _REPLICATES
    seconds = replicates * episode_seconds(instance) * len(alike) / instance.periods  # for one more scenario
    count = affordable(seconds, most=int(np.clip(draws // 8, 256, 16_384)), least=8, share=_SHARE_OF_BUDGET)
    totals, means, unmet = np.zeros(episodes), np.zeros(replicates), 0.0

    @lru_cache(maxsize=1)
    def distribution(t: int) -> tuple[Array, Array, tuple[float, float]]:
        """A period's possible gains within their fence, their chances in each replicate, and that fence."""
        sets = [scenarios(instance, t, count, batches[0].first_seed + replicate) for replicate in range(replicates)]
        shocks, chances = (np.concatenate(arrays) for arrays in zip(*sets, strict=True))
        gains = control.gain(t, shocks)
        fence = _fence(gains, chances / replicates)
        return np.clip(gains, *fence), chances, fence

    for t, played in alike.items():
        possible, chances, fence = distribution(0 if instance.is_stationary else t)
        lowest, highest = np.inf, -np.inf
        for period in played:
            met = np.clip(np.concatenate([control.gain(t, batch.shocks(period)) for batch in batches]), *fence)
            totals += weights[period] * met
            lowest, highest = min(lowest, met.min()), max(highest, met.max())
        weight = weights[played].sum()
        means += weight * (chances * possible).reshape(replicates, -1).sum(axis=1)
        unmet += weight * chances @ np.abs(possible - np.clip(possible, lowest, highest)) / replicates
    return ControlVariateTerm(totals - means.mean(), half_width(means) if replicates > 1 else 0.0, float(unmet))


def _fence(gains: Array, chances: Array) -> tuple[float, float]:
    order = np.argsort(gains)
    low, high = gains[order[np.searchsorted(np.cumsum(chances[order]), [_TAIL, 1 - _TAIL])]]
    return low - _FENCE * (high - low), high + _FENCE * (high - low)


def linear_controls(instance: Instance, episodes: Episodes, weights: Array) -> Array:
    """(count, K) terms in the market drawn, then surprises in demand in as much detail as the episodes afford."""
    room, products = min(episodes.count // _EPISODES_PER_CONTROL, _MOST_CONTROLS), len(instance.products)
    periods = np.flatnonzero(weights).tolist()
    terms = [_market_terms(instance, episodes)[:, :room]]
    if instance.history:
        return terms[0]
    room -= terms[0].shape[1]
    surprises = (_surprises(instance, t, episodes.shocks(t)) for t in periods)
    if len(periods) * products <= room and not instance.endless:
        terms += surprises
    elif len(periods) <= room and not instance.endless:
        terms += (values.sum(axis=1, keepdims=True) for values in surprises)
    elif products <= room:
        terms.append(np.asarray(sum(weights[t] * values for t, values in zip(periods, surprises, strict=True))))
    return np.hstack(terms)


def _surprises(instance: Instance, period: int, shocks: Array) -> Array:
    mean = instance.riskless_demand[period % instance.periods]
    return demands(instance, shocks, mean) - mean if instance.counts else deviations(shocks, mean)


def _market_terms(instance: Instance, episodes: Episodes) -> Array:
    """A quadratic in each product's two uniform factors, at the size of its demand."""
    if not instance.vary or episodes.markets is None:
        return np.zeros((episodes.count, 0))
    low, high = np.stack([instance.vary.level, instance.vary.sensitivity], axis=1)
    offsets = episodes.markets - (low + high) / 2
    squares, crossed = offsets**2 - (high - low) ** 2 / 12, offsets.prod(axis=1, keepdims=True)
    terms = np.concatenate([offsets, squares, crossed], axis=1) * instance.riskless_demand.mean(axis=0)
    terms = terms.reshape(episodes.count, -1)
    return terms[:, terms.any(axis=0)]


def explained(scores: Array, controls: Array) -> Array:
    """The least-squares part of each half of `scores` in the `controls`, with coefficients from the other half."""
    part, halves = np.zeros(scores.shape), (slice(0, None, 2), slice(1, None, 2))
    for fitted, applied in (halves, halves[::-1]) if controls.size else ():
        centred = controls[fitted] - controls[fitted].mean(axis=0)
        coefficients = np.linalg.lstsq(centred.T @ centred, centred.T @ scores[fitted], rcond=1e-10)[0]
        part[applied] = controls[applied] @ coefficients
    return part
