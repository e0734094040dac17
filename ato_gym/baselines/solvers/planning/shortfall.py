"""A dual bound for many products with instant supply, as the planner's profit plus the most that it can fall short.

Put a price on the limit that orders are not negative, and the periods separate into copies of problem (7). The prices
here are the planner's own, along its episodes. The bound then exceeds the planner's profit by a sum of terms that are
never negative, which few episodes measure well: what each decision loses in its period's problem, what is ordered
although the limit has a price, and what the environment's allocation loses.
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from ato_gym._kernels.simulator import Simulator
from ato_gym._utils.errors import SolverError
from ato_gym._utils.intervals import skewed_half_width
from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.bounds.no_noise import assembly_can_stall
from ato_gym.baselines.bounds.relaxation import least_shortage_cost, why_no_relaxation
from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.cache import cached
from ato_gym.baselines.solvers.planning.policy import Planner
from ato_gym.baselines.solvers.planning.solve import planner_within, why_no_planner
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, Decision, State
from ato_gym.simulation.evaluator import final_evaluator
from ato_gym.simulation.scenarios import scenarios

_BRANCHES, _POINTS, _FIRST_REPLICATE = 256, 1024, 600_000
_LEAST_EPISODES, _PRECISION = 16, 1e-4  # of the profit
_NEAREST_CUTS = 150
_STEPS = (0.25, 0.25, 0.25, 1.0) * 25  # towards the cuts' optimum; short ones keep new cuts near the true one


def has_shortfall_bound(instance: Instance) -> bool:
    scaled_noise = instance.multiplicative.spread.any()
    if instance.has_limited_supply or scaled_noise or why_no_relaxation(instance) or why_no_planner(instance):
        return False
    return not assembly_can_stall(instance)


def shortfall_bound(instance: Instance, time_limit: float, progress: bool = False) -> Bound:
    """`time_limit` is that of `solve_best`, whose planner and episodes it shares. It takes about half of it."""

    def shortfall(instance: Instance, seconds: float) -> dict[str, float]:
        planner = planner_within(instance, seconds, progress)
        (profit, ci95), episodes = final_evaluator(instance, seconds).profit(planner), Shortfalls(planner)
        deadline, found = time.perf_counter() + seconds / 3, [episodes.next() for _ in range(_LEAST_EPISODES)]
        with progress_bar(progress, "dual bound", None, "episode", len(found)) as bar:
            while skewed_half_width(found) > _PRECISION * abs(profit) and time.perf_counter() < deadline:
                found.append(episodes.next())
                bar.update()
        return {"value": profit + np.mean(found), "ci95": np.hypot(ci95, skewed_half_width(found))}

    with threadpool_limits(1):
        solved = cached(shortfall, instance, time_limit)
    return Bound(float(solved["value"]), float(solved["ci95"]), False, "dual")


class Shortfalls:
    """Independent episodes of a planner, in the units of its network."""

    def __init__(self, planner: Planner) -> None:
        self._planner, network, instance = planner, planner.network, planner.instance
        self._simulator, self._generator = Simulator(instance), np.random.default_rng(0)
        self._stocking = [Stocking(planner, t) for t in range(instance.periods)]
        self._overage = np.maximum(network.holding + network.cost[:-1] - network.cost[1:], 0)
        # No price may exceed the cost of holding a unit to the end.
        self._highest = np.cumsum(np.vstack([self._overage, 0 * network.cost[0]])[::-1], axis=0)[::-1]

    def next(self) -> float:
        planner, network, instance = self._planner, self._planner.network, self._planner.instance
        state, total, stock_unit = instance.initial_state(), 0.0, network.unit * network.sizes
        price = np.minimum(planner.overstock_prices(state), self._highest[0])
        for t, stocking in enumerate(self._stocking):
            decision, replicate = planner.decide(state), _FIRST_REPLICATE + int(self._generator.integers(2**30))
            level, demand = decision.order_up_to, decision.expected_demand
            shocks, chances = scenarios(instance, t, _BRANCHES, replicate)
            decisions = Decision(*(np.tile(part, (len(shocks), 1)) for part in (level, demand)))
            after = self._simulator.step(self._simulator.start(len(shocks), state), decisions, shocks).state
            prices = self._next_prices(t, price, after, chances)

            cost = (network.cost[t] - price) @ network.bom
            earned = network.worth[t + 1] * (instance.price(t, demand) - instance.assembly_cost[t]) - cost
            total += network.selling.best(t, cost[None])[1][0] - earned @ demand / network.unit
            safety = (level - instance.bom @ (demand + state.backlog)) / stock_unit
            total += stocking.loss(np.maximum(self._overage[t] - price + chances @ prices, 0), safety)
            total += price @ ((level - state.inventory) / stock_unit)
            net = (after.inventory - after.backlog @ instance.bom.T) / stock_unit
            least = least_shortage_cost(network.bom, stocking.weight, net)[0]
            total += chances @ (after.backlog / network.unit @ stocking.weight - least)

            pick = self._generator.choice(len(chances), p=chances)
            state, price = State(t + 1, after.inventory[pick], after.backlog[pick]), prices[pick]
        return float(total * network.unit * network.money)

    def _next_prices(self, t: int, price: Array, states: State, chances: Array) -> Array:
        """The planner's prices in the next states, mended so that this period's problem has a finite value."""
        if t + 1 == len(self._stocking):
            return np.zeros(states.inventory.shape)
        bom, overage, highest = self._planner.network.bom, self._overage[t], self._highest[t + 1]
        prices = np.minimum(self._planner.overstock_prices(states), highest)
        room, used = np.maximum(self._stocking[t].weight - overage @ bom, 0), chances @ prices @ bom
        prices *= np.min(room[used > room] / used[used > room], initial=1.0)
        missing = np.maximum(price - overage - chances @ prices, 0)
        return prices + (highest - prices) * missing / np.maximum(highest - chances @ prices, 1e-12)


class Stocking:
    """A period's expected shortage cost, as a function of the safety stock, with cuts below it."""

    def __init__(self, planner: Planner, t: int) -> None:
        network, self._bom = planner.network, planner.network.bom
        shocks, self._chances = scenarios(planner.instance, t, _POINTS, _FIRST_REPLICATE - 1 - t)
        self._use = shocks[:, 1:] @ self._bom.T / network.unit
        self.weight = network.worth[t + 1] * planner.instance.allocation_weight[t]
        self._cuts = np.zeros((0, len(self._bom) + 1))

    def _cost(self, safety: Array) -> float:
        costs, slopes = least_shortage_cost(self._bom, self.weight, safety - self._use)
        cost, slope = self._chances @ costs, self._chances @ slopes
        self._cuts = np.vstack([self._cuts, np.r_[slope, cost + slope @ safety]])
        return float(cost)

    def loss(self, holding: Array, safety: Array) -> float:
        """At most how much less another safety stock costs, if a unit of it costs `holding`. By cutting planes."""
        from scipy.optimize import linprog

        components, products = self._bom.shape
        first = least = holding @ safety + self._cost(safety)
        known = len(self._cuts)
        near = np.argsort(self._cuts @ np.r_[safety, -1])[:_NEAREST_CUTS]
        # Variables: the safety stock, its shortage cost, and the shortages at the mean, which keep the program bounded.
        at_mean = np.hstack([-np.eye(components), np.zeros((components, 1)), -self._bom])
        fixed = np.vstack([at_mean, np.r_[np.zeros(components), -1, self.weight]])
        limits = [(None, most) for most in self._use.max(axis=0)] + [(0, None)] * (1 + products)
        for step in _STEPS:
            cuts = np.vstack([self._cuts[near], self._cuts[known:]])
            rows = np.hstack([-cuts[:, :-1], np.full((len(cuts), 1), -1), np.zeros((len(cuts), products))])
            sides = np.r_[-self._chances @ self._use, 0, -cuts[:, -1]]
            model = linprog(np.r_[holding, 1, np.zeros(products)], np.vstack([fixed, rows]), sides, bounds=limits)
            if not model.success:
                raise SolverError(f"the dual bound could not be solved ({model.message}); use --method sddp")
            if least - model.fun <= 2e-5 * products + 0.05 * (first - least):
                break
            trial = safety + step * (model.x[:components] - safety)
            if (value := holding @ trial + self._cost(trial)) < least:
                least, safety = value, trial
        return float(first - model.fun)
