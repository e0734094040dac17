"""Notes on what is too rare for the episodes to show. No interval can allow for a cost that none of them met."""

from collections.abc import Iterator

import numpy as np

from ato_gym.model.instance import Instance
from ato_gym.model.noise import DiscreteNoise
from ato_gym.model.types import Array

_ENOUGH = 20  # times that an event must be expected, for an interval to cover its cost
_RARE = 0.01  # a period. The interval itself shows that there are too few episodes for what is more common.
_MATTERS = 0.25  # of a distribution's variance


def rare_luck_note(instance: Instance, periods: float) -> str:
    """A warning if `periods`, those that count in all episodes together, are too few for some luck that matters."""
    chance, event = min(_rare_events(instance), default=(1.0, ""))
    if chance >= _RARE or chance * periods >= _ENOUGH:
        return ""
    return (
        f"{event} is so rare that these episodes meet it about {chance * periods:.2g} times, and the interval may miss "
        f"its cost; play {np.ceil(_ENOUGH / (chance * periods)):,.0f} times as many"
    )


def _rare_events(instance: Instance) -> Iterator[tuple[float, str]]:
    """Each kind of luck's chance in a period, and its name."""
    for i, name in enumerate(instance.components):
        if instance.failure is not None and instance.failure[i] > 0:
            yield instance.failure[i] * instance.availability[i], f"an outage of {name!r}"
        if instance.lead_time_spread[i]:
            chances = instance.lead_time_distribution[:, i]
            deviations = np.arange(len(chances)) - instance.mean_lead_time[i]
            yield _chance_of_tail(deviations, chances), f"an unusual lead time of {name!r}"
    for noise in (instance.additive, instance.multiplicative):
        if isinstance(noise, DiscreteNoise) and noise.values.any():
            sizes = np.abs(noise.values).max(axis=(0, 2))
            yield _chance_of_tail(sizes, noise.probabilities), "an unusual demand"


def _chance_of_tail(deviations: Array, chances: Array) -> float:
    """The chance of the rarest outcomes that together carry a share of the variance that matters."""
    order = np.argsort(chances)
    variance = np.cumsum(chances[order] * deviations[order] ** 2)
    return float(np.cumsum(chances[order])[np.argmax(variance >= _MATTERS * variance[-1])])


def never_short_note(instance: Instance, unserved: Array, scores: Array, ci95: float) -> str:
    """A warning if a product was never short, and a shortage with a chance of 3 in as many episodes would matter."""
    demand, episodes = instance.riskless_demand, len(scores)
    size = 1.0 if instance.whole_units else 0.1 * (instance.additive.spread + instance.multiplicative.spread * demand)
    never_short = unserved <= 1e-9 * (demand[0] / episodes if instance.endless else demand.sum(axis=0))
    costs = never_short * (size * instance.shortage_cost).max(axis=0) * 3 / episodes
    cost = costs.max() / (instance.periods if instance.endless else 1)
    if cost <= max(ci95, 1e-3 * abs(scores.mean())):
        return ""
    product = instance.products[np.argmax(costs)]
    return f"never short of {product!r} here; a shortage too rare to be met could cost {cost:,.2f}, beyond the interval"
