"""The dual bound: any shadow prices that are a martingale and leave no slack negative give an upper bound.

Trading at such prices leaves no free profit in keeping stock, keeping a customer waiting or ordering. So no policy
earns more than the start is worth, plus each period's best margin, less the covariance of the prices with the use.
The noise is revealed along a scenario tree. Each branch moves the prices up or down a line, by amounts that cancel
on average and stop short of every limit. So the bound holds however roughly the line is chosen.
"""

from typing import NamedTuple

import numpy as np

from ato_gym._kernels.compiler import compiled, inlined
from ato_gym.baselines.solvers.planning.dual_program import DualProgram, Smoothing
from ato_gym.baselines.solvers.planning.newton import LEAST_MASS, Rows, Window, demand_at, solve_newton, times
from ato_gym.baselines.solvers.planning.plans import first_prices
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
    """Random paths of shadow prices, each with its value of the dual program."""

    def __init__(self, program: DualProgram) -> None:
        self.program = program
        self._trees = [scenario_tree(program, t, _FIRST_REPLICATE + t) for t in range(program.instance.periods)]

    def values(self, smoothing: Smoothing, count: int, seed: int) -> Array:
        """(count,) independent values whose mean is an upper bound. They are infinite if no prices are feasible."""
        program, instance, takes = self.program, self.program.instance, self.program.takes
        first = first_prices(program, smoothing)
        if not program.is_feasible(first):
            return np.full(count, np.inf)
        generator = np.random.default_rng(seed)
        prices = np.tile(first, (count, 1, 1))
        total = np.full(count, self._start_value(first))
        for t, tree in enumerate(self._trees):
            cost, usual_cost = prices[:, t] @ takes, first[None, t] @ takes
            usual_demand = program.best_sales(t, usual_cost)[0][0] / program.unit
            total += (cost - usual_cost) @ usual_demand  # of mean 0, for less noise

            arrival = np.minimum(t + instance.lead_time, instance.periods)
            gain_on_orders = np.maximum(prices[:, arrival, np.arange(len(arrival))] - program.cost[t], 0)
            total += gain_on_orders @ np.where(program.limited, program.capacity[t], 0)

            uniforms = generator.random((count, MOST_DEPTH))
            outlook = self._outlook(t, smoothing)
            with_xi, with_eps = _reveal(program.rows, takes, program.item, outlook, tree, uniforms, prices, t)
            total += program.best_sales(t, cost + with_eps @ takes)[1] - with_xi
        return total * program.unit * program.money

    def _outlook(self, t: int, smoothing: Smoothing) -> Outlook:
        program = self.program
        span = slice(t, min(t + program.horizon, program.instance.periods))
        later, now = program.variances(t, span.stop - t, smoothing)
        later[~program.binding(len(later), decided=True)] = 0
        return Outlook(later, now, program.limits[span], program.cushion[span], program.demand_lines[span])

    def _start_value(self, prices: Array) -> float:
        """The stock, orders and backlog at the start, at these prices."""
        program, instance = self.program, self.program.instance
        supply = np.vstack([instance.initial_pipeline, np.zeros(len(program.bom))])
        supply[0] += instance.initial_inventory
        values = prices[np.minimum(np.arange(len(supply)), instance.periods), : len(program.bom)] / program.sizes
        building = (program.worth[1] * instance.assembly_cost[0] + prices[0] @ program.takes) @ instance.initial_backlog
        return float(np.sum(values * supply) - building) / program.unit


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
) -> tuple[Array, Array]:
    """Move the (N, T + 1, W) `prices` through period t.

    Returns their (N,) covariances with the use that xi causes, and their (N, W) covariances with eps.
    """
    periods, count = outlook.later.shape
    width, products = takes.shape
    first_demand = count - products
    spread, mass, slack, tolerance, left = np.empty((5, periods, count))
    window = Window(spread, mass, slack, tolerance, outlook.demand)
    no_logs, supply, expected = np.zeros((periods, count)), np.zeros(periods * width), np.empty(products)
    with_xi, with_eps = np.zeros(len(prices)), np.zeros((len(prices), width))
    for n in range(len(prices)):
        path = prices[n].reshape(-1)[t * width :]
        node, depth = 1, 0
        while node < len(tree.chance) and tree.chance[node] > 0:
            chance, gap = tree.chance[node], tree.gap[node]
            times(rows, path, left)
            _look_again(outlook, tree.variance[node], item, first_demand, left, window)
            if depth == 0:
                for j in range(products):
                    expected[j] = demand_at(outlook.demand[0, j], left[0, first_demand + j])
            for i in range(width):
                supply[i] = 0.0
                for j in range(products):
                    supply[i] -= takes[i, j] * (gap[0] * expected[j] + gap[1 + j])
            change, lines = solve_newton(rows, window, chance, supply, no_logs)

            is_upper = uniforms[n, depth] < chance
            length = _safe_length(outlook, left, lines.move, chance, first_demand)
            if length:
                for place in range(len(change)):
                    path[place] += length * (is_upper - chance) * change[place]
                for i in range(width):
                    covariance = length * chance * (1 - chance) * change[i]
                    with_eps[n, i] += covariance * gap[0]
                    for j in range(products):
                        with_xi[n] += covariance * takes[i, j] * gap[1 + j]
            node, depth = 2 * node + is_upper, depth + 1
    return with_xi, with_eps


@inlined
def _look_again(
    outlook: Outlook, hidden: Array, item: AnyArray, first_demand: int, left: Array, window: Window
) -> None:
    """Add the rows' constants to `left`, and set `window` for those slacks and each item's `hidden` variance."""
    for k in range(len(left)):
        for c in range(left.shape[1]):
            left[k, c] += outlook.limits[k, c]
            variance = outlook.later[k, c] + outlook.now[k, c] * hidden[item[c]]
            mass = max(left[k, c] - outlook.cushion[k, c], LEAST_MASS)
            window.spread[k, c] = np.sqrt(variance) if outlook.later[k, c] else 0.0
            window.mass[k, c] = mass
            window.slack[k, c] = mass if c < first_demand else left[k, c]
            window.tolerance[k, c] = 0.02 * mass + 0.1 * outlook.cushion[k, c]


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
