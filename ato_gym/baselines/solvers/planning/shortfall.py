"""The dual bound where supply is instant and noise additive: the planner's profit plus the most that it can fall short.

Put a price on the limit that orders are not negative, and the periods separate into copies of problem (7). The prices
here are the planner's own, along its episodes. The bound then exceeds the planner's profit by a sum of terms that are
never negative, which few episodes measure well: what each decision loses in its period's problem, what is ordered
although the limit has a price, and what the environment's allocation loses.
"""

import time

import numpy as np

from ato_gym._kernels.simulator import Simulator
from ato_gym._utils.errors import SolverError
from ato_gym._utils.intervals import skewed_half_width
from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.bounds.no_noise import assembly_can_stall
from ato_gym.baselines.bounds.relaxation import least_shortage_cost, why_no_relaxation
from ato_gym.baselines.solvers.planning.policy import Planner
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, Decision, State
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from ato_gym.simulation.scenarios import scenarios

_BRANCHES = 256  # next states, over which a price is averaged
_POINTS = 1024  # scenarios of a period's shortage cost
_FIRST_REPLICATE = 600_000  # The other solvers use lower ones.
_LEAST_EPISODES = 16
_PRECISION = 1e-4  # of the profit
_NEAREST_CUTS = 150
_STEPS = (0.25, 0.25, 0.25, 1.0) * 25  # towards the cuts' optimum; short ones keep new cuts near the true one


def has_shortfall_bound(instance: Instance) -> bool:
    if instance.has_limited_supply or instance.multiplicative.spread.any():
        return False
    return not why_no_relaxation(instance) and not assembly_can_stall(instance)


def shortfall_bound(planner: Planner, seconds: float, progress: bool) -> dict[str, float]:
    """The bound's `value` and `ci95`. It samples shortfalls until they are precise, or for most of the `seconds`."""
    deadline = time.perf_counter() + 0.8 * seconds
    steps = int(0.3 * seconds / planner.episode_seconds * planner.instance.periods)
    profit, ci95 = MonteCarloEvaluator.with_budget(planner.instance, steps, 1, "validate").profit(planner)
    episodes = Shortfalls(planner)
    found = [episodes.next() for _ in range(_LEAST_EPISODES)]
    with progress_bar(progress, "dual bound", None, "episode", len(found)) as bar:
        while skewed_half_width(found) > _PRECISION * abs(profit) and time.perf_counter() < deadline:
            found.append(episodes.next())
            bar.update()
    return {"value": profit + float(np.mean(found)), "ci95": np.hypot(ci95, skewed_half_width(found))}


class Shortfalls:
    """Independent episodes of a planner. Prices and stock are in the units of its program."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._simulator = Simulator(planner.instance)
        self._generator = np.random.default_rng(0)
        self._stocking = [Stocking(planner, t) for t in range(planner.instance.periods)]
        # No price may exceed the cost of holding a unit to the end.
        to_the_end = np.cumsum(planner.program.overage[::-1], axis=0)[::-1]
        self._highest = np.pad(to_the_end, ((0, 1), (0, 0)))

    def next(self) -> float:
        """The shortfall of one more episode, in money."""
        planner, program, instance = self._planner, self._planner.program, self._planner.instance
        stock_unit = program.unit * program.sizes
        state = instance.initial_state()
        price = np.minimum(planner.overstock_prices(state), self._highest[0])
        total = 0.0
        for t, stocking in enumerate(self._stocking):
            decision = planner.decide(state)
            after, chances = self._branches(state, decision)
            prices = self._next_prices(t, price, after, chances)

            total += self._pricing_loss(t, price, decision.expected_demand)
            safety = (decision.order_up_to - instance.bom @ (decision.expected_demand + state.backlog)) / stock_unit
            total += stocking.loss(np.maximum(program.overage[t] - price + chances @ prices, 0), safety)
            total += price @ ((decision.order_up_to - state.inventory) / stock_unit)  # ordered although it has a price
            net = (after.inventory - after.backlog @ instance.bom.T) / stock_unit
            least = least_shortage_cost(program.bom, stocking.weight, net)[0]
            total += chances @ (after.backlog / program.unit @ stocking.weight - least)  # lost in the allocation

            pick = self._generator.choice(len(chances), p=chances)
            state = State(t + 1, after.inventory[pick], after.backlog[pick])
            price = prices[pick]
        return float(total * program.unit * program.money)

    def _branches(self, state: State, decision: Decision) -> tuple[State, Array]:
        """A fresh sample of the next states, and their chances."""
        replicate = _FIRST_REPLICATE + int(self._generator.integers(2**30))
        shocks, chances = scenarios(self._planner.instance, state.period, _BRANCHES, replicate)
        copies = len(shocks), 1
        decisions = Decision(np.tile(decision.order_up_to, copies), np.tile(decision.expected_demand, copies))
        return self._simulator.step(self._simulator.start(len(shocks), state), decisions, shocks).state, chances

    def _pricing_loss(self, t: int, price: Array, demand: Array) -> float:
        """What the best demands would earn beyond `demand`, where components are worth their cost less `price`."""
        program, instance = self._planner.program, self._planner.instance
        cost = (program.cost[t] - price) @ program.bom
        margin = program.worth[t + 1] * (instance.price(t, demand) - instance.assembly_cost[t]) - cost
        return float(program.best_sales(t, cost[None])[1][0] - margin @ demand / program.unit)

    def _next_prices(self, t: int, price: Array, states: State, chances: Array) -> Array:
        """The planner's prices in the next states, mended so that this period's problem has a finite value."""
        if t + 1 == len(self._stocking):
            return np.zeros(states.inventory.shape)
        bom, overage, highest = self._planner.program.bom, self._planner.program.overage[t], self._highest[t + 1]
        prices = np.minimum(self._planner.overstock_prices(states), highest)
        room = np.maximum(self._stocking[t].weight - overage @ bom, 0)
        used = chances @ prices @ bom
        prices *= np.min(room[used > room] / used[used > room], initial=1.0)
        missing = np.maximum(price - overage - chances @ prices, 0)
        return prices + (highest - prices) * missing / np.maximum(highest - chances @ prices, 1e-12)


class Stocking:
    """A period's expected shortage cost, as a function of the safety stock, with cuts below it."""

    def __init__(self, planner: Planner, t: int) -> None:
        program = planner.program
        self._bom = program.bom
        shocks, self._chances = scenarios(planner.instance, t, _POINTS, _FIRST_REPLICATE - 1 - t)
        self._use = shocks[:, 1:] @ self._bom.T / program.unit
        self.weight = program.worth[t + 1] * planner.instance.allocation_weight[t]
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
