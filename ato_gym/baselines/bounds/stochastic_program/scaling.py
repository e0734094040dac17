"""Giving a sample of prices a given mean, while every scenario keeps within each product's limit."""

from typing import NamedTuple

import numpy as np

from ato_gym._kernels.compiler import compiled, inlined
from ato_gym.model.types import AnyArray, Array

_CLOSE = 1e-3  # of a limit or a mean, which counts as meeting it
_ROUNDS = 4  # of shrinking only the groups at fault
_NEWTON_STEPS = 30
_GROWTH = 1.6  # of a step that keeps its direction
_MOST_GAIN = 4.0


class Parts(NamedTuple):
    """The bill of materials by product. Product j's entries are those from starts[j] to starts[j + 1]."""

    starts: AnyArray
    group: AnyArray
    units: Array
    rate: Array  # the fall in the logarithm of the group's price, for each unit of the product that is held up


def feasible(bom: Array, mean: Array, room: Array, prices: Array, fills: int = 0) -> Array:
    """Any (M, G) `prices` >= 0, changed to have this `mean`, to stay >= 0, and to keep B'(prices - mean) <= `room`.

    fills: tries to put what the mean lacks where there is room. The rest is spread evenly, and all moves shrink to fit.
    """
    prices = prices * (mean / np.maximum(prices.mean(axis=0), mean * (1 + _CLOSE)))
    for _ in range(fills):
        prices += _filling(bom, mean - prices.mean(axis=0), np.maximum(room + (mean - prices) @ bom, 0))
    found = prices.mean(axis=0)
    moves = (prices - found) * (mean / np.maximum(found, mean))

    def allowed() -> Array:
        """(J,) the share of the moves that each product has room for."""
        return np.clip(room / np.maximum((moves @ bom).max(axis=0), np.maximum(room, 1e-300)), 0, 1)

    # Shrinking only the groups at fault loses less, but only shrinking all alike is sure to be enough.
    for _ in range(_ROUNDS):
        moves *= np.where(bom > 0, allowed(), 1).min(axis=1)
    return mean + moves * allowed()[bom.any(axis=0)].min(initial=1)


def _filling(bom: Array, missing: Array, slack: Array) -> Array:
    """(M, G) additions with a mean of at most `missing`, in the scenarios that have (M, J) `slack` for them."""
    groups, products = np.nonzero(bom)
    missing = np.maximum(missing, 0)
    times = np.ascontiguousarray((slack / (missing @ bom + 1e-200)).T)
    fits = np.minimum.reduceat(times[products], np.searchsorted(groups, np.arange(len(bom)))).T
    return fits * (missing / np.maximum(fits.mean(axis=0), 1))


def rescale(bom: Array, limit: Array, mean: Array, height: Array, logs: Array, width: Array, schedule: Array) -> Array:
    """(M, G) prices exp(height + logs), moved until they nearly have this `mean` and keep B'u <= `limit`.

    It is Sinkhorn's iteration. A product that passes its limit in a scenario is held up there, which lowers the
    logarithm of each of its prices by the units freed over the group's `width`. Each sweep scales the widths by the
    next number of `schedule`.
    """
    products, groups = np.nonzero(bom.T)
    starts = np.searchsorted(products, np.arange(len(limit) + 1))
    scale, units = np.exp(height), bom[groups, products]
    parts = Parts(starts, groups.copy(), units * scale[groups], units / width[groups])
    cheapest_first = np.argsort(limit, kind="stable")
    logs = np.array(logs, float, order="C")
    return scale * _sweeps(parts, bom * scale[:, None], limit, cheapest_first, mean / scale, logs, schedule)


@compiled
def _sweeps(
    parts: Parts, bom: Array, limit: Array, sequence: AnyArray, mean: Array, logs: Array, schedule: Array
) -> Array:
    """The exponentials of the final `logs`. A sweep mends each scenario's limits, and then each group's mean."""
    scenarios, groups = logs.shape
    prices, held_up = np.empty((scenarios, groups)), np.zeros((scenarios, len(limit)))
    loads = np.empty(len(limit))
    shift, gain = np.zeros(groups), np.ones(groups)
    for sweep in range(len(schedule)):
        cooling = schedule[max(sweep - 1, 0)] / schedule[sweep]
        is_last = sweep + 1 == len(schedule)
        total = np.full(groups, 1e-300)
        for m in range(scenarios):
            log, price, held = logs[m], prices[m], held_up[m]
            loads[:] = 0.0
            for g in range(groups):
                log[g] = (log[g] + shift[g]) * cooling
                price[g] = _exp(log[g])
                if price[g]:
                    for j in range(len(loads)):
                        loads[j] += bom[g, j] * price[g]
            for j in sequence:
                if held[j] or loads[j] > limit[j]:
                    # In the last sweep no price rises, so no limit is passed again.
                    held[j] = _hold_up(parts, j, limit[j], held[j], not is_last, 1 / schedule[sweep], log, price)
            for g in range(groups):
                total[g] += price[g]
        for g in range(groups):
            step = np.log(mean[g] * scenarios / total[g])
            longer = min(_GROWTH * gain[g], _MOST_GAIN / schedule[sweep])
            gain[g] = longer if step * shift[g] > 0 else max(gain[g] / 3, 1)
            shift[g] = min(max(gain[g] * step, -3), 3) if sweep + 2 < len(schedule) else 0.0
    return prices


@inlined
def _hold_up(
    parts: Parts, j: int, limit: float, held: float, may_ease: bool, sharpness: float, log: Array, price: Array
) -> float:
    """How much of product j is held up once its parts' prices meet its `limit`. Newton's method moves them there."""
    entries = range(parts.starts[j], parts.starts[j + 1])
    for step in range(_NEWTON_STEPS):
        load = slope = 0.0
        for e in entries:
            part = parts.units[e] * price[parts.group[e]]
            load += part
            slope += part * parts.rate[e] * sharpness
        eases = may_ease and step == 0 and held > 0 and load < (1 - _CLOSE) * limit
        if load <= (1 + _CLOSE) * limit and not eases:
            break
        change = max(np.log(load / limit) * load / slope, -held) if load else -held
        held += change
        for e in entries:
            g = parts.group[e]
            log[g] -= change * parts.rate[e] * sharpness
            price[g] = _exp(log[g])
    return held


@inlined
def _exp(power: float) -> float:
    return np.exp(min(power, 300.0)) if power > -12 else 0.0
