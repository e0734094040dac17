"""The dual bound: any shadow prices that are a martingale and leave no slack negative give an upper bound.

The noise is revealed along a scenario tree. Each branch moves the prices up or down a line, by amounts that cancel
on average and stop short of every limit. So the bound holds however roughly the line is chosen.
"""

from typing import NamedTuple

import numpy as np

from ato_gym._kernels.compiler import compiled
from ato_gym.baselines.solvers.planning.dual_program import DualProgram, Smoothing
from ato_gym.baselines.solvers.planning.newton import LEAST_MASS, Rows, Window, demand_at, solve_newton, times
from ato_gym.baselines.solvers.planning.policy import first_prices
from ato_gym.baselines.solvers.planning.scenario_tree import MOST_DEPTH, BinaryScenarioTree, scenario_tree
from ato_gym.model.types import AnyArray, Array

_FIRST_REPLICATE = 500_000  # The other solvers use lower ones.


class Outlook(NamedTuple):
    """The (H, C) rows of the coming periods, once this period is decided."""

    later: Array  # squared spread from later noise; 0 where a row no longer counts
    now: Array  # the same per unit of this period's variance that is not yet revealed
    limits: Array
    cushion: Array
    demand: Array  # as in `Window`


class DualPaths:
    def __init__(self, network: DualProgram) -> None:
        self.network = network
        self._trees = [scenario_tree(network, t, _FIRST_REPLICATE + t) for t in range(network.instance.periods)]

    def values(self, smoothing: Smoothing, count: int, seed: int) -> Array:
        """(count,) independent values whose mean is an upper bound. They are infinite if no prices are feasible."""
        network, instance, generator = self.network, self.network.instance, np.random.default_rng(seed)
        periods, takes, components = instance.periods, network.takes, len(network.bom)
        first = first_prices(network, smoothing)
        if not network.is_feasible(first):
            return np.full(count, np.inf)
        prices, total = np.tile(first, (count, 1, 1)), np.full(count, self._start_value(first))
        for t in range(periods):
            cost, usual = prices[:, t] @ takes, first[None, t] @ takes
            total += (cost - usual) @ network.selling.best(t, usual)[0][0] / network.unit  # of mean 0, for less noise
            on_arrival = prices[:, np.minimum(t + instance.lead_time, periods), np.arange(components)]
            total += np.maximum(on_arrival - network.cost[t], 0) @ (network.capacity[t] * network.limited)

            span = slice(t, min(t + network.horizon, periods))
            later, now = network.variances(t, span.stop - t, smoothing)
            later *= network.binding(len(later), decided=True)
            outlook = Outlook(later, now, network.limits[span], network.cushion[span], network.selling.curves[span])
            uniforms = generator.random((count, MOST_DEPTH))
            moments = _reveal(network.rows, takes, network.item, outlook, self._trees[t], uniforms, prices, t)
            total += network.selling.best(t, cost + moments[:, 1:] @ takes)[1] - moments[:, 0]
        return total * network.unit * network.money

    def _start_value(self, prices: Array) -> float:
        """The stock, orders and backlog at the start, at these prices."""
        network, instance = self.network, self.network.instance
        supply = np.vstack([instance.initial_pipeline, np.zeros(len(network.bom))])
        supply[0] += instance.initial_inventory
        values = prices[np.minimum(np.arange(len(supply)), instance.periods), : len(network.bom)] / network.sizes
        building = (network.worth[1] * instance.assembly_cost[0] + prices[0] @ network.takes) @ instance.initial_backlog
        return float(np.sum(values * supply) - building) / network.unit


@compiled
def _reveal(
    rows: Rows,
    takes: Array,
    item: AnyArray,
    outlook: Outlook,
    tree: BinaryScenarioTree,
    uniforms: Array,
    prices: Array,
    t: int,
) -> Array:
    """Move the (N, T + 1, width) `prices` through period t. Returns the means of their products with xi and eps."""
    (periods, count), (width, products) = outlook.later.shape, takes.shape
    spread, mass, slack, tolerance, left = np.empty((5, periods, count))
    window, first_demand = Window(spread, mass, slack, tolerance, outlook.demand), count - products
    moments, supply = np.zeros((len(prices), 1 + width)), np.zeros(periods * width)
    expected = np.empty(products)
    for n in range(len(prices)):
        path, node, depth = prices[n].reshape(-1)[t * width :], 1, 0
        while node < len(tree.chance) and tree.chance[node] > 0:
            chance, gap = tree.chance[node], tree.gap[node]
            times(rows, path, left)
            for k in range(periods):
                for c in range(count):
                    left[k, c] += outlook.limits[k, c]
                    variance = outlook.later[k, c] + outlook.now[k, c] * tree.variance[node, item[c]]
                    spread[k, c] = np.sqrt(variance) if outlook.later[k, c] else 0.0
                    mass[k, c] = max(left[k, c] - outlook.cushion[k, c], LEAST_MASS)
                    slack[k, c] = mass[k, c] if c < first_demand else left[k, c]
                    tolerance[k, c] = 0.02 * mass[k, c] + 0.1 * outlook.cushion[k, c]
            for j in range(0 if depth else products):
                expected[j] = demand_at(outlook.demand[0, j], left[0, first_demand + j])
            for i in range(width):
                supply[i] = 0.0
                for j in range(products):
                    supply[i] -= takes[i, j] * (gap[0] * expected[j] + gap[1 + j])
            change, moves, _ = solve_newton(rows, window, chance, supply, np.zeros((periods, count)))

            length, upper = _safe_length(outlook, left, moves, chance, first_demand), uniforms[n, depth] < chance
            for place in range(len(change) if length else 0):
                path[place] += length * (upper - chance) * change[place]
            for i in range(width if length else 0):
                covariance = length * chance * (1 - chance) * change[i]
                moments[n, 1 + i] += covariance * gap[0]
                for j in range(products):
                    moments[n, 0] += covariance * takes[i, j] * gap[1 + j]
            node, depth = 2 * node + upper, depth + 1
    return moments


@compiled
def _safe_length(outlook: Outlook, left: Array, moves: Array, chance: float, slacks: int) -> float:
    """The share of a move after which no slack is negative, on either branch. The bound's validity rests on this."""
    length = 1.0
    for k in range(len(left)):
        for c in range(slacks):
            if not np.isfinite(moves[k, c]):
                return 0.0
            room = max(left[k, c] - min(left[k, c], outlook.cushion[k, c]) / 2, 0.0)
            fall = max(chance * moves[k, c], (chance - 1) * moves[k, c])
            if outlook.later[k, c] and length * fall > room:
                length = room / fall
    return length
