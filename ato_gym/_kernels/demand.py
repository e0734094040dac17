"""The stages from a decision's q to prices and new demand. `product` and `rules` are the period's records."""

import math
from typing import Any

import numpy as np

from ato_gym._kernels.compiler import inlined, stage
from ato_gym._kernels.counts import Guides, guided_quantiles
from ato_gym._kernels.lanes import add, fill
from ato_gym._kernels.tables import LINEAR, LOGIT
from ato_gym.model.curves import MOST_APPEAL
from ato_gym.model.types import AnyArray, Array


@inlined
def offer(product: AnyArray, levels: int, q: Array, count: int) -> None:
    """Bring `q` within its bounds, and onto the menu."""
    for j in range(len(product)):
        lower, upper = product[j].lower, product[j].upper
        for n in range(count):
            q[j, n] = min(max(q[j, n], lower), upper)
        if levels and upper > lower:
            spacing = (upper - lower) / (levels - 1)
            for n in range(count):
                q[j, n] = lower + spacing * np.rint((q[j, n] - lower) / spacing)


@inlined
def set_prices(
    product: AnyArray, rules: Any, inverse_slope: Array, q: Array, price: Array, unsold: Array, count: int
) -> None:
    for j in range(len(product)):
        fill(price[j], product[j].price_level, count)
    if rules.curve == LINEAR:
        for j in range(len(product)):
            for k in range(len(product)):
                if inverse_slope[j, k] != 0:
                    add(price[j], -inverse_slope[j, k] / rules.scale, q[k], count)
    elif rules.curve == LOGIT:
        fill(unsold, rules.scale, count)
        for j in range(len(product)):
            add(unsold, -1.0, q[j], count)
        for j in range(len(product)):
            for n in range(count):
                price[j, n] -= math.log(q[j, n] / unsold[n]) * product[j].price_rate


@stage
def enter_market(
    product: AnyArray, rules: Any, market: Array, price: Array, q: Array, crowd: Array, count: int
) -> None:
    """Replace `q` by the mean demand that its prices meet in each system's own market."""
    level, sensitivity = market[: len(product)], market[len(product) :]
    fill(crowd, 1.0, count)
    for j in range(len(product)):
        top, even, rate = product[j].free_demand, product[j].price_level, product[j].price_rate
        if rules.curve == LINEAR:
            for n in range(count):
                q[j, n] = max(level[j, n] * top - sensitivity[j, n] * (top - q[j, n]), 0.0)
        elif rules.curve == LOGIT:
            for n in range(count):
                q[j, n] = math.exp(min((even - sensitivity[j, n] * price[j, n]) / rate, MOST_APPEAL))
                crowd[n] += q[j, n]
        else:
            for n in range(count):
                q[j, n] *= level[j, n]
    if rules.curve == LOGIT:
        for j in range(len(product)):
            for n in range(count):
                q[j, n] *= level[j, n] * rules.scale / crowd[n]


@stage
def draw_demand(
    product: AnyArray,
    rules: Any,
    guides: Guides,
    t: int,
    mean: Array,
    shock: Array,
    factor: Array,
    demand: Array,
    luck: Array,
    count: int,
) -> None:
    for j in range(len(mean)):
        uncut = luck[j]
        for n in range(count):
            uncut[n] = mean[j, n] * (1.0 + shock[0, n])
        if not rules.random_counts:
            add(uncut, 1.0, shock[1 + j], count)
        for n in range(count if len(factor) else 0):
            uncut[n] *= factor[j, n]
            mean[j, n] *= factor[j, n]
        if rules.random_counts:
            guide = guides.guide[min(t, len(guides.guide) - 1), j]
            guided_quantiles(
                guide, guides.cells, uncut, shock[1 + j], product[j].dispersion, rules.geometric != 0, count
            )
        elif rules.whole_units:
            for n in range(count):
                uncut[n] = np.rint(uncut[n])
        for n in range(count):
            demand[j, n] = max(uncut[n], 0.0)
        if rules.history:
            fill(luck[j], 0.0, count)
        else:
            add(luck[j], -1.0, mean[j], count)
