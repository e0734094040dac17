"""The one-period programs (4) and (7).

With u = d - z the shortage, both maximise

    alpha [p(q)'q - unit_cost'q] - overage'y - alpha E[w'u]    subject to  B u >= B D - y,  u >= 0

and (4) adds u <= D + s, which is z >= 0. Here y is net of the backlog's components B s. Only the last term is
sampled; the others are exact.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ato_gym._utils.errors import SolverError
from ato_gym.baselines.convex import at_most, maximise, mean_revenue, money_unit, quantity_unit
from ato_gym.baselines.pricing import component_units
from ato_gym.model.curves import FixedDemand, LogitDemand
from ato_gym.model.formulas import overage_costs
from ato_gym.model.instance import Instance
from ato_gym.model.noise import DiscreteNoise, Noise, NormalNoise
from ato_gym.model.types import Array
from ato_gym.simulation.scenarios import Scenarios, is_enumerable, scenarios

_BLOCK = 256


@dataclass(frozen=True, eq=False)
class Solution:
    level: Array  # (I,) order-up-to level, net of the backlog's components
    demand: Array  # (J,)
    value: float


class Earlier(NamedTuple):
    """What the period inherits, per scenario or the same in all."""

    backlog: Array | float = 0.0  # (K, J) demand that may stay unserved besides the period's own
    use: Array | float = 0.0  # (K, I) components that are gone before the period's assembly


def unit_cost(instance: Instance, period: int) -> Array:
    """(J,) cost of selling a unit from stock that would otherwise be held, as in H of problem (5)."""
    stock = instance.procurement_cost[period + 1] - instance.holding_cost[period]
    return instance.assembly_cost[period] + stock @ instance.bom


def default_scenario_count(instance: Instance) -> int:
    """Fewer scenarios for more products or more distinct periods, to keep a solve within seconds."""
    distinct = len({single_period(instance, t)[0] for t in range(instance.periods)})
    affordable = min(12_000, 48_000 / distinct) / len(instance.products)
    return 2 ** int(np.clip(np.log2(affordable), 8, 11))


def single_period(instance: Instance, period: int) -> tuple[Instance, float]:
    """One period as an instance with continuous quantities of order one and no order costs, and its unit.

    Quantities are rounded to single precision, so periods that differ only in scale become equal.
    """
    now, both = slice(period, period + 1), slice(period, period + 2)
    unit = quantity_unit(instance, now)

    def rounded(values: Array, unit: float = unit) -> Array:
        return (values[now] / unit).astype(np.float32).astype(float)

    def noise(whole: Noise, unit: float) -> Noise:
        if isinstance(whole, DiscreteNoise):
            return DiscreteNoise(rounded(whole.values, unit), whole.probabilities)
        return NormalNoise(rounded(whole.std, unit), rounded(whole.clip, unit), whole.correlation)

    curve = instance.curve
    stage = replace(
        instance,
        name="",
        source="{}",
        periods=1,
        procurement_cost=instance.procurement_cost[both],
        assembly_cost=instance.assembly_cost[both],
        holding_cost=instance.holding_cost[now],
        shortage_cost=instance.shortage_cost[now],
        curve=FixedDemand(rounded(curve.mean), curve.prices[now])
        if isinstance(curve, FixedDemand)
        else replace(curve, scale=rounded(curve.scale)),
        lower=rounded(instance.lower),
        upper=rounded(instance.upper),
        additive=noise(instance.additive, unit),
        multiplicative=noise(instance.multiplicative, 1.0),
        capacity=rounded(instance.capacity),
        counts=None,
        ordering_cost=None,
        vary=None,
    )
    return stage, unit


def solve_period(instance: Instance, period: int, count: int, relaxed: bool = False) -> Solution:
    """Problem (4), or (7) if `relaxed`, on about `count` scenarios where the noise cannot be enumerated."""
    stage, unit = single_period(instance, period)
    return in_natural_units(_solve_once(stage, count, relaxed), instance, period, unit)


def in_natural_units(solution: Solution, instance: Instance, period: int, unit: float) -> Solution:
    demand = np.clip(unit * solution.demand, instance.lower[period], instance.upper[period])
    return Solution(unit * solution.level, demand, unit * solution.value)


@lru_cache(maxsize=4096)
def _solve_once(stage: Instance, count: int, relaxed: bool) -> Solution:
    return solve_stage(stage, scenarios(stage, 0, count), None if relaxed else Earlier())


def solve_stage(stage: Instance, noise: Scenarios, earlier: Earlier | None, smallest: bool = True) -> Solution:
    """The program of a `single_period` instance: (4) after `earlier`, or (7) if that is None.

    smallest: whether to seek the smallest of equally good levels, which can take a second solve.
    """
    import cvxpy as cp

    alpha, count, money = stage.discount, len(noise.probabilities), money_unit(stage)
    units = component_units(stage.bom)
    bom, capacity = stage.bom / units[:, None], stage.capacity[0] / units
    weight, overage, cost = stage.allocation_weight[0], overage_costs(stage)[0] * units, unit_cost(stage, 0)
    name = "problem (7)" if earlier is None else "problem (4)"
    level, shortage = cp.Variable(len(bom)), cp.Variable((count, bom.shape[1]), nonneg=True)
    demand, safety = cp.Variable(bom.shape[1]), cp.Variable(len(bom))
    factor, shift = noise.shocks[:, :1], noise.shocks[:, 1:]

    (demands, same_demand), (safeties, same_safety) = _per_scenario(demand, count), _per_scenario(safety, count)
    missing = shift @ bom.T - safeties + (earlier.use / units if earlier else 0.0)
    if factor.any():
        missing = missing + cp.multiply(factor, demands) @ bom.T
    recourse = [shortage @ bom.T >= missing, safety == level - bom @ demand, same_demand, same_safety]
    if earlier is not None:
        least = np.maximum(shift, -(1 + factor) * stage.lower)  # Rounding must not make a demand negative.
        recourse.append(shortage <= cp.multiply(1 + factor, demands) + least + earlier.backlog)
    # A cost rise, which only a capacity allows, would make the level infinite. The heuristic does not speculate.
    overage = np.maximum(overage, 0) if earlier is not None else overage
    stocking = -overage @ level - alpha * noise.probabilities @ shortage @ weight
    bounds = [demand >= stage.lower[0], at_most(demand, stage.upper[0])]
    if (stage.lower == stage.upper).all():  # Limits that meet leave the solver no interior to move through.
        bounds = [demand == stage.lower[0]]
    elif earlier is not None and (limited := np.isfinite(capacity)).any():
        bounds.append(at_most(bom[limited] @ demand, np.maximum(capacity, bom @ stage.lower[0])[limited]))
    value = money * _with_revenue(
        stage,
        demand,
        lambda revenue: maximise((alpha * (revenue - cost @ demand) + stocking) / money, recourse + bounds, name),
    )
    chosen = np.clip(demand.value, stage.lower[0], stage.upper[0])
    if smallest and (is_enumerable(stage) or overage.min() <= 1e-6 * money):
        # Ties are likely. With q fixed the rest is linear, and a slight charge on stock picks the smallest levels.
        floor = [demand == chosen] + ([level >= np.minimum(level.value, 0)] if earlier is None else [])
        maximise(100 * (stocking / money - 1e-6 * cp.sum(level)), recourse + floor, name, vertex=True)
    return Solution(units * level.value, chosen, value)


def _with_revenue(stage: Instance, demand: Any, solve: Callable[[Any], float]) -> float:
    """`solve` of the revenue from `demand`. Where logit's exponential cones stall, Newton's method takes over."""
    import cvxpy as cp

    curve, point = stage.curve, stage.riskless_demand[0]
    if (stage.lower == stage.upper).all():
        return solve(stage.price(0, point) @ demand)
    try:
        return solve(mean_revenue(curve, 0, 1.0, demand[None], np.ones(1)))
    except SolverError:
        for _ in range(30 * isinstance(curve, LogitDemand)):
            slope, step = curve.marginal_revenue(0, point), 1e-6 * point
            fall = (curve.marginal_revenue(0, point - np.diag(step)) - slope) / step[:, None]
            bend = cp.sum_squares((demand - point) @ np.linalg.cholesky((fall + fall.T) / 4))
            value = solve(stage.price(0, point) @ point + slope @ (demand - point) - bend)
            before, point = point, np.clip(demand.value, stage.lower[0], stage.upper[0])
            if np.allclose(point, before, rtol=1e-4, atol=0):
                return value
        raise


def _per_scenario(vector: Any, count: int) -> tuple[Any, Any]:
    """`count` rows that equal `vector`, and the constraint that makes them so.

    Each block of scenarios gets a copy, since ordering a matrix with nearly dense columns takes longer than solving.
    """
    import cvxpy as cp

    blocks = np.arange(count) // _BLOCK
    copies = cp.Variable((blocks[-1] + 1, vector.shape[0]))
    return copies[blocks], copies == vector[None]
