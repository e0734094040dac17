"""The coordinated heuristic's decision, compiled.

Both halves rest on each component's net stock, projected over the K coming periods. Prices equate marginal revenue
with the cost of replacing the components, plus the expected waiting, less the holding, that a sale causes until they
can be replaced. An order tops the projection at its arrival up to a safety stock, and counts as free whatever will
be left idle then because another component is missing.
"""

from typing import NamedTuple

import numpy as np

from ato_gym._kernels.compiler import compiled, inlined
from ato_gym.model.types import AnyArray, Array

_NEWTON_STEPS = 3


class Outlook(NamedTuple):
    """What is known in one period about it and the K - 1 that follow."""

    bom: Array  # (I, J)
    lead_time: AnyArray  # (I,)
    sequence: AnyArray  # (I,) components, slowest first
    yielding: AnyArray  # (K, I, J) products in the order in which they give up a component that is short
    demand: Array  # (K, J) planned demand, summed up to each period
    spread: Array  # (K, I) standard deviation of the use summed up to each period
    supply: Array  # (K, I) the most that new orders can have delivered
    ahead: Array  # (K, I) stock that the plan buys ahead of need
    holding: Array  # (K, I) discounted
    waiting: Array  # (K, J) discounted cost of a unit's delay, with the holding of parts that cannot be put off
    margin: Array  # (J,) marginal revenue less replacement cost, at the planned demand
    premium: Array  # (J,) what the capacity that a unit takes is worth in the plan
    curvature: Array  # (J, J) fall in marginal revenue with demand
    least: Array  # (J,) lowest change to the planned demand
    most: Array  # (J,)


class RuleParameters(NamedTuple):
    """M settings of the rule. Stocks are in standard deviations."""

    safety: Array  # (M, I)
    scarce: Array  # (M, I) the projected stock below which a component is expected to hold others up
    softness: Array  # (M,) how gradually it does so
    width: Array  # (M, K) the share of the noise that later prices are not expected to undo
    carried: Array  # (M, K) a change in demand, summed up to each period as it fades
    strength: Array  # (M,) factor on the expected waiting
    premium: Array  # (M,) factor on the plan's price of capacity


@inlined
def _shortfall(stock: float, spread: float) -> tuple[float, float]:
    """The mean and the chance of a shortfall under triangular noise."""
    reach = 2.45 * spread
    tail = max(1 - abs(stock) / reach, 0.0)
    return max(-stock, 0.0) + reach * tail**3 / 6, tail**2 / 2 if stock > 0 else 1 - tail**2 / 2


@inlined
def _hold_up(view: Outlook, k: int, i: int, short: float, room: Array, stock: Array) -> int:
    """Delay products to cover a shortage of component i, which frees their parts. Returns the last one delayed."""
    last = view.yielding[k, i, 0]
    for rank in range(len(room)):
        j = view.yielding[k, i, rank]
        if short <= 0 or view.bom[i, j] == 0:
            break
        delayed, last = min(short / view.bom[i, j], room[j]), j
        room[j] -= delayed
        short = short - delayed * view.bom[i, j] if room[j] <= 0 else 0.0
        for other in range(len(stock)):
            stock[other] += delayed * view.bom[other, j]
    return last


@compiled
def decide(view: Outlook, knobs: RuleParameters, arrived: Array, backlog: Array) -> tuple[Array, Array]:
    """(N, I) orders and (N, J) changes to the planned demand. System n uses setting n mod M.

    arrived: (N, K, I) stock on hand plus what the pipeline delivers up to each period.
    """
    (count, periods, components), products = arrived.shape, backlog.shape[1]
    orders, changes = np.zeros((count, components)), np.zeros((count, products))
    stock, value, slope = np.empty(components), np.empty(components), np.empty(components)
    room, gradient, step = np.empty(products), np.empty(products), np.empty(products)
    hessian, marginal = np.empty((products, products)), np.empty(components, np.int64)
    for n in range(count):
        m, change = n % len(knobs.safety), changes[n]
        for _ in range(_NEWTON_STEPS if (view.least < view.most).any() else 0):
            slope[:] = 0.0
            for j in range(products):
                gradient[j] = view.margin[j] - knobs.premium[m] * view.premium[j]
                for other in range(products):
                    gradient[j] -= view.curvature[j, other] * change[other]
            for k in range(periods):
                _project(view, k, arrived, backlog, n, change, knobs.carried[m, k], room, stock)
                _add_costs(view, knobs, m, k, room, stock, value, marginal, gradient, slope)
            _newton_step(view, gradient, slope, hessian, step, change)
        for i in range(components):
            k = view.lead_time[i]
            if k < periods:
                _project(view, k, arrived, backlog, n, change, knobs.carried[m, k], room, stock)
                for other in view.sequence:
                    if other != i and view.supply[k, other] < np.inf:
                        spread = view.spread[k, other]
                        left = stock[other] + view.supply[k, other] - knobs.scarce[m, other] * spread
                        _hold_up(view, k, other, _shortfall(left, knobs.softness[m] * spread)[0], room, stock)
                wanted = knobs.safety[m, i] * view.spread[k, i] + view.ahead[k, i] - stock[i]
                orders[n, i] = min(max(wanted, 0.0), view.supply[k, i])
    return orders, changes


@inlined
def _project(
    view: Outlook,
    k: int,
    arrived: Array,
    backlog: Array,
    n: int,
    change: Array,
    carried: float,
    room: Array,
    stock: Array,
) -> None:
    """Set the demand owed up to period k, and the net stock then with no new orders."""
    for j in range(len(room)):
        room[j] = max(backlog[n, j] + view.demand[k, j] + carried * change[j], 0.0)
    for i in range(len(stock)):
        left = arrived[n, k, i]
        for j in range(len(room)):
            left -= view.bom[i, j] * room[j]
        stock[i] = left


@inlined
def _add_costs(
    view: Outlook,
    knobs: RuleParameters,
    m: int,
    k: int,
    room: Array,
    stock: Array,
    value: Array,
    marginal: AnyArray,
    gradient: Array,
    slope: Array,
) -> None:
    """Take what a sale costs in period k from `gradient`, and add how fast that rises to `slope`."""
    bom = view.bom
    for i in view.sequence:
        spread, saved, value[i] = knobs.width[m, k] * view.spread[k, i], view.holding[k, i], 0.0
        if k >= view.lead_time[i]:  # An order can make up for the sale, so only overstock counts.
            wanted = knobs.safety[m, i] * view.spread[view.lead_time[i], i] + view.ahead[k, i]
            saved *= 1 - _shortfall(stock[i] - wanted, spread)[1]
        for j in range(len(room)):
            gradient[j] += bom[i, j] * saved
        if view.supply[k, i] < np.inf:
            left = stock[i] + view.supply[k, i]
            short, value[i] = _shortfall(left, spread)
            j = marginal[i] = _hold_up(view, k, i, short, room, stock)
            density = max(1 - abs(left) / (3.5 * spread), 0.0) / (2.45 * spread)  # widened, for safe steps
            slope[i] += knobs.strength[m] * knobs.carried[m, k] * density * view.waiting[k, j] / max(bom[i, j], 1e-9)
    # Chances become values, quickest first: a delay costs nothing more where a later shortage would cause it anyway.
    for place in range(len(stock) - 1, -1, -1):
        i = view.sequence[place]
        if value[i] > 0:
            j, cost = marginal[i], view.waiting[k, marginal[i]]
            for later in range(place + 1, len(stock)):
                cost -= bom[view.sequence[later], j] * value[view.sequence[later]]
            value[i] *= max(cost, 0.0) / max(bom[i, j], 1e-9)
    for j in range(len(room)):
        cost = 0.0
        for i in range(len(stock)):
            cost += bom[i, j] * value[i]
        gradient[j] -= knobs.strength[m] * min(cost, view.waiting[k, j])


@inlined
def _newton_step(view: Outlook, gradient: Array, slope: Array, hessian: Array, step: Array, change: Array) -> None:
    """Move `change` within its bounds, by Gauss-Seidel sweeps."""
    size = len(step)
    for j in range(size):
        step[j] = 0.0
        for other in range(size):
            hessian[j, other] = view.curvature[j, other]
            for i in range(len(slope)):
                hessian[j, other] += view.bom[i, j] * slope[i] * view.bom[i, other]
    for _ in range(5):
        for j in range(size):
            left = gradient[j]
            for other in range(size):
                left -= hessian[j, other] * step[other]
            step[j] = min(max(step[j] + left / hessian[j, j], view.least[j] - change[j]), view.most[j] - change[j])
    for j in range(size):
        change[j] += step[j]
